"""The widget's Run button, for scripts."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

from napari.layers import Image, Labels, Layer

from scap_core import Params, Result, takes_params
from scap_napari._clustering.gates import as_gates
from scap_napari._clustering.request import SCALES, Request
from scap_napari._clustering.run import Run
from scap_napari._clustering.snapshot import AS_BEFORE, Snapshot
from scap_napari._files.lessons import read_lesson
from scap_napari._layers.census import cancellable
from scap_napari._layers.keeping import outdated, settle
from scap_napari._layers.known import as_list
from scap_napari._layers.objects import as_layers, called
from scap_napari._layers.wording import warn


@takes_params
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
    **params: Any,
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
    {params}

    Returns
    -------
    scap_core.Result
        Its rows are the clustered objects, layer after layer in table order, without background rows.
        A taught class that has no objects here is not among its clusters.
    """
    layers = as_layers(layer)
    features = None if features is None else as_list(features)
    lesson = None if teaching is None else read_lesson(teaching)
    if lesson:
        own_scale = dict.fromkeys(SCALES) if any(params.get(name) is not None for name in SCALES) else {}
        params = lesson.params.to_dict() | own_scale | params
    batches = bool(lesson and lesson.batches) if batches is None else batches
    standardize = (not lesson or lesson.standardize) if standardize is None else standardize
    settings = Params.from_dict(params)
    gates = as_gates((lesson.markers if lesson else {}) if markers is None else markers)
    request = Request(settings, features, coordinates, standardize, labels, unlabeled, (), lesson, batches, gates)
    images = _one_image_each(intensity_image, len(layers))
    warn(*settle(layers), *outdated(layers))
    snapshots = []
    for one, image in zip(layers, images, strict=True):
        if image is not AS_BEFORE and not isinstance(one, Labels):
            warn(f"`intensity_image` was not used for {called(one)}: only a Labels layer is measured in an image.")
        snapshots.append(Snapshot(one, intensity=image if isinstance(one, Labels) else (), time_lapse=time_lapse))
    run = Run(snapshots, request)
    rest = run.prepare(cancellable(progress))
    run.write(run.solve(rest if callable(progress) else progress))
    return run.result


def _one_image_each(intensity_image: Any, n_layers: int) -> list[Any]:
    listed = isinstance(intensity_image, list | tuple) and n_layers > 1
    entries = list(intensity_image) if listed else [intensity_image] * n_layers
    if len(entries) != n_layers:
        raise ValueError(
            f"`intensity_image` lists {len(entries)} images for {n_layers} layers. "
            "Pass an image, or a list of channels, per layer."
        )
    return [_channels(entry) or AS_BEFORE for entry in entries]


def _channels(entry: Any) -> list[Any]:
    if isinstance(entry, list | tuple):
        return [image for part in entry for image in _channels(part)]
    if not (entry is None or isinstance(entry, Image) or hasattr(entry, "shape")):
        raise TypeError(f"`intensity_image` is of type {type(entry).__name__}. Pass an Image layer or an array.")
    return [] if entry is None else [entry]
