"""Genes that are padded with zeros, numbered, or there twice."""

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
import scipy.sparse as sp

from scap_scanpy import make_reference
from scap_scanpy._input import expression, matrices
from scap_scanpy._input.gene_names import Genes
from scap_scanpy._input.unmeasured import padded_genes
from tests.scanpy.cells import assert_refused, no_warning
from tests.scanpy.genes.tissue import GENES, IDS, MARKERS, N_GENES, names, study, truth

NUMBERS = [str(number) for number in range(N_GENES)]
KEPT = np.arange(N_GENES) % 3 > 0


def zeroed(adata, layout=sp.csr_matrix):
    adata = adata.copy()
    adata.X = layout(adata.X.toarray() * KEPT)
    return adata


def with_stored_zeros(values):
    matrix = sp.csr_matrix(values + 1)
    matrix.data -= 1
    return matrix


def assert_same_reference(one, other):
    assert list(one.var_names) == list(other.var_names)
    np.testing.assert_allclose(one.varm["profiles"], other.varm["profiles"], atol=1e-4)
    np.testing.assert_allclose(one.X.toarray(), other.X.toarray(), atol=1e-4)


@pytest.mark.filterwarnings("ignore:.*genes in `markers`")
@pytest.mark.parametrize("layout", [sp.csr_matrix, np.asarray, with_stored_zeros])
@pytest.mark.many_cases
def test_genes_of_zeros_give_the_answer_without_them(query, knowledge, layout):
    padded, dropped = zeroed(query, layout), query[:, KEPT].copy()
    for adata in (padded, dropped):
        sc.tl.scap(adata, **knowledge)
    np.testing.assert_allclose(padded.obsm["scap_probabilities"], dropped.obsm["scap_probabilities"], atol=1e-4)
    np.testing.assert_equal(padded.uns["scap"]["genes"], dropped.uns["scap"]["genes"])


def test_a_type_with_a_marker_of_zeros_is_pointed_out(query):
    with pytest.warns(UserWarning, match="'Gene0'.*'B'"):
        sc.tl.scap(zeroed(query), markers=MARKERS)


def test_genes_of_zeros_stay_out_of_a_reference(atlas):
    assert_same_reference(make_reference(zeroed(atlas), "kind"), make_reference(atlas[:, KEPT].copy(), "kind"))


def test_one_cell_shows_that_a_gene_was_measured_even_if_it_is_not_clustered(query, monkeypatch):
    monkeypatch.setattr(matrices, "N_SAMPLED", 10)
    query = zeroed(query, np.asarray)
    query.X[1, 0] = 0.5
    genes = expression.read_expression(query, np.arange(100, 200), "markers", None, None, None).genes
    assert list(genes.find(["Gene0", "Gene3"])) == [0, -1]


def test_genes_that_one_sample_lacks_are_left_out_or_pointed_out():
    samples = [study(1), study(2)]
    samples[1] = samples[1][:, KEPT & (samples[1].X.getnnz(axis=0) > 0)]
    outer, inner = (anndata.concat(samples, join=join, label="sample") for join in ("outer", "inner"))
    outer = outer[:, GENES]
    with pytest.warns(UserWarning, match=r"13\d of the \d+ genes are zero in a whole batch.*200 cells"):
        reference = make_reference(outer, "kind", batch_key="sample")
    with no_warning():
        expected = make_reference(inner, "kind", batch_key="sample")
    assert_same_reference(reference, expected)
    with pytest.warns(UserWarning, match=r"'1' in obs\['sample'\].*batch_key='sample'"):
        make_reference(outer, "kind")


def test_the_warning_of_padded_genes_is_kept_with_the_result():
    outer = anndata.concat([study(1), zeroed(study(2))], label="sample", index_unique="-")
    sc.pp.pca(outer, 20)
    with pytest.warns(UserWarning) as warned:
        sc.tl.scap(outer, markers=MARKERS, batch_key="sample")
    kept = outer.uns["scap"]["findings"]
    assert list(kept["message"]) == [str(one.message) for one in warned]
    assert kept["kind"][0] == "padded_sample" and "genes are zero in a whole batch" in kept["message"][0]


