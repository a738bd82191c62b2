"""Teach on one simulated well, apply to others, and print the table of docs/napari.md: python benchmarks/plate.py"""

import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from napari.layers import Labels

from scap_napari import cluster_layer, save_teaching
from scap_napari._sample import CLASSES, draw_nuclei

SEEDS = range(1001, 1006)
FULL = (30, 150, 45, 40)  # Senescent, interphase, mitotic and apoptotic nuclei.
NEW = "apoptotic"  # The taught well has none.
WELLS = {  # Counts, and the factor on the image's brightness.
    "as taught": ((30, 150, 45, 0), 1),
    "one class only": ((0, 0, 60, 0), 1),
    "a new class, 40 of 265": (FULL, 1),
    "a new class, 4 of 229": ((30, 150, 45, 4), 1),
    "10 objects": ((2, 6, 2, 0), 1),
    "2 objects": ((1, 0, 1, 0), 1),
    "only the new class": ((0, 0, 0, 40), 1),
    "1.1 times as bright": (FULL, 1.1),
    "1.25 times as bright": (FULL, 1.25),
    "1.5 times as bright": (FULL, 1.5),
    "0.6 times as bright": (FULL, 0.6),
    "1.5 times as bright, one class only": ((0, 150, 0, 0), 1.5),
}


def well(counts, gain, rng):
    image, labels, truth = draw_nuclei([replace(one, count=n) for one, n in zip(CLASSES, counts, strict=True)], rng)
    return Labels(labels), gain * image.astype(float), np.array(truth)


def scores(seed, path):
    rng = np.random.default_rng(seed)
    layer, image, truth = well(*WELLS["as taught"], rng)
    named = np.where(pd.Series(truth).groupby(truth).cumcount() < 3, truth, "")
    layer.features = {"label": np.arange(len(truth)) + 1, "scap_label": named}
    cluster_layer(layer, intensity_image=image)
    save_teaching(layer, path)
    for name, (counts, gain) in WELLS.items():
        layer, image, truth = well(counts, gain, rng)
        for batches in (False, True):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                result = cluster_layer(layer, teaching=path, intensity_image=image, batches=batches)
            found = np.array([one or NEW for one in result.names])[result.labels]
            warned = any(one.category is UserWarning for one in caught)
            yield name, batches, np.mean(found == truth), np.mean((found != truth) & (found != NEW)), warned


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        rows = [row for seed in SEEDS for row in scores(seed, Path(folder) / "taught.json")]
    means = pd.DataFrame(rows).groupby([0, 1]).mean()
    for name in WELLS:
        cells = [f"{share:.1%}" for batches in (False, True) for share in means.loc[name, batches]]
        print(f"| {name} | {' | '.join(cell.replace('.0%', '%') for cell in cells)} |")
