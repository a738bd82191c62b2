# Written by `make stubs` from the signatures at run time. Do not edit.
# ruff: noqa: E501

from typing import Any

from scap_core._api import clear_cache
from scap_core._classifier import SCAPClassifier as _SCAPClassifier
from scap_core._condense import condense
from scap_core._estimator import SCAP as _SCAP
from scap_core._input.hints import Evidence
from scap_core._input.labels import encode_labels
from scap_core._input.params import Params
from scap_core._input.signature import takes_params
from scap_core._markers.gates import Gates
from scap_core._markers.markers import Markers
from scap_core._result import Result
from scap_core._runtime.findings import Finding
from scap_core._runtime.progress import Callback, Cancelled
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

class SCAP(_SCAP):
    """Clustering by soft-constraint affinity propagation. `y`, if given, holds the labels that are known.

    It predicts cluster numbers. To predict or score the classes of `y`, use `SCAPClassifier`.

    Parameters
    ----------
    affinity : {'walk', 'direct'}, default 'walk'
        'walk' compares points by random walks on a neighbour graph; 'direct' by minus their distance.
    metric : {'euclidean', 'sqeuclidean', 'manhattan', 'cosine', 'correlation', 'spearman', 'precomputed'}, default 'euclidean'
        The distance between rows; 'precomputed' takes a graph (walk) or a similarity matrix (direct).
    n_clusters : int or None, default None
        Find exactly this many clusters, known classes included.
    resolution : float or None, default None
        Unit-free scale: higher gives more clusters.
    penalty : float or None, default None
        The cost of each picked point, in units of similarity: higher gives fewer clusters. With known classes, it also makes points pick a class sooner than a neighbour.
    temperature : float, default 0.0
        0 runs the max-sum engine, above 0 the sum-product engine. Under 'walk', known classes are always named by sum-product, at 1 plus this: higher gives flatter probabilities.
    label_penalty : float or None, default None
        The cost of using a known class: one that too few points ask for gets none. By default `penalty`; without that, under 'walk', 0 for a class with labels and 2 for any other.
    discover : bool, default True
        Let points form clusters that have no known label; if off, every point joins a known class.
    n_neighbors : int, default 15
        Neighbours per point, itself included, where the graph is built. At most a sixth of all.
    min_cluster_size : int, default 2
        Smaller new clusters join their best neighbour.
    n_runs : int, default 5
        Runs that vote; 1 is one plain run.
    max_iter : int, default 100
        The most sweeps that a run may take.
    convergence_iter : int, default 10
        A run ends after this many sweeps without a change.
    random_state : int or None, default 0
        The seed. On one machine it repeats the result; another processor rounds differently, and may give another.
    n_jobs : int or None, default None
        Threads to use; by default, or at -1, all cores. Never changes the result.

    Attributes
    ----------
    result_ : Result
        Everything that `cluster` returns.
    labels_, names_, exemplars_, representatives_, confidence_, n_iter_
        The fields of `result_` with those names.
    """
    def __init__(
        self,
        *,
        affinity: str = "walk",
        metric: str = "euclidean",
        n_clusters: int | None = None,
        resolution: float | None = None,
        penalty: float | None = None,
        temperature: float = 0.0,
        label_penalty: float | None = None,
        discover: bool = True,
        n_neighbors: int = 15,
        min_cluster_size: int = 2,
        n_runs: int = 5,
        max_iter: int = 100,
        convergence_iter: int = 10,
        random_state: int | None = 0,
        n_jobs: int | None = None,
    ) -> None: ...

class SCAPClassifier(_SCAPClassifier):
    """A semi-supervised classifier: SCAP names the unlabelled points, and a new point takes its neighbours' class.

    It has the parameters of `SCAP`, except `discover`, `n_clusters`, `resolution` and `min_cluster_size`.

    Attributes
    ----------
    classes_
        The classes of `y`, sorted.
    transduction_
        The class of each fitted point. A given label is never changed.
    confidence_, n_iter_
        As in `Result`.
    """
    def __init__(
        self,
        *,
        affinity: str = "walk",
        metric: str = "euclidean",
        penalty: float | None = None,
        temperature: float = 0.0,
        label_penalty: float | None = None,
        n_neighbors: int = 15,
        n_runs: int = 5,
        max_iter: int = 100,
        convergence_iter: int = 10,
        random_state: int | None = 0,
        n_jobs: int | None = None,
    ) -> None: ...

