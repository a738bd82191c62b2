"""Results survive h5ad and zarr, and files from earlier releases stay readable."""

from collections.abc import Mapping
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
import scipy.sparse as sp

import scap_scanpy
from scap_core import Params
from scap_scanpy._output import store
from tests.scanpy.cells import categories, finds

# `sc.tl.scap(adata, labels="known")` on the simulated cells of cells.py. Never write it again: add one per version.
VERSION_1 = Path(__file__).parent.parent / "data" / "format_version_1.h5ad"


@pytest.fixture(params=["h5ad", pytest.param("zarr", marks=pytest.mark.integration)])
def round_trip(request, tmp_path):
    def round_trip(adata):
        path = tmp_path / f"cells.{request.param}"
        getattr(adata, f"write_{request.param}")(path)
        return getattr(anndata, f"read_{request.param}")(path)

    return round_trip


def plain(value):
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    return np.asarray(value.toarray() if sp.issparse(value) else value).tolist()


def assert_whole(read, written, key="scap"):
    assert plain(read.uns[key]) == plain(written.uns[key])
    assert plain(read.obsm[f"{key}_probabilities"]) == plain(written.obsm[f"{key}_probabilities"])
    assert categories(read, key) == categories(written, key)
    for name in (key, f"{key}_confidence", f"{key}_exemplar", *written.obs.filter(like=f"{key}_level_")):
        assert list(map(str, read.obs[name])) == list(map(str, written.obs[name]))


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"labels": "known", "label_penalty": None, "n_jobs": None},
        {"labels": "kind"},
        {"hints": "known"},
        {"levels": False},
        {"random_state": np.random.default_rng(0)},
        {"rng": np.random.default_rng(0)},
        {"random_state": None},
        {"affinity": "direct", "penalty": 20, "temperature": 0.5},
        {"restrict_to": ("kind", ["T"]), "key_added": "fine"},
    ],
    ids=["plain", "None", "all known", "hints", "no levels", "generator", "rng", "no seed", "direct", "restricted"],
)
@pytest.mark.many_cases
def test_a_result_reads_back_whole_and_repeats(adata, round_trip, arguments):
    key = arguments.get("key_added", "scap")
    sc.tl.scap(adata, **arguments)
    read = round_trip(adata)
    assert_whole(read, adata, key)
    data = {name: value for name, value in arguments.items() if name in ("labels", "hints", "restrict_to")}
    sc.tl.scap(read, key_added="again", **data, **read.uns[key]["params"])
    assert list(read.obs["again"]) == list(adata.obs[key])


def test_any_name_is_kept_exactly(adata, round_trip):
    names = {"cell0": "CD4+/CD25, régulatrice", "cell60": "自然杀伤", "cell110": "$5 and $6"}
    sc.tl.scap(adata, labels=pd.Series(names))
    read = round_trip(adata)
    assert_whole(read, adata)
    assert list(read.obs.loc[list(names), "scap"]) == list(names.values())
    assert {label.get_text() for label in sc.pl.scap_tree(read, show=False).get_yticklabels()} == {*names.values()}
    sc.tl.scap(read, levels=False)
    assert "scap_level_1" in adata.obs and read.obs.filter(like="_level_").empty


def test_sparse_probabilities_read_back_whole(adata, round_trip, monkeypatch):
    monkeypatch.setattr(store, "DENSE_BYTES", 0)
    sc.tl.scap(adata)
    assert_whole(round_trip(adata), adata)


def test_a_version_1_file_still_plots_suggests_and_repeats():
    old = anndata.read_h5ad(VERSION_1)
    assert old.uns["scap"]["format_version"] == 1 and categories(old) == ["B", "T", "new_0"]
    assert Params.from_dict(old.uns["scap"]["params"]).affinity == "walk"
    assert sc.pl.scap_scan(old, show=False).lines and sc.pl.scap_exemplars(old, show=False).collections
    assert list(scap_scanpy.worth_labelling(old, 1)["scap"]) == ["new_0"]
    with pytest.raises(ValueError, match=r"before SCAP stored levels.*again"):
        sc.pl.scap_tree(old)
    sc.tl.scap(old, labels=old.uns["scap"]["labels"], **old.uns["scap"]["params"])
    assert finds(old)


def test_a_run_writes_every_field_that_version_1_has(adata):
    old = anndata.read_h5ad(VERSION_1)
    sc.tl.scap(adata, labels="known")
    assert set(old.obs) <= set(adata.obs) and set(old.obsm) <= set(adata.obsm)
    old, new = old.uns["scap"], adata.uns["scap"]
    assert set(old) <= set(new) and set(old["scan"]) <= set(new["scan"])
    assert set(old["scan"]["plateaus"]) <= set(new["scan"]["plateaus"])


def test_a_result_from_a_later_release_is_refused_with_the_remedy(adata):
    sc.tl.scap(adata)
    adata.uns["scap"]["format_version"] += 1
    with pytest.raises(ValueError, match="Update SCAP"):
        sc.pl.scap_scan(adata)
