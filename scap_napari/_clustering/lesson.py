"""What was taught on one image, and whether it fits another."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from scap_napari._layers.columns import as_numbers
from scap_napari._layers.memory import Measured
from scap_napari._layers.wording import counted, listed, warn

PIXEL_SLACK = 0.02  # Two calibrations of one objective differ by less than this share.
LEAST_RANGE = 1.0  # In standard deviations of all exemplars: a class of a few shows too little of its own range.


@dataclass(frozen=True)
class Lesson:
    """Exemplars as they were measured. Those named "" only show what else there was."""

    values: pd.DataFrame
    names: np.ndarray
    colors: dict[str, str]  # Per class, in the classes' order.
    standardize: bool
    metric: str
    channels: tuple[str, ...] | None  # As in `Measured`. None where the features were brought.
    pixel_size: tuple[float, ...] | None

    def columns_of(self, table: pd.DataFrame, measured: Measured | None, owner: str) -> pd.DataFrame:
        """Return a table's taught features, once it is clear that they mean the same there."""
        found = {str(name): as_numbers(table[name]) for name in table if str(name) in self.values}
        if absent := [name for name in self.values if (one := found.get(name)) is None or not np.isfinite(one).any()]:
            raise ValueError(
                f"`teaching` needs {listed(absent)}, for which {owner} has no numbers. Measure it as the taught "
                "layer was, in the same channels (`intensity_image`), or teach again without those features."
            )
        if measured and measured.pixel_size and self.pixel_size:
            sizes = measured.pixel_size, self.pixel_size
            if len(sizes[0]) != len(sizes[1]) or not np.allclose(*sizes, rtol=PIXEL_SLACK, atol=0):
                here, there = (" by ".join(f"{step:g}" for step in size) for size in sizes)
                warn(
                    f"The teaching was measured with pixels of {there}, and {owner} with {here}. Check its `scale`: "
                    "sizes compare only in one unit, and texture only at one resolution."
                )
        return pd.DataFrame(found)[list(self.values)]

    def check_fit(self, values: pd.DataFrame, names: np.ndarray, owner: str, shifted: bool) -> None:
        """Warn of what drift does to a layer's predicted objects: they are all new, or far from their class."""
        if (known := np.isin(names, list(self.colors))).sum() < len(names) / 2:
            remedy = "name a few objects of each class there" + ("" if shifted else ", or count layers as `batches`")
            warn(
                f"{(~known).sum():,} of {counted(len(names), 'object')} in {owner} fit no taught class. "
                f"If that is down to the imaging or the stain, {remedy}."
            )
        if shifted:  # The values are then not those that were compared.
            return
        taught = self.values[list(values)]
        classes = taught.groupby(self.names)
        low, high = classes.min(), classes.max()
        reach = (high - low).clip(lower=LEAST_RANGE * taught.std(), axis=1)
        own, rows = values[known], names[known]
        far = (own < (low - reach).loc[rows].to_numpy()) | (own > (high + reach).loc[rows].to_numpy())
        if (strays := far.any(axis=1).to_numpy()).any():
            warn(
                f"{counted(strays.sum(), 'object')} in {owner} took a name ({listed(np.unique(rows[strays]))}) "
                f"despite values far outside what was taught for it, most often in '{far.sum().idxmax()}'. "
                "Look at them: they may be of another class, or imaged in another way."
            )
