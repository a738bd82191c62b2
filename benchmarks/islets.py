"""Name five cells of each class in real multiplexed images, and compare with a random forest on the same features.

python benchmarks/islets.py FOLDER

FOLDER holds the pancreas crops that the R package cytomapper ships (Damond et al. 2019): E34, G01 and J02, each as
`_imc.tiff` and `_mask.tiff`, and cells.csv with the authors' `CellType` by `ImageName` and `CellNb`.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from napari.layers import Image, Labels
from skimage.io import imread
from sklearn.ensemble import RandomForestClassifier
from tables import print_table

from scap_napari import cluster_layer, save_teaching
from scap_napari._layers.columns import measurement_columns

IMAGES = ("G01", "E34", "J02")  # The first has all three classes in number, and is the one that is taught.
CHANNELS = ("H3", "CD99", "Proinsulin", "CD8a", "E-cadherin")
NAMED = 5
SEEDS = range(200, 240)
GATES = {"celltype_A": "Proinsulin+ CD99+", "celltype_B": "CD99+ Proinsulin-", "celltype_C": "CD99- Proinsulin-"}
SETTINGS = {"default": {}, "only my classes": {"discover": False}, "layers are batches": {"batches": True}}


def measured(folder, name):
    """Return a measured layer, and the true class of each row."""
    layer = Labels(imread(folder / f"{name}_mask.tiff"), name=name)
    stack = imread(folder / f"{name}_imc.tiff")
    cluster_layer(layer, intensity_image=[Image(data, name=one) for data, one in zip(stack, CHANNELS, strict=True)])
    cells = pd.read_csv(folder / "cells.csv").query(f"ImageName == '{name}_imc.tiff'")
    return layer, cells.set_index("CellNb")["CellType"][layer.features["label"]].to_numpy()


def name_some(layers, truth, seed):
    """Name cells at random, and return which."""
    named = np.isin(np.arange(len(truth)), pd.Series(truth).groupby(truth).sample(NAMED, random_state=seed).index)
    parts = np.split(np.where(named, truth, ""), np.cumsum([len(layer.features) for layer in layers]))
    for layer, names in zip(layers, parts, strict=False):
        layer.features["scap_label"] = names
    return named


def features_of(layers):
    table = pd.concat([layer.features for layer in layers])
    return table[measurement_columns([table])].to_numpy()


def forest(values, names, seed):
    return RandomForestClassifier(random_state=seed).fit(values, names)


def pooled(layers, truths, seed):
    """Yield each method's accuracy on the cells that were not named. A new cluster counts as wrong."""
    truth, values = np.concatenate(truths), features_of(layers)
    named = name_some(layers, truth, seed)
    yield "random forest", forest(values[named], truth[named], seed).score(values[~named], truth[~named])
    for method, settings in SETTINGS.items():
        cluster_layer(layers, **settings)
        yield method, np.mean((np.concatenate([layer.features["scap"] for layer in layers]) == truth)[~named])


def applied(layers, truths, seed, path):
    """Teach on the first image, and yield each method's accuracy on each of the others."""
    named = name_some(layers[:1], truths[0], seed)
    rival = forest(features_of(layers[:1])[named], truths[0][named], seed)
    cluster_layer(layers[0])
    save_teaching(layers[0], path)
    for layer, truth in zip(layers[1:], truths[1:], strict=True):
        layer.features["scap_label"] = ""
        yield layer.name, "random forest", rival.score(features_of([layer]), truth)
        for method, settings in SETTINGS.items():
            cluster_layer(layer, teaching=path, **settings)
            yield layer.name, method, np.mean(layer.features["scap"].to_numpy() == truth)


def main(folder):
    warnings.simplefilter("ignore", UserWarning)
    layers, truths = zip(*(measured(folder, name) for name in IMAGES), strict=True)
    for layer, truth in zip(layers, truths, strict=True):
        cluster_layer(layer, markers=GATES)
        print(f"{layer.name}, from gates alone: {np.mean(layer.features['scap'].to_numpy() == truth):.2f}")
    rows = [("pooled", *row) for seed in SEEDS for row in pooled(layers, truths, seed)]
    with tempfile.TemporaryDirectory() as scratch:
        taught = [row for seed in SEEDS for row in applied(layers, truths, seed, Path(scratch) / "taught.json")]
    both = pd.DataFrame(taught, columns=["image", "method", "accuracy"])
    both = both.groupby(["method", both.groupby(["image", "method"]).cumcount()], sort=False)["accuracy"].mean()
    rows += [("applied to both", method, accuracy) for (method, _), accuracy in both.items()] + taught
    scores = pd.DataFrame(rows, columns=["task", "method", "accuracy"])
    groups = scores.groupby(["task", "method"], sort=False)["accuracy"]
    cells = groups.agg(lambda values: f"{values.mean():.3f} ± {values.sem():.3f}").unstack(sort=False)
    title = f"Accuracy from {NAMED} names a class: mean of {len(SEEDS)} draws, and its standard error"
    print_table(title, ["task", *cells], cells.reset_index().to_numpy().tolist())


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
