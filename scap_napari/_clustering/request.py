"""The settings of a run. A layer remembers those of its last one."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Layer

from scap_core import Params
from scap_napari._clustering.lesson import Lesson
from scap_napari._layers.columns import OUTPUT
from scap_napari._layers.wording import listed

SCALES = ("n_clusters", "resolution", "penalty")  # `Params` takes one of these at most.


@dataclass(frozen=True)
class Request:
    """What to cluster by. `features` and `coordinates` are None where the layers should decide."""

    params: Params
    features: Sequence[Hashable] | None = None
    coordinates: bool | None = None
    standardize: bool = True
    labels: Hashable | None = None
    unlabeled: Any = None
    unticked: Collection[Hashable] = ()  # Stay out of the features that the layers decide on.
    lesson: Lesson | None = None
    batches: bool = False  # Each layer is one, and so is the lesson.
    markers: Mapping[str, str] = field(default_factory=dict)  # A gate per class.
    company: Collection[str] = ()  # The names of the layers that were clustered together.

    def __post_init__(self) -> None:
        if self.params.metric == "precomputed":
            raise ValueError("`metric` is 'precomputed', but a layer holds features. Choose one such as 'euclidean'.")
        if not isinstance(self.labels, Hashable):
            raise TypeError(f"`labels` is of type {type(self.labels).__name__}. Pass the name of a feature column.")
        if self.labels in OUTPUT:
            raise ValueError(
                f"`labels` is '{self.labels}', which this run would overwrite. Copy it to a column of another name."
            )
        if not isinstance(self.batches, bool | np.bool_):
            raise TypeError(
                f"`batches` is of type {type(self.batches).__name__}. Pass True to count each layer as one."
            )
        if self.lesson:
            taught = set(self.lesson.values)
            if self.coordinates or set(map(str, taught if self.features is None else self.features)) != taught:
                raise ValueError(
                    f"`teaching` clusters by {listed(self.lesson.values)}. Leave out `features` and `coordinates`."
                )


LAST_REQUESTS: WeakKeyDictionary[Layer, Request] = WeakKeyDictionary()
