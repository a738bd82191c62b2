"""Simulated data for File > Open Sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

from scap_napari._layers.census import take_census
from scap_napari._layers.objects import LayerData
from scap_napari._measure.channels import Channels
from scap_napari._measure.regions import measure

TRUTH = "simulated_kind"
SIDE = 720
GAP = 3  # Pixels between the circles that hold two nuclei.


@dataclass(frozen=True)
class NucleusClass:
    name: str
    count: int
    radius: float
    elongation: float
    lobes: float
    brightness: float
    texture: float


CLASSES = (
    NucleusClass("senescent", 30, radius=17.5, elongation=1.25, lobes=0.02, brightness=68, texture=0.10),
    NucleusClass("interphase", 150, radius=11.5, elongation=1.25, lobes=0.02, brightness=100, texture=0.10),
    NucleusClass("mitotic", 45, radius=8.0, elongation=2.3, lobes=0.02, brightness=175, texture=0.09),
    NucleusClass("apoptotic", 40, radius=7.5, elongation=1.2, lobes=0.28, brightness=135, texture=0.3),
)


def nuclei() -> list[LayerData]:
    """Return an image of four classes of nuclei, and its measured segmentation."""
    image, labels, classes = draw_nuclei(CLASSES, np.random.default_rng(0))
    table = measure(labels, [Channels(image, None, (1, 1), (0, 0))], np.ones(2), take_census(labels, framed=False))
    table.insert(0, "index", table["label"])
    table[TRUTH] = pd.Categorical(classes)
    return [(image, {"name": "DNA stain"}, "image"), (labels, {"name": "nuclei", "features": table}, "labels")]


def draw_nuclei(present: Sequence[NucleusClass], rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Return an image, its segmentation, and each id's class."""
    labels = np.zeros((SIDE, SIDE), dtype=np.uint16)
    image = np.full(labels.shape, 12.0)
    grain = gaussian_filter(rng.normal(size=labels.shape), 1.3)
    grain /= grain.std()
    classes = [nucleus for nucleus in present for _ in range(nucleus.count)]
    ids = rng.permutation(len(classes)) + 1
    placed = np.empty((0, 3))
    for label, nucleus in zip(ids, classes, strict=True):
        mask = _outline(nucleus, rng)
        reach = len(mask) // 2
        y, x = _free_place(placed, reach, rng)
        placed = np.vstack([placed, [y, x, reach]])
        box = np.s_[y - reach : y + reach + 1, x - reach : x + reach + 1]
        labels[box][mask] = label
        image[box][mask] = nucleus.brightness * rng.lognormal(0, 0.11) * (1 + nucleus.texture * grain[box][mask])
    image = np.clip(gaussian_filter(image, 0.7) + rng.normal(0, 3, image.shape), 0, 255).astype(np.uint8)
    return image, labels, [classes[row].name for row in np.argsort(ids)]


def spots() -> list[LayerData]:
    """Return points in 3D: a shell, the core inside it, and a filament."""
    rng = np.random.default_rng(0)
    directions = rng.normal(size=(900, 3))
    shell = 60 * directions / np.linalg.norm(directions, axis=1, keepdims=True) + rng.normal(0, 2, (900, 3))
    along = rng.uniform(-1, 1, 400)
    filament = np.column_stack([20 * along, 70 * along, 115 + 15 * np.sin(3 * along)]) + rng.normal(0, 3, (400, 3))
    parts = {"shell": shell, "core": rng.normal(0, 9, (300, 3)), "filament": filament}
    classes = np.repeat(list(parts), [len(part) for part in parts.values()])
    table = pd.DataFrame({"brightness": rng.lognormal(np.where(classes == "core", 5.6, 4.8), 0.15)})
    table["width"] = rng.normal(np.where(classes == "filament", 2.4, 1.5), 0.15)
    table[TRUTH] = pd.Categorical(classes)
    options = {"name": "spots", "features": table, "size": 4, "border_width": 0}
    return [(np.vstack(list(parts.values())) + 100, options, "points")]


def _outline(nucleus: NucleusClass, rng: np.random.Generator) -> np.ndarray:
    """Draw an ellipse with a wavy edge, in the middle of a square."""
    radius = nucleus.radius * rng.lognormal(0, 0.09)
    stretch = np.sqrt(1 + (nucleus.elongation - 1) * rng.lognormal(0, 0.25))
    reach = int(np.ceil(radius * stretch * (1 + nucleus.lobes)))
    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    turned = (x + 1j * y) * np.exp(1j * rng.uniform(0, np.pi))
    round_again = turned.real / stretch + 1j * turned.imag * stretch
    angle, phases = np.angle(round_again), rng.uniform(0, 2 * np.pi, 2)
    wave = 0.55 * np.cos(3 * angle + phases[0]) + 0.45 * np.cos(5 * angle + phases[1])
    return np.abs(round_again) <= radius * (1 + nucleus.lobes * wave)


def _free_place(placed: np.ndarray, reach: int, rng: np.random.Generator) -> np.ndarray:
    while True:
        place = rng.integers(reach + 1, SIDE - reach - 1, size=2)
        if (np.linalg.norm(placed[:, :2] - place, axis=1) >= placed[:, 2] + reach + GAP).all():
            return place
