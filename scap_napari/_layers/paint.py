"""Colour layers by cluster, so that as little as possible changes from one run to the next."""

import colorsys
import itertools
import weakref
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import napari
import numpy as np
import pandas as pd
from matplotlib.colors import to_hex
from napari.layers import Image, Labels, Layer, Points, Shapes, Surface, Tracks
from napari.utils.colormaps import DirectLabelColormap
from napari.utils.colormaps.standardize_color import transform_color

from scap_napari._layers.columns import ASSIGNED, CLUSTER, text_column
from scap_napari._layers.keys import NO_OBJECT, frames_of, ids_of
from scap_napari._layers.known import in_order, shown_names
from scap_napari._layers.objects import can_locate, keys_of, measured_in, memory, unwrapped

COLORS = "scap_colors"  # The metadata key of {name: colour}.
NO_CLUSTER = "#9a9a9a"
# Okabe and Ito's colours for colour-blind readers come first. None is dark or grey: they lie over micrographs.
PALETTE = (
    *("#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#f0e442", "#d55e00", "#0072b2"),
    *("#9b6bff", "#a6e05a", "#ff4f81", "#5ff0dc", "#ffc9a3", "#c9b8ff", "#8f9b1f"),
)
GOLDEN = 0.6180339887  # Hues this far apart never bunch up.
SLOW_TO_REDRAW = 20_000  # Objects. napari takes colours for all or none, and from here on that is a pause.
OUTLINE = 1  # napari's `contour`. Outlines keep touching objects apart, and leave the stain in view.
OUTLINED, FILLED = 0.7, 0.5  # Opacities: napari's own, and one that lets the stain through.


def colors_of(layers: Sequence[Layer]) -> dict[str, str]:
    """Return the colours in use. Where layers disagree about a name, the first one decides."""
    return dict(ChainMap(*(layer.metadata.get(COLORS, {}) for layer in layers)))


def as_hex(colors: Mapping[str, str]) -> dict[str, str]:
    """Write colours as #rrggbb. A person may have entered any that napari knows."""
    return {name: to_hex(transform_color(color)[0]) for name, color in colors.items()}


def class_colors(layers: Sequence[Layer]) -> dict[str, str]:
    """Return the colours of the classes that a person has named."""
    classes = set().union(*(memory(layer).classes for layer in layers))
    return {name: color for name, color in colors_of(layers).items() if name in classes}


def inherit(kept: Mapping[str, str], old: Mapping[str, str], before: np.ndarray, after: np.ndarray) -> dict[str, str]:
    """Add to `kept`: each other name takes the old colour that most of its objects had, if that is free."""
    colors, taken = dict(kept), set(kept.values())
    for was, name in pd.DataFrame({"before": before, "after": after}).value_counts().index:
        if name and name not in colors and was in old and old[was] not in taken:
            colors[name] = old[was]
            taken.add(old[was])
    return colors


def completed(colors: Mapping[str, str], names: Sequence[str]) -> dict[str, str]:
    """Give each name that has no colour, or shares one, a colour that is not in use."""
    owners: dict[str, str] = {}
    for name, color in colors.items():
        owners.setdefault(color, name)
    chosen = {name: color for color, name in owners.items()}
    free = (color for color in _all_colors() if color not in owners)
    return chosen | {name: next(free) for name in names if name not in chosen}


def _all_colors() -> Iterator[str]:
    yield from PALETTE
    for step in itertools.count():
        yield to_hex(colorsys.hsv_to_rgb(step * GOLDEN % 1, 0.45 + step * 0.37 % 0.5, 1 - step * 0.113 % 0.3))


def paint(layers: Sequence[Layer], colors: dict[str, str] | None = None, *, dotted: bool = False) -> None:
    """Colour the layers as their tables say, starting from `colors`, or else from the colours in use.

    `dotted` says that dots will show the change, so that a layer that is slow to redraw can wait for the next run.
    """
    tables = [layer.features for layer in layers]
    names = in_order(np.concatenate([shown_names(table) for table in tables]), tables, CLUSTER)
    colors = completed(colors_of(layers) if colors is None else colors, names)
    for layer in layers:
        layer.metadata[COLORS] = dict(colors)
        memory(layer).classes |= set(text_column(layer.features, ASSIGNED)) - {""}
        if not (dotted and len(layer.features) >= SLOW_TO_REDRAW and can_locate(layer)):
            _paint_layer(layer)


def colors_by_row(layer: Layer) -> np.ndarray:
    codes, names = pd.factorize(shown_names(layer.features))
    colors = layer.metadata.get(COLORS, {})
    return np.array([transform_color(colors.get(name, NO_CLUSTER))[0] for name in names]).reshape(-1, 4)[codes]


