"""The core's findings, in terms of cells and types."""

import re

import anndata
import numpy as np
import pytest
import scanpy as sc

import scap_scanpy
from scap_core import Finding
from scap_scanpy._findings import WORDING, worded
from scap_scanpy._input.cells import choose_cells
from tests.scanpy.cells import no_warning

pytestmark = pytest.mark.integration


def test_they_are_warned_of_once_and_kept(adata):
    with pytest.warns(UserWarning) as caught:
        sc.tl.scap(adata, labels="known", unlabeled="?", adjacency=adata.obsp["connectivities"], discover=False)
    kept = adata.uns["scap"]["findings"]
    assert list(kept["kind"]) == ["idle_unlabeled", "stranded"] and list(kept["n_cells"]) == [0, 40]
    assert [(str(one.message), one.filename) for one in caught] == [(text, __file__) for text in kept["message"]]
    assert kept["message"][1].startswith("40 cells have no path to any type")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("unlabeled", [None, "?"], ids=["none", "one"])
@pytest.mark.parametrize("form", ["h5ad", "zarr"])
def test_they_read_back_from_a_file(adata, tmp_path, unlabeled, form):
    sc.tl.scap(adata, unlabeled=unlabeled)
    getattr(adata, f"write_{form}")(tmp_path / f"cells.{form}")
    read = getattr(anndata, f"read_{form}")(tmp_path / f"cells.{form}").uns["scap"]["findings"]
    assert len(read["kind"]) == bool(unlabeled)
    assert {name: list(read[name]) for name in read} == {
        name: list(column) for name, column in adata.uns["scap"]["findings"].items()
    }


def test_a_warning_that_is_an_error_leaves_the_cells_as_they_were(adata):
    with no_warning(), pytest.raises(UserWarning, match="nearest count"):
        sc.tl.scap(adata, labels="kind", n_clusters=1)
    assert "scap" not in adata.obs and "scap" not in adata.uns


@pytest.mark.parametrize("kind", WORDING)
def test_no_wording_has_the_cores_terms(adata, kind):
    share = 0.4 if kind == "separate_scores" else "1 of the 2"
    details = {"share": share, "column": "best", "n_new": 2, "repeats": np.array([0, 1])}
    cells = choose_cells(adata, ("kind", ["T", "NK"]))
    message = worded(Finding(kind, "", np.array([3, 70]), details), adata, cells).message
    assert message and not re.search(r"point|class|`batches`|\{", message)


def test_confounded_batches_are_pointed_out_by_a_cells_name(adata):
    adata.obs["sample"] = adata.obs["kind"]
    with pytest.warns(UserWarning, match=r"Type and batch are confounded in \d of the 2 batches \(as at cell 'cell"):
        sc.tl.scap(adata, batch_key="sample", restrict_to=("kind", ["T", "NK"]), use_rep="X")


@pytest.mark.integration
def test_the_tool_runs_in_a_joblib_worker_under_its_own_name(adata):
    from joblib import Parallel, delayed

    def work(cells):
        return scap_scanpy.tl.scap(cells, out=True)

    (found,) = Parallel(2)([delayed(work)(adata)])
    assert list(found) == list(work(adata))
