"""A sample that is named from the built-in table, and then split by it."""

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
import scipy.sparse as sp
from anndata import AnnData

from scap_scanpy import assign, builtin_markers, candidates, make_reference, methods_text, split, summary
from scap_scanpy._input.parents import ancestors
from tests.scanpy.cells import no_warning
from tests.scanpy.genes.tissue import with_components

TABLE = builtin_markers()
PARENTS = dict(TABLE.dropna(subset="parent")[["cell_type", "parent"]].to_numpy())
TERMS = dict(TABLE[["cell_type", "ontology_term_id"]].to_numpy())
T_CELLS = ["regulatory T cell", "effector memory CD8 T cell"]
BREAST = [*T_CELLS, "macrophage", "plasma cell", "fibroblast", "endothelial cell", "luminal progenitor cell"]
SIZE = 40


def genes_of(cell_type):
    rows = TABLE[TABLE["cell_type"].isin([cell_type, *ancestors(cell_type, PARENTS)])]
    signs = rows.groupby("gene", sort=False)["sign"].min()
    return list(signs.index[signs > 0])


def sample(types, extra=None):
    """Each type has its markers raised. `extra` raises more genes in the first half of a type's cells."""
    genes, kinds = pd.Index(TABLE["gene"].unique()), np.repeat(types, SIZE)
    raised = np.repeat([genes.isin(genes_of(kind)) for kind in types], SIZE, axis=0)
    for kind, more in (extra or {}).items():
        raised[np.flatnonzero(kinds == kind)[: SIZE // 2]] |= genes.isin(more)
    counts = np.random.default_rng(0).poisson(np.where(raised, 3, 0.03)).astype(np.float32)
    cells = AnnData(counts, pd.DataFrame({"kind": kinds}, np.arange(len(kinds)).astype(str)), pd.DataFrame(index=genes))
    cells.X = sc.pp.normalize_total(cells, target_sum=1e3, inplace=False)["X"]
    sc.pp.log1p(cells)
    cells.X = sp.csr_matrix(cells.X)
    return with_components(cells)


@pytest.fixture(scope="module")
def _breast():
    return sc.tl.scap(sample(BREAST), markers="builtin", copy=True)


@pytest.fixture
def breast(_breast):
    return _breast.copy()


def names_of(cells, kind):
    return set(cells.obs["scap"][cells.obs["kind"] == kind])


def test_each_type_gets_the_finest_name_that_its_genes_bear_and_that_names_term(breast):
    assert list(breast.obs["scap"]) == list(breast.obs["kind"])
    assert list(breast.obs["scap_ontology_term_id"]) == list(breast.obs["kind"].map(TERMS))
    assert list(candidates(breast, n_names=1)["name"]) == list(breast.obs["scap"].cat.categories)


def test_the_summary_puts_a_subtypes_genes_first_and_only_relatives_near(breast):
    table = summary(breast, n_genes=5)
    assert set(table["genes_for"]["regulatory T cell"]).isdisjoint(genes_of("CD4 T cell"))
    assert table["runner_up"]["regulatory T cell"] == T_CELLS[1] and table["runner_up"]["fibroblast"] is None
    assert not table[["genes_missing", "genes_unexpected"]].map(len).any(axis=None)


def test_a_users_lists_join_the_table_and_replace_a_type_of_their_name():
    own = {"tumour": genes_of("podocyte")[:1] + genes_of("melanocyte")[:2], "Fibroblast": ["LUM", "DCN"]}
    cells = sample(BREAST, {"luminal progenitor cell": own["tumour"]})
    cells.X = cells.X.toarray()
    cells.X[-SIZE : -SIZE // 2, cells.var_names.isin(genes_of("luminal progenitor cell"))] = 0
    sc.tl.scap(cells, markers=["builtin", own], use_rep="X")
    assert names_of(cells, "fibroblast") == {"Fibroblast"} and names_of(cells, "macrophage") == {"macrophage"}
    assert set(summary(cells)["genes_for"]["Fibroblast"]) == {"LUM", "DCN"}
    terms = dict(cells.obs[["scap", "scap_ontology_term_id"]].to_numpy())
    assert (terms["Fibroblast"], terms["tumour"]) == (TERMS["fibroblast"], "unknown")


def test_the_terms_pass_to_the_next_sample_and_unknown_is_no_term(breast):
    assign(breast, {"plasma cell": "mine"})
    following = sample(BREAST[::-1])
    sc.tl.scap(following, reference=make_reference(breast, "scap"))
    expected = following.obs["kind"].map(TERMS | {"plasma cell": "unknown"})
    assert list(following.obs["scap_ontology_term_id"]) == list(expected)


@pytest.mark.parametrize("name", ["T cell", "T", "my cells"])
def test_a_split_finds_the_subtypes_and_no_other_lineage(name):
    cells = sample(BREAST, {T_CELLS[0]: genes_of("pancreatic beta cell")})
    sc.tl.scap(cells, markers="builtin", tissue="breast")
    assign(cells, dict.fromkeys(names_of(cells, T_CELLS[0]) | names_of(cells, T_CELLS[1]), name))
    with no_warning():
        split(cells, name, markers="builtin")
    assert list(cells.obs["scap"]) == list(cells.obs["kind"])
    assert list(cells.obs["scap_ontology_term_id"]) == list(cells.obs["kind"].map(TERMS))
    assert not summary(cells)["genes_missing"][T_CELLS].map(len).any()
    assert methods_text(cells).count("built-in marker genes") == 2


@pytest.mark.parametrize("tissue", [None, "blood", "eye"])
def test_a_split_finds_a_subtype_of_another_organ_only_if_asked(breast, tissue):
    breast.X = sample(BREAST, {"fibroblast": genes_of("keratocyte")}).X
    split(breast, "fibroblast", markers="builtin", tissue=tissue, use_rep="X", n_clusters=2)
    assert ("keratocyte" in names_of(breast, "fibroblast")) == (tissue == "eye")


def test_a_type_with_no_subtypes_is_held_against_its_siblings_or_stays(breast):
    assign(breast, {T_CELLS[0]: "Th17"}, terms={"Th17": TERMS["T-helper 17 cell"]})
    split(breast, "Th17", markers="builtin")
    assert names_of(breast, T_CELLS[0]) == {T_CELLS[0]}
    with pytest.warns(UserWarning, match="no parts that stand apart"):
        split(breast, "plasma cell", markers="builtin")
    assert names_of(breast, "plasma cell") == {"plasma cell"}


def test_a_split_of_a_cluster_that_the_table_does_not_know_says_so(breast):
    assign(breast, dict.fromkeys(["macrophage", "fibroblast"], "stroma"))
    with pytest.warns(UserWarning, match="'stroma' is no type of `markers`"):
        split(breast, "stroma", markers="builtin")
    assert list(breast.obs["scap"]) == list(breast.obs["kind"])
