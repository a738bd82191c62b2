"""Time the napari plugin's measurements against a plain `regionprops_table` of areas and mean intensities.

python benchmarks/measure.py
"""

import time

import numpy as np
from napari.layers import Labels
from skimage.measure import regionprops_table
from tables import print_table

from scap_napari._clustering.snapshot import Snapshot

N_CHANNELS = 3
REPEATS = 3
# Objects along each axis, pixels from one to the next, and their largest radius.
CASES = {
    "2D, small": ((100, 100), 12, 5),
    "2D, nuclei": ((100, 100), 24, 10),
    "2D, sparse": ((100, 100), 40, 10),
    "3D": ((4, 50, 50), 12, 5),
}


def ellipsoids(counts, pitch, radius, rng):
    offsets = np.indices((pitch,) * len(counts)).T - pitch // 2
    labels = np.zeros(np.multiply(counts, pitch), dtype=np.int32)
    for label, cell in enumerate(np.ndindex(counts), 1):
        inside = ((offsets / rng.uniform(0.6 * radius, radius, len(counts))) ** 2).sum(axis=-1) <= 1
        labels[tuple(slice(pitch * at, pitch * (at + 1)) for at in cell)] = label * inside
    return labels


def seconds(work, *arguments):
    """The processor time of the best of a few tries, which other programs disturb least."""
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        work(*arguments)
        times.append(time.process_time() - start)
    return min(times)


def plain(labels, image):
    return regionprops_table(labels, image, properties=("area", "intensity_mean"))


def ours(layer, image):
    layer.data = layer.data  # Makes it find the objects again.
    return Snapshot(layer, intensity=[image]).measured_table()


def main():
    rng, rows = np.random.default_rng(0), []
    for name, case in CASES.items():
        labels = ellipsoids(*case, rng)
        image = rng.integers(0, 4096, (*labels.shape, N_CHANNELS), dtype=np.uint16)
        theirs, mine = seconds(plain, labels, image), seconds(ours, Labels(labels), image)
        rows.append([name, " x ".join(map(str, labels.shape)), theirs, mine, f"{mine / theirs:.1f}"])
    print_table("10,000 objects in three channels", ["objects", "pixels", "regionprops, s", "SCAP, s", "ratio"], rows)


if __name__ == "__main__":
    main()