def cluster(
    X: Any,
    labels: Any = None,
    *,
    graph: Any = None,
    hints: Any = None,
    evidence: Any = None,
    batches: Any = None,
    unlabeled: Any = None,
    progress: Callback | bool | None = None,
    warn: bool = True,
    affinity: str = "walk",
    metric: str = "euclidean",
    n_clusters: int | None = None,
    resolution: float | None = None,
    penalty: float | None = None,
    temperature: float = 0.0,
    label_penalty: float | None = None,
    discover: bool = True,
    n_neighbors: int = 15,
    min_cluster_size: int = 2,
    n_runs: int = 5,
    max_iter: int = 100,
    convergence_iter: int = 10,
    random_state: int | None = 0,
    n_jobs: int | None = None,
) -> Result:
    """Cluster points by soft-constraint affinity propagation, from as many known labels as there are.

    Parameters
    ----------
    X : array, DataFrame, sparse matrix, or Dask or Zarr array
        Points by features. With metric='precomputed', a graph or similarity matrix. May be None if `graph` is given.
    labels : sequence, optional
        A known label per point. None, NaN, pd.NA, "" and -1 mean unknown. A given label is never changed.
    graph : sparse matrix, optional
        A ready neighbour graph of `X`, which saves building one.
    hints : DataFrame, array or sequence, optional
        Guesses that the data may overrule: probabilities with a column per class, or one guess per point. NaN or None
        says nothing, and a row near zero says "none of these". A hinted class may get no points.
    evidence : Markers, Evidence, or a list of them, optional
        Hints from a source that can also test whether a group of points is of a class at all.
    batches : sequence, optional
        The batch of each point. A class is then one cluster across batches, and is new only if it differs by more than
        its batch does.
    unlabeled : value or list of values, optional
        More values of `labels` and `hints` that mean unknown.
    progress : function of (fraction, message), or bool, optional
        The function is called now and then; if it returns False, the call raises `Cancelled`. By default a long call
        shows a bar in a terminal or notebook. True always shows it, and False never.
    warn : bool, default True
        Warn of each finding. They are in `Result.findings` either way.
    affinity : {'walk', 'direct'}, default 'walk'
        'walk' compares points by random walks on a neighbour graph; 'direct' by minus their distance.
    metric : {'euclidean', 'sqeuclidean', 'manhattan', 'cosine', 'correlation', 'spearman', 'precomputed'}, default 'euclidean'
        The distance between rows; 'precomputed' takes a graph (walk) or a similarity matrix (direct).
    n_clusters : int or None, default None
        Find exactly this many clusters, known classes included.
    resolution : float or None, default None
        Unit-free scale: higher gives more clusters.
    penalty : float or None, default None
        The cost of each picked point, in units of similarity: higher gives fewer clusters. With known classes, it also makes points pick a class sooner than a neighbour.
    temperature : float, default 0.0
        0 runs the max-sum engine, above 0 the sum-product engine. Under 'walk', known classes are always named by sum-product, at 1 plus this: higher gives flatter probabilities.
    label_penalty : float or None, default None
        The cost of using a known class: one that too few points ask for gets none. By default `penalty`; without that, under 'walk', 0 for a class with labels and 2 for any other.
    discover : bool, default True
        Let points form clusters that have no known label; if off, every point joins a known class.
    n_neighbors : int, default 15
        Neighbours per point, itself included, where the graph is built. At most a sixth of all.
    min_cluster_size : int, default 2
        Smaller new clusters join their best neighbour.
    n_runs : int, default 5
        Runs that vote; 1 is one plain run.
    max_iter : int, default 100
        The most sweeps that a run may take.
    convergence_iter : int, default 10
        A run ends after this many sweeps without a change.
    random_state : int or None, default 0
        The seed. On one machine it repeats the result; another processor rounds differently, and may give another.
    n_jobs : int or None, default None
        Threads to use; by default, or at -1, all cores. Never changes the result.

    Returns
    -------
    Result
    """

