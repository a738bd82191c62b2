"""What was taught on one image, and whether it fits another."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from scap_core import Finding, Params
from scap_napari._clustering.gates import Thresholds, renamed_gates
from scap_napari._layers.columns import as_numbers
from scap_napari._layers.wording import counted, listed, warn

PIXEL_SLACK = 0.02  # Two calibrations of one objective differ by less than this share.
UNLIKE = "unlike_teaching"  # The kind of a finding.
LEAST_RANGE = 1.0  # In standard deviations of all exemplars: a class of a few shows too little of its own range.
MOST_SHIFT = 0.5  # In the same unit, of the median object from its class: a medium effect, by Cohen's rule.
CHANCE = 3  # Standard errors that a shift must pass that by, so that a few objects raise no alarm.


@dataclass(frozen=True)
class Lesson:
    """Exemplars as they were measured. Those named "" only show what else there was."""

    values: pd.DataFrame
    names: np.ndarray
    colors: dict[str, str]  # Per class, in the classes' order.
    standardize: bool
    params: Params
    batches: bool
    channels: tuple[str, ...] | None  # As in `Measured`. None where the features were brought.
    pixel_size: tuple[float, ...] | None
    markers: dict[str, str]
    thresholds: Thresholds | None
    path: str = ""  # The file that it was read from.
    renamings: tuple[tuple[str, str], ...] = ()  # Since then.

    def renamed(self, old: str, new: str) -> Self:
        """Give a class another name. Given that of another class, it joins that one."""
        if old not in (*self.colors, *self.markers):
            return self
        colors = {new if name == old else name: self.colors[name] for name in self.colors}
        colors |= {new: self.colors[new]} if new in self.colors else {}
        names = np.where(self.names == old, new, self.names)
        markers = renamed_gates(self.markers, old, new)
        return replace(self, names=names, colors=colors, markers=markers, renamings=(*self.renamings, (old, new)))

    def columns_of(self, table: pd.DataFrame, pixel_size: tuple[float, ...] | None, owner: str) -> pd.DataFrame:
        """Return a table's taught features, once it is clear that they mean the same there."""
        found = {str(name): as_numbers(table[name]) for name in table if str(name) in self.values}
        if absent := [name for name in self.values if (one := found.get(name)) is None or not np.isfinite(one).any()]:
            raise ValueError(
                f"`teaching` needs {listed(absent)}, for which {owner} has no numbers. Measure it as the taught "
                "layer was, in the same channels (`intensity_image`), or teach again without those features."
            )
        if pixel_size and self.pixel_size:
            sizes = pixel_size, self.pixel_size
            if len(sizes[0]) != len(sizes[1]) or not np.allclose(*sizes, rtol=PIXEL_SLACK, atol=0):
                here, there = (" by ".join(f"{step:g}" for step in size) for size in sizes)
                warn(
                    f"The teaching was measured with pixels of {there}, and {owner} with {here}. Check its `scale`: "
                    "sizes compare only in one unit, and texture only at one resolution."
                )
        return pd.DataFrame(found)[list(self.values)]

    def misfits(
        self, values: pd.DataFrame, names: np.ndarray, owner: str, shifted: bool, titles: dict
    ) -> Iterator[Finding]:
        """Find what drift does to an image's predicted objects: most are new, all are off one way, or some far off."""
        rows, known = values.index.to_numpy(), np.isin(names, list(self.colors))
        remedy = "If that is down to the imaging or the stain, name a few objects of each class there"
        remedy += "." if shifted else ", or turn on 'Layers are batches' (`batches`)."
        if known.sum() < len(names) / 2:
            share = f"{(~known).sum():,} of {counted(len(names), 'object')}"
            yield Finding(UNLIKE, f"{share} in {owner} fit no taught class. {remedy}", rows)
        if shifted or not known.any():  # Shifted values are not those that were compared.
            return
        taught = pd.DataFrame(self.values[list(values)].to_numpy())
        classes, own = taught.groupby(self.names), values.to_numpy()[known]
        low, middle, high = (classes.agg(how).loc[names[known]].to_numpy() for how in ("min", "median", "max"))
        spread = taught.std().replace(0, np.nan).to_numpy()
        features = [titles.get(name, name) for name in values]
        shifts = np.nan_to_num(np.ma.median(np.ma.masked_invalid((own - middle) / spread), axis=0).filled(0))
        if abs(shift := shifts[worst := abs(shifts).argmax()]) > MOST_SHIFT + CHANCE / np.sqrt(len(own)):
            found = f"in '{features[worst]}' its objects lie {abs(shift):.1f} standard deviations"
            found += f" {'above' if shift > 0 else 'below'} the taught ones of their class"
            yield Finding(UNLIKE, f"The image of {owner} is unlike the teaching: {found}. {remedy}", rows)
            return
        reach = np.fmax(high - low, LEAST_RANGE * spread)
        far = (own < low - reach) | (own > high + reach)
        if (strays := far.any(axis=1)).any():
            feature, taken = features[far.sum(axis=0).argmax()], listed(np.unique(names[known][strays]))
            found = f"{counted(strays.sum(), 'object')} in {owner} took a name ({taken}) despite values far outside "
            found += f"what was taught for it, most often in '{feature}'. Look at them: they may be of another class."
            yield Finding("far_from_class", found, rows[known][strays])
