"""Clustering by soft-constraint affinity propagation."""

from scap_core._api import cluster, scan
from scap_core._estimator import SCAP
from scap_core._params import Params
from scap_core._progress import Cancelled
from scap_core._result import Result
from scap_core._scan import Plateau, Scan
from scap_core._signature import takes_params

__all__ = ["SCAP", "Cancelled", "Params", "Plateau", "Result", "Scan", "cluster", "scan", "takes_params"]
