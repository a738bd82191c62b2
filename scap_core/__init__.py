"""Clustering by soft-constraint affinity propagation."""

from scap_core._api import clear_cache, cluster, scan
from scap_core._classifier import SCAPClassifier
from scap_core._condense import condense
from scap_core._estimator import SCAP
from scap_core._input.hints import Evidence
from scap_core._input.labels import encode_labels
from scap_core._input.params import Params
from scap_core._input.signature import takes_params
from scap_core._markers.gates import Gates
from scap_core._markers.markers import Markers
from scap_core._pickles import publish as _publish
from scap_core._result import Result
from scap_core._runtime.findings import Finding
from scap_core._runtime.progress import Cancelled
from scap_core._scan import Plateau, Scan
from scap_core._similarity.features import why_unusable

__all__ = [
    "SCAP",
    "Cancelled",
    "Evidence",
    "Finding",
    "Gates",
    "Markers",
    "Params",
    "Plateau",
    "Result",
    "SCAPClassifier",
    "Scan",
    "clear_cache",
    "cluster",
    "condense",
    "encode_labels",
    "scan",
    "takes_params",
    "why_unusable",
]

_publish(SCAP, SCAPClassifier, Finding, Params, Result)
