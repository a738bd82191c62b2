"""Clustering by soft-constraint affinity propagation."""

from scap_core._params import Params
from scap_core._progress import Cancelled
from scap_core._signature import takes_params

__all__ = ["Cancelled", "Params", "takes_params"]
