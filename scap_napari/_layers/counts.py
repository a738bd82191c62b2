"""How many objects of each class each image has."""

from collections.abc import Sequence

import pandas as pd
from napari.layers import Layer

from scap_napari._layers.keys import NO_OBJECT, ids_of
from scap_napari._layers.known import classes_in, shown_names
from scap_napari._layers.objects import as_layers, keys_of


def count_classes(layers: Layer | Sequence[Layer]) -> pd.DataFrame:
    """Count the objects in each class or cluster, as the layers show them: an assignment outranks a prediction.

    Returns a row per layer, by name, and a column per class. A class that a layer lacks counts 0.
    """
    layers = as_layers(layers)
    rows = [pd.Series(shown_names(one.features)[ids_of(keys_of(one)) != NO_OBJECT]).value_counts() for one in layers]
    return count_table([one.name for one in layers], [row.to_dict() for row in rows], classes_in(layers))


def count_table(images: Sequence[str], rows: Sequence[dict[str, int]], classes: Sequence[str]) -> pd.DataFrame:
    counts = [[row.get(name, 0) for name in classes] for row in rows]
    return pd.DataFrame(counts, pd.Index(images, name="image"), classes, dtype=int)