def scan(
    X: Any,
    labels: Any = None,
    *,
    graph: Any = None,
    hints: Any = None,
    evidence: Any = None,
    batches: Any = None,
    unlabeled: Any = None,
    progress: Callback | bool | None = None,
    warn: bool = True,
    affinity: str = "walk",
    metric: str = "euclidean",
    n_clusters: int | None = None,
    resolution: float | None = None,
    penalty: float | None = None,
    temperature: float = 0.0,
    label_penalty: float | None = None,
    discover: bool = True,
    n_neighbors: int = 15,
    min_cluster_size: int = 2,
    n_runs: int = 5,
    max_iter: int = 100,
    convergence_iter: int = 10,
    random_state: int | None = 0,
    n_jobs: int | None = None,
) -> Scan:
    """Count the clusters at every scale, and find the plateaus where they hold still.

    Parameters
    ----------
    X : array, DataFrame, sparse matrix, or Dask or Zarr array
        Points by features. With metric='precomputed', a graph or similarity matrix. May be None if `graph` is given.
    labels : sequence, optional
        A known label per point. None, NaN, pd.NA, "" and -1 mean unknown. A given label is never changed.
    graph : sparse matrix, optional
        A ready neighbour graph of `X`, which saves building one.
    hints : DataFrame, array or sequence, optional
        Guesses that the data may overrule: probabilities with a column per class, or one guess per point. NaN or None
        says nothing, and a row near zero says "none of these". A hinted class may get no points.
    evidence : Markers, Evidence, or a list of them, optional
        Hints from a source that can also test whether a group of points is of a class at all.
    batches : sequence, optional
        The batch of each point. A class is then one cluster across batches, and is new only if it differs by more than
        its batch does.
    unlabeled : value or list of values, optional
        More values of `labels` and `hints` that mean unknown.
    progress : function of (fraction, message), or bool, optional
        The function is called now and then; if it returns False, the call raises `Cancelled`. By default a long call
        shows a bar in a terminal or notebook. True always shows it, and False never.
    warn : bool, default True
        Warn of each finding. They are in `Result.findings` either way.
    affinity : {'walk', 'direct'}, default 'walk'
        'walk' compares points by random walks on a neighbour graph; 'direct' by minus their distance.
    metric : {'euclidean', 'sqeuclidean', 'manhattan', 'cosine', 'correlation', 'spearman', 'precomputed'}, default 'euclidean'
        The distance between rows; 'precomputed' takes a graph (walk) or a similarity matrix (direct).
    n_clusters : int or None, default None
        Find exactly this many clusters, known classes included.
    resolution : float or None, default None
        Unit-free scale: higher gives more clusters.
    penalty : float or None, default None
        The cost of each picked point, in units of similarity: higher gives fewer clusters. With known classes, it also makes points pick a class sooner than a neighbour.
    temperature : float, default 0.0
        0 runs the max-sum engine, above 0 the sum-product engine. Under 'walk', known classes are always named by sum-product, at 1 plus this: higher gives flatter probabilities.
    label_penalty : float or None, default None
        The cost of using a known class: one that too few points ask for gets none. By default `penalty`; without that, under 'walk', 0 for a class with labels and 2 for any other.
    discover : bool, default True
        Let points form clusters that have no known label; if off, every point joins a known class.
    n_neighbors : int, default 15
        Neighbours per point, itself included, where the graph is built. At most a sixth of all.
    min_cluster_size : int, default 2
        Smaller new clusters join their best neighbour.
    n_runs : int, default 5
        Runs that vote; 1 is one plain run.
    max_iter : int, default 100
        The most sweeps that a run may take.
    convergence_iter : int, default 10
        A run ends after this many sweeps without a change.
    random_state : int or None, default 0
        The seed. On one machine it repeats the result; another processor rounds differently, and may give another.
    n_jobs : int or None, default None
        Threads to use; by default, or at -1, all cores. Never changes the result.

    Returns
    -------
    Scan
    """
