"""Time `apply_teaching` on 200 islets, beside a plain loop over layers: python benchmarks/folder.py FOLDER

FOLDER is that of benchmarks/islets.py. Its three images, turned and mirrored, stand in for the 200.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import tifffile
from islets import CHANNELS, IMAGES, measured, name_some
from napari.layers import Image, Labels
from tables import print_table

import scap_napari

COUNT = 200


def make_plate(source, plate):
    layer, truth = measured(source, IMAGES[0])
    name_some([layer], truth, 0)
    scap_napari.save_teaching(layer, plate / "teaching.json")
    for number in range(COUNT):
        for kind in ("mask", "imc"):
            pixels = np.rot90(tifffile.imread(source / f"{IMAGES[number % 3]}_{kind}.tiff"), number, axes=(-2, -1))
            tifffile.imwrite(plate / f"{number}_{kind}.tif", pixels[..., :: -1 if number % 8 > 3 else 1])


def loop(plate):
    for number in range(COUNT):
        layer = Labels(tifffile.imread(plate / f"{number}_mask.tif"))
        stack = tifffile.imread(plate / f"{number}_imc.tif")
        images = [Image(plane, name=name) for plane, name in zip(stack, CHANNELS, strict=True)]
        scap_napari.cluster_layer(layer, teaching=plate / "teaching.json", intensity_image=images)
        scap_napari.export_table(layer, plate / f"{number}.csv")


def apply(plate):
    files = [plate / name for name in ("teaching.json", "*_mask.tif", "*_imc.tif", "results")]
    assert len(scap_napari.apply_teaching(*files, CHANNELS, progress=False)) == COUNT


def main(source):
    warnings.simplefilter("ignore", UserWarning)
    ways = {"a loop over layers": loop, "apply_teaching": apply, "the same again, with all finished": apply}
    seconds = {}
    with tempfile.TemporaryDirectory() as plate:
        make_plate(source, Path(plate))
        for name, way in ways.items():
            start = time.process_time()
            way(Path(plate))
            seconds[name] = time.process_time() - start
    rows = [[name, f"{value:.1f} s", f"{value / max(seconds.values()):.2f}"] for name, value in seconds.items()]
    print_table(f"Processor time for {COUNT} images", ["way", "time", "ratio"], rows)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