def test_a_sample_of_another_type_is_not_taken_for_padded():
    rng = np.random.default_rng(0)
    counts = rng.poisson(100 * rng.lognormal(0, 2, (2, 2000)).clip(max=5))
    counts[counts < 3] = 0  # As `filter_genes` does, before the samples are joined.
    assert np.count_nonzero(counts == 0) > 50
    assert not padded_genes(counts).any()


@pytest.mark.parametrize("column", ["feature_name", "_index", "features", "Gene", "gene_symbols"])
def test_the_symbols_of_numbered_genes_are_found(atlas, query, reference, column):
    atlas.var = pd.DataFrame({"name": NUMBERS, column: pd.Categorical(GENES)}, NUMBERS)
    query = query[:, ::-1].copy()
    query.var = pd.DataFrame({column: GENES[::-1]}, NUMBERS)
    made = make_reference(atlas, "kind")
    assert_same_reference(made, reference)
    assert names(query, reference=made) == truth(query)


def test_ids_serve_where_numbered_genes_have_no_symbols(atlas, query):
    atlas.var = pd.DataFrame({"feature_id": IDS}, NUMBERS)
    query.var_names = IDS
    reference = make_reference(atlas, "kind")
    assert set(reference.var_names) <= set(IDS)
    assert names(query, reference=reference) == truth(query)


def test_numbers_alone_are_refused(atlas, query, reference):
    numbered = reference.copy()
    numbered.var_names = NUMBERS[: reference.n_vars]
    atlas.var_names = NUMBERS
    assert_refused(query, "`reference` has numbers for genes.*`gene_symbols`", reference=numbered)
    assert_refused(atlas, "`adata.X` are numbered.*`gene_symbols`", reference=reference)
    with pytest.raises(ValueError, match=r"`make_reference` .* are numbered.*`gene_symbols`"):
        make_reference(atlas, "kind")


def test_a_stray_number_is_not_stored_as_a_gene(atlas, reference):
    atlas.var_names = ["43891", *GENES[1:]]
    assert set(make_reference(atlas, "kind").var_names) == set(reference.var_names) - {GENES[0]}


@pytest.mark.parametrize("column", [None, "mine"])
def test_a_numbered_raw_gives_way_to_named_genes(query, knowledge, column):
    query.raw = anndata.AnnData(query.X[:, ::-1])
    if column:  # Numbered anew after a subset, so that a number means another gene than in `raw`.
        query = query[:, :300].copy()
        query.var = pd.DataFrame({column: GENES[:300]}, NUMBERS[:300])
    assert names(query, gene_symbols=column, **knowledge) == truth(query)


def with_empty_copies(adata, stray):
    """Each gene follows a copy of itself that has this value in one cell, and is zero elsewhere."""
    empty = sp.lil_matrix(adata.shape, dtype=np.float32)
    empty[0] = stray
    var = pd.DataFrame(index=anndata.utils.make_index_unique(pd.Index(GENES * 2)))
    return anndata.AnnData(sp.hstack([empty, adata.X], "csr"), adata.obs, var, obsm=dict(adata.obsm))


@pytest.mark.parametrize("stray", [0, 0.5])
def test_the_copy_that_is_expressed_has_the_name(atlas, query, knowledge, stray):
    assert names(with_empty_copies(query, stray), **knowledge) == truth(query)
    assert names(query, reference=make_reference(with_empty_copies(atlas, stray), "kind")) == truth(query)


@pytest.mark.parametrize(
    ("var_names", "name", "column"),
    [
        (["TBCE", "TBCE-1"], "TBCE", 1),
        (["CD3D", "TBCE-1"], "TBCE", 1),
        (["CD3D", "TBCE.1"], "TBCE", 1),
        (["CD45", "CD45.1"], "CD45", 0),
        (["NKX2-1", "NKX2-2"], "NKX2", -1),
        (["NKX2-1", "NKX2-1-1"], "NKX2-1", 1),
        (["HLA", "HLA-A"], "HLA", 0),
    ],
)
def test_renamed_copies_are_told_from_other_genes(var_names, name, column):
    assert Genes.of(pd.DataFrame(index=var_names), totals=np.array([1, 9])).find([name]) == [column]


def test_an_antibody_does_not_take_the_name_of_its_gene():
    var = pd.DataFrame({"feature_types": ["Gene Expression", "Antibody Capture"]}, ["CD4", "CD4-1"])
    assert list(Genes.of(var, totals=np.array([1, 9])).find(["CD4", "CD4-1"])) == [0, 1]
