"""`candidates` lists the likeliest names of any clusters."""

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc

from scap_scanpy import assign, candidates
from tests.scanpy.cells import no_warning
from tests.scanpy.genes.tissue import GENES, IDS, MARKERS, TYPES, study


@pytest.fixture(scope="module")
def _named():
    cells = study(2)
    sc.tl.scap(cells, markers={kind: MARKERS[kind] for kind in TYPES[:3]})
    return cells


@pytest.fixture
def named(_named):
    """B, T and NK cells, and the monocytes as new."""
    return _named.copy()


def best(table):
    return table.drop_duplicates("cluster").set_index("cluster")["name"].to_dict()


def test_a_new_cluster_gets_its_name_and_genes_and_the_cells_stay_as_they_were(named):
    obs, keys = named.obs.copy(), list(named.uns)
    with no_warning():
        table = candidates(named, MARKERS)
    assert list(table) == ["cluster", "name", "score", "genes_for"]
    assert best(table) == {"B": "B", "T": "T", "NK": "NK", "new_0": "Mono"}
    assert set(table.query("cluster == 'new_0'")["genes_for"].iloc[0]) == set(MARKERS["Mono"])
    assert named.obs.equals(obs) and list(named.uns) == keys


def test_names_come_best_first_and_only_while_something_speaks_for_them(named):
    markers = MARKERS | {"half B": [GENES[5], GENES[125]], "third B": [GENES[6], GENES[126], GENES[127]]}
    table = candidates(named, markers, n_names=9).query("cluster == 'B'")
    assert list(table["name"][:3]) == ["B", "half B", "third B"] and not {"T", "NK", "Mono"} & set(table["name"])
    assert table["score"].is_monotonic_decreasing and table["genes_for"].iloc[1][0] == GENES[5]
    short = candidates(named, markers, n_names=1, n_genes=2)
    assert list(short["genes_for"].map(len)) == [2] * 4


def test_a_cluster_that_fits_nothing_keeps_a_row_with_no_genes(named):
    row = candidates(named, {kind: MARKERS[kind] for kind in TYPES[:3]}).query("cluster == 'new_0'")
    assert len(row) == 1 and row["score"].item() <= 0 and row["genes_for"].item() == []


def test_an_absent_marker_is_no_gene_for_a_name(named):
    table = candidates(named, {"B": [*MARKERS["B"], f"{GENES[5]}-"], "T": MARKERS["T"]})
    assert set(table["genes_for"][0]) == set(MARKERS["B"])


def test_it_reads_a_plain_run_a_decision_and_any_column(named):
    assign(named, {"T": "mine"})
    assert best(candidates(named, MARKERS))["mine"] == "T"
    sc.tl.scap(named, key_added="plain")
    kinds = pd.crosstab(named.obs["plain"], named.obs["kind"]).idxmax(axis=1).to_dict()
    assert best(candidates(named, MARKERS, key="plain")) == kinds
    named.obs["numbers"] = np.repeat([7, 3, np.nan, 5], 50)
    assert best(candidates(named, MARKERS, key="numbers")) == {3: "T", 5: "Mono", 7: "B"}


def test_it_works_after_concat_and_on_a_backed_file(named, tmp_path):
    expected = candidates(named, MARKERS)
    assert best(candidates(anndata.concat([named[:70], named[70:]]), MARKERS)) == best(expected)
    named.write_h5ad(tmp_path / "cells.h5ad")
    backed = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    pd.testing.assert_frame_equal(candidates(backed, MARKERS), expected)
    backed.file.close()


def test_the_genes_are_read_where_the_run_read_them():
    cells = study(2)
    cells.var["label"], cells.var_names = GENES, IDS
    cells.layers["log"], cells.X = cells.X, cells.X[::-1]
    sc.tl.scap(cells, markers=MARKERS, layer="log", gene_symbols="label", use_rep="X_pca")
    assert best(candidates(cells, MARKERS))["B"] == "B"
    assert best(candidates(cells, MARKERS, use_raw=False))["B"] == "Mono"


def test_a_panel_is_gated():
    values = np.random.default_rng(0).normal(np.repeat([[4, 4, 1], [4, 1, 4], [1, 1, 1]], 40, axis=0), 0.3)
    cells = anndata.AnnData(values, var=pd.DataFrame(index=["CD3", "CD4", "CD8"]))
    cells.obs["gate"] = np.repeat(list("abc"), 40)
    table = candidates(cells, {"CD4 T": "CD3+ CD4+ CD8-", "CD8 T": "CD3+ CD4- CD8+"}, key="gate")
    assert (best(table)["a"], best(table)["b"]) == ("CD4 T", "CD8 T") and table["genes_for"].iloc[-1] == []


def test_the_built_in_table_names_published_clusters_of_blood():
    cells = sc.datasets.pbmc68k_reduced()
    names = best(candidates(cells, key="bulk_labels", tissue="blood"))
    words = {"CD19+ B": "B cell", "CD56+ NK": "killer", "CD14+ Monocyte": "monocyte", "Dendritic": "dendritic"}
    assert all(word in names[cluster] for cluster, word in words.items()), names


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"key": "leiden"}, "`key` names 'leiden'"),
        ({"n_names": 0}, "`n_names` is 0"),
        ({"n_genes": 1.5}, "`n_genes` is 1.5"),
        ({"layer": "counts"}, "needs log-normalised expression"),
        ({"tissue": "lung"}, "`tissue` narrows"),
        ({"markers": None}, "`markers` is"),
    ],
)
def test_bad_arguments_are_refused(named, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        candidates(named, **{"markers": MARKERS} | arguments)
