"""Brightness, texture and surroundings, for all objects at once."""

import numpy as np
from skimage.segmentation import expand_labels

MEAN = "intensity_mean"
INTENSITY = (MEAN, "intensity_std", "intensity_min", "intensity_max")
FROM_IMAGE = (*INTENSITY, "texture_contrast", "texture_correlation", "ring_mean")
RING_WIDTH = 3  # Pixels along the finest axis: the cytoplasm next to a nucleus, and little of the next cell.
FINE_AXIS = 1.5  # Texture is read along axes whose pixels are at most this much longer than the finest.


def feature_name(stem: str, channel: int, n_channels: int) -> str:
    return stem if n_channels == 1 else f"{stem}-{channel}"


class Footprints:
    """The pixels of the objects 1 to n of a label image. Higher numbers are other objects."""

    def __init__(self, owners: np.ndarray, count: int, spacing: np.ndarray) -> None:
        self._count = count
        steps = spacing / spacing.min()
        ours = (owners > 0) & (owners <= count)
        grown = expand_labels(owners, RING_WIDTH, spacing=steps) if owners.size else owners
        self._inside = np.flatnonzero(ours)
        self._ring = np.flatnonzero((owners == 0) & (grown > 0) & (grown <= count))
        self._rows, self._ring_rows = owners.ravel()[self._inside] - 1, grown.ravel()[self._ring] - 1
        firsts, seconds = [], []
        for axis in np.flatnonzero(steps <= FINE_AXIS):
            joined = np.diff(owners, axis=axis, append=0) == 0
            firsts.append(np.flatnonzero(ours & joined))
            seconds.append(firsts[-1] + int(np.prod(owners.shape[axis + 1 :])))
        self._pairs = np.concatenate(firsts), np.concatenate(seconds)
        self._pair_rows = owners.ravel()[self._pairs[0]] - 1

    def measure(self, channel: np.ndarray) -> dict[str, np.ndarray]:
        """Texture compares the neighbouring pixels within an object, as a co-occurrence matrix would."""
        pixels = channel.ravel()
        values = pixels[self._inside].astype(float)
        mean = self._mean(self._rows, values)
        variance = self._mean(self._rows, (values - mean[self._rows]) ** 2)
        low, high = np.full((2, self._count), np.nan)
        np.fmin.at(low, self._rows, values)
        np.fmax.at(high, self._rows, values)
        first, second = (pixels[side] - mean[self._pair_rows] for side in self._pairs)
        jumps = np.bincount(self._pair_rows, (first - second) ** 2, self._count)
        spread = np.bincount(self._pair_rows, first**2 + second**2, self._count)
        n_pairs = np.bincount(self._pair_rows, minlength=self._count)
        contrast = np.sqrt(jumps / np.maximum(n_pairs, 1))
        correlation = 1 - np.where(jumps == 0, 0, jumps / spread)
        ring = self._mean(self._ring_rows, pixels[self._ring])
        deviation = np.sqrt(variance) * (high > low)  # In a flat object it would be rounding, and pass for a feature.
        return dict(zip(FROM_IMAGE, (mean, deviation, low, high, contrast, correlation, ring), strict=True))

    def _mean(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        sums = np.bincount(rows, values.astype(float, copy=False), self._count)
        return sums / np.bincount(rows, minlength=self._count)
