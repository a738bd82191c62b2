"""SCAP in napari: the plugin `scap-clustering`, and the same from a script."""

from importlib.util import find_spec as _find_spec

if _find_spec("napari") is None:
    raise ModuleNotFoundError(
        "scap_napari needs napari, which is not installed. "
        'In a clone of the SCAP repository, run: pip install ".[napari]"',
        name="napari",
    )

from scap_napari._cluster_layer import cluster_layer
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
