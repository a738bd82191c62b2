"""Use an installed SCAP that has one extra, or none. check_packaging.py runs this away from the checkout.

try_installed.py core|scanpy|napari|dask
"""

import importlib
import sys
from importlib.metadata import distribution
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import scap_core

CLASSES = np.repeat([0, 1, 2], [50, 40, 30])
X = 30 * np.eye(3)[CLASSES] + np.random.default_rng(0).normal(size=(120, 3))


def core():
    assert [name for name in ("scanpy", "anndata", "napari", "qtpy", "pandas", "dask") if find_spec(name)] == []
    assert list(scap_core.SCAP(affinity="direct", n_clusters=3).fit_predict(X)) == list(CLASSES)
    return scap_core.cluster(X).labels


def scanpy():
    import scanpy as sc

    import scap_scanpy

    adata = sc.AnnData(X)
    sc.tl.scap(adata)
    scap_scanpy.pl.scap_scan(adata, show=False).figure.savefig("scan.png")
    adata.write_h5ad("cells.h5ad")
    return sc.read_h5ad("cells.h5ad").obs["scap"].astype(int)


def napari():
    import napari

    import scap_napari

    viewer = napari.Viewer()
    assert viewer.open_sample("scap-clustering", "nuclei")
    assert viewer.window.add_plugin_dock_widget("scap-clustering", "SCAP clustering")
    labels = scap_napari.cluster_layer(viewer.add_points(X), coordinates=True).labels
    viewer.close()
    return labels


def dask():
    import dask.array

    dask.array.from_array(X, chunks=(50, 3)).to_zarr("points.zarr", overwrite=True)
    return scap_core.cluster(dask.array.from_zarr("points.zarr")).labels


if __name__ == "__main__":
    extra = sys.argv[1]
    assert Path(scap_core.__file__).is_relative_to(sys.prefix), scap_core.__file__
    files = {"/".join(path.parts[-2:]) for path in distribution("scap-clustering").files}
    typed = {f"scap_{name}/py.typed" for name in ("core", "scanpy", "napari")}
    assert files >= typed | {"scap_core/__init__.pyi", "scap_scanpy/tl.pyi", "licenses/LICENSE"}, files
    assert files >= {"data/cell_types.tsv", "data/genes.tsv"}, files
    for missing in {"scanpy", "napari"} - {extra}:
        try:
            importlib.import_module(f"scap_{missing}")
        except ModuleNotFoundError as error:
            assert f'pip install ".[{missing}]"' in str(error), error
        else:
            sys.exit(f"scap_{missing} was imported, though its extra is not installed")
    assert list(globals()[extra]()) == list(CLASSES)
