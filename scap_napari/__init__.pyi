# Written by `make stubs` from the signatures at run time. Do not edit.
# ruff: noqa: E501

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

from napari.layers import Layer

from scap_core import Result
from scap_napari._files.class_image import export_classes
from scap_napari._files.exporting import export_table
from scap_napari._files.loading import load_table
from scap_napari._layers.known import count_classes
from scap_napari._plate.apply import apply_teaching
from scap_napari._teaching.condensing import save_teaching

__all__ = [
    "apply_teaching",
    "cluster_layer",
    "count_classes",
    "export_classes",
    "export_table",
    "load_table",
    "save_teaching",
]

def cluster_layer(
    layer: Layer | Sequence[Layer],
    features: Sequence[Hashable] | None = None,
    labels: Hashable | None = None,
    *,
    markers: Mapping[str, str | Sequence[str]] | None = None,
    teaching: str | os.PathLike[str] | None = None,
    batches: bool | None = None,
    coordinates: bool | None = None,
    standardize: bool | None = None,
    intensity_image: Any = None,
    time_lapse: bool | None = None,
    unlabeled: Any = None,
    progress: Callable[[float, str], object] | bool | None = None,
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
    """Cluster the objects of a layer, or of several layers together, and colour them by cluster.

    Writes the feature columns `scap` (the cluster's name), `scap_confidence` and `scap_id` (the cluster's
    number, from 1). A Labels layer without measurements is measured first. On an error nothing is changed.

    Parameters
    ----------
    layer : Points, Labels, Shapes, Tracks, Vectors or Surface layer, or a list of them
        What to cluster. It need not be in a viewer.
    features : list of str, optional
        The columns to cluster by, or their titles in the widget, such as a channel's name for its mean.
        By default every measurement: no ids, positions or earlier results.
        Columns with text, mostly gaps or only one value are left out, and other gaps are estimated, with a warning.
    labels : str, optional
        A partly filled column of known classes. Names in `scap_label`, where the widget's Assign puts them,
        always count, and outrank this column.
    markers : dict, optional
        A gate per class, such as `{"T": "CD3+ CD20-"}`, of channels or columns. Names on the layer outrank gates.
    teaching : str or path, optional
        A file from `save_teaching`. Its classes are looked for by its features, and its settings are the defaults.
        Names on the layers outrank it. Without those or `batches`, each layer gets the classes that it would alone.
    batches : bool, optional
        Count each layer, and the teaching, as a batch, and remove the shifts between them. That also removes a real
        effect on a whole layer. By default it is off, unless the teaching had it on.
    coordinates : bool, optional
        Also cluster by position, in world units. By default only if there are no features.
    standardize : bool, optional
        Give each feature the same weight: z-scores, after a square root for long-tailed amounts. By default it does,
        unless the teaching did not.
    intensity_image : Image layer or array, or a list of them, optional
        Where to measure a Labels layer, beside any columns that it has. It may have an axis of channels, and another
        resolution if the scales say so. For one layer a list holds channels; for several, an entry per layer.
        Channels are matched by the names of their Image layers, between layers and with a teaching.
    time_lapse : bool, optional
        Whether the first axis is time: frames are then measured one by one, and time is not a coordinate.
        By default it is for Tracks, four axes, a first axis labelled "t" or "time", or a Labels table with frames.
    unlabeled : value or list of values, optional
        Values in `labels` that mean "not known", beside empty ones and -1.
    progress : callable or bool, optional
        Called with (fraction, message); returning False cancels. False hides the terminal's bar.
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
    scap_core.Result
        Its rows are the clustered objects, layer after layer in table order, without background rows.
        A taught class that has no objects here is not among its clusters.
    """