def _paint_layer(layer: Layer) -> None:
    remembered = memory(layer)
    if not (shown_names(layer.features) != "").any():
        _restore(layer)
        return
    colors = colors_by_row(layer)
    painted: dict[str, Any]
    if isinstance(layer, Labels):
        painted = {"colormap": _label_colormap(layer, colors)}
        if remembered.own_colors is None and not layer.contour:  # Only once, so that a person can choose otherwise.
            painted |= {"contour": OUTLINE} if _can_read_outlines(layer) else {"opacity": min(layer.opacity, FILLED)}
    elif isinstance(layer, Shapes):  # A box that was see-through stays so.
        painted = {"edge_color": colors, "face_color": np.column_stack([colors[:, :3], layer.face_color[:, 3]])}
    else:
        attributes = {Points: "face_color", Surface: "vertex_colors", Tracks: "track_colors"}
        painted = {next((name for cls, name in attributes.items() if isinstance(layer, cls)), "edge_color"): colors}
    if remembered.own_colors is None:
        own = {name: getattr(layer, name) for name in painted}
        remembered.own_colors = {name: old.copy() if isinstance(old, np.ndarray) else old for name, old in own.items()}
    for name, value in painted.items():
        if not _is_same(getattr(layer, name), value):  # napari redraws every object, however few have changed.
            setattr(layer, name, value)


def _is_same(old: Any, new: Any) -> bool:
    return np.shape(old) == new.shape and np.allclose(old, new) if isinstance(new, np.ndarray) else old is new


def _can_read_outlines(layer: Labels) -> bool:
    """napari draws none in its 3D view, and over coloured channels they are lost among the stains."""
    if (viewer := napari.current_viewer()) is None:
        return True
    images = [one for one in map(unwrapped, viewer.layers) if isinstance(one, Image)]
    own = [one for one in images if id(one) in measured_in(layer)]  # They are hidden while another image is on view.
    images = own if own and not any(one.visible for one in own) else [one for one in images if one.visible]
    in_color = any(one.rgb or np.ptp(one.colormap.colors[:, :3], axis=1).any() for one in images)
    return not in_color and not (layer.ndim > 2 and viewer.dims.ndisplay == 3)


def _restore(layer: Layer) -> None:
    """Give a layer its own colours back, once its last name has been taken back."""
    remembered = memory(layer)
    for name, old in (remembered.own_colors or {}).items():
        setattr(layer, name, NO_CLUSTER if isinstance(old, np.ndarray) and len(old) != len(layer.features) else old)
    remembered.own_colors = remembered.painted_frame = None


def _label_colormap(layer: Labels, colors: np.ndarray) -> DirectLabelColormap:
    keys = keys_of(layer)
    ids = ids_of(keys)
    shown = ids != NO_OBJECT
    memory(layer).painted_frame = None
    if pd.Index(ids[shown]).has_duplicates:  # An id has one colour at a time, so the colours follow the time slider.
        memory(layer).painted_frame = _follow_frames(layer)
        shown &= frames_of(keys) == memory(layer).painted_frame
    wanted, last = (ids[shown].tobytes(), colors[shown].tobytes()), memory(layer).painted
    if last and last[0] is layer.colormap and last[1] == wanted:
        return layer.colormap
    rest = {None: NO_CLUSTER, NO_OBJECT: "transparent"}
    colormap = DirectLabelColormap(
        color_dict=rest, use_selection=layer.show_selected_label, selection=layer.selected_label
    )
    # The constructor would parse each colour on its own, which takes seconds for 100,000 objects.
    colormap.color_dict.update(zip(ids[shown].tolist(), colors[shown], strict=True))
    memory(layer).painted = colormap, wanted
    return colormap


def _follow_frames(layer: Labels) -> int:
    """Repaint the layer whenever its viewer moves to another frame, and return the frame that is shown now."""
    viewer = unwrapped(napari.current_viewer())
    if viewer is None or layer not in viewer.layers:
        return 0
    if not memory(layer).follows_frames:
        memory(layer).follows_frames = True
        reference = weakref.ref(layer)

        def on_step(event: Any) -> None:
            followed = reference()
            if followed is not None and memory(followed).painted_frame not in (None, frame_at(followed, event.value)):
                _paint_layer(followed)

        viewer.dims.events.point.connect(on_step)
    return frame_at(layer, viewer.dims.point)


def frame_at(layer: Layer, point: Sequence[float]) -> int:
    """Return the frame of a time-lapse in which a point of the world lies."""
    return int(np.round(layer.world_to_data(point)[0]))
