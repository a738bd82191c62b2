"""Samples that were prepared apart and then joined get the right answer, or a warning that names the cause."""

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
import scipy.sparse as sp

from scap_scanpy import _tool, make_reference
from scap_scanpy._input.expression import read_expression
from tests.scanpy.cells import assert_refused, no_warning
from tests.scanpy.genes.tissue import MARKERS, N_GENES, N_RAISED, TYPES, names, study, truth

pytestmark = pytest.mark.integration

OF_FOUR = {kind: MARKERS[kind] for kind in TYPES[:4]}


class Started(Exception):
    pass


def said(adata, monkeypatch, **arguments):
    """Return the one warning that comes before the clustering starts."""

    def start(*_, **__):
        raise Started

    monkeypatch.setattr(_tool, "cluster", start)
    with pytest.warns(UserWarning) as caught, pytest.raises(Started):
        sc.tl.scap(adata, **arguments)
    (message,) = (str(one.message) for one in caught if one.category is UserWarning)
    return message


def with_pca(adata):
    sc.pp.pca(adata, n_comps=30)
    return adata


def with_graph(adata):
    sc.pp.neighbors(adata, use_rep="X_pca", transformer="sklearn")
    return adata


def joined(samples, **how):
    return anndata.concat(samples, **{"label": "sample"} | how)


def shuffled(adata):
    return adata[np.random.default_rng(0).permutation(adata.n_obs)].copy()


def unnamed(adata):
    del adata.obs["sample"]
    return adata


def without(adata, attribute):
    delattr(adata, attribute)
    return adata


def expression_of(adata, **how):
    return read_expression(adata, np.arange(adata.n_obs), "markers", how.get("layer"), None, None)


def values_of(adata, **how):
    return sp.vstack([block for _, block in expression_of(adata, **how).blocks()]).toarray()


@pytest.fixture(scope="module")
def _samples():
    return [with_graph(with_pca(study(seed, size=size))) for seed, size in ((1, 50), (2, 80), (3, 30))]


@pytest.fixture
def samples(_samples):
    return [sample.copy() for sample in _samples]


STACKED = {
    "three samples": lambda both: both,
    "no column": unnamed,
    "shuffled": shuffled,
    "some cells dropped": lambda both: both[np.arange(both.n_obs) % 20 > 0].copy(),
    "one graph of them": with_graph,
}


@pytest.mark.parametrize("form", STACKED)
def test_stacked_pcas_are_pointed_out(samples, monkeypatch, form):
    message = said(STACKED[form](joined(samples)), monkeypatch)
    assert "a PCA of their own" in message
    assert ("obs['sample']" in message) == (form != "no column")


def test_stacked_pcas_are_found_under_any_key_and_kept_with_the_result(samples):
    both = joined(samples)
    both.obsm["mine"] = pd.DataFrame(both.obsm.pop("X_pca"), both.obs_names)
    with pytest.warns(UserWarning, match="`sc.pp.pca`"):
        sc.tl.scap(both, use_rep="mine")
    assert list(both.uns["scap"]["findings"]["kind"]) == ["stacked_pcas"]


def centred_by_sample(samples):
    for sample in samples:
        sample.X = sample.X.toarray() - sample.X.toarray().mean(axis=0)
    return with_pca(joined(samples))


def projected(samples):
    first, second, _ = samples
    second.obsm["X_pca"] = (second.X.toarray() - first.X.toarray().mean(axis=0)) @ first.varm["PCs"]
    return joined([first, second])


ONE_PCA = {
    "of all": lambda samples: with_pca(joined(samples)),
    "one sample holds nearly all": lambda samples: with_pca(joined([samples[1], samples[0][:31]])),
    "centred by sample": centred_by_sample,
    "one projected on the other": projected,
    "a graph of all": lambda samples: with_graph(with_pca(joined(samples))),
}


@pytest.mark.parametrize("form", ONE_PCA)
def test_one_pca_gets_no_warning(samples, form):
    both = ONE_PCA[form](samples)
    with no_warning():
        sc.tl.scap(both)


def side_by_side(samples, **how):
    """One PCA of all, but a graph for each. The samples differ only by chance."""
    whole = with_pca(samples[1])
    return joined([with_graph(whole[start::3].copy()) for start in range(3)], pairwise=True, **how)


GRAPHS = {
    "three samples": side_by_side,
    "no column": lambda samples: unnamed(side_by_side(samples)),
    "shuffled": lambda samples: shuffled(side_by_side(samples)),
    "with their record": lambda samples: side_by_side(samples, uns_merge="first"),
    "no embedding": lambda samples: without(side_by_side(samples), "obsm"),
}


@pytest.mark.parametrize("form", GRAPHS)
def test_graphs_side_by_side_are_pointed_out(samples, monkeypatch, form):
    assert "No edge of the graph" in said(GRAPHS[form](samples), monkeypatch)


def test_with_batch_key_those_graphs_are_replaced(samples):
    both = side_by_side(samples)
    with no_warning():
        assert names(both, labels=both.obs["kind"].where(both.obs["sample"] == "0"), batch_key="sample") == truth(both)


def test_types_with_no_edge_between_them_get_no_warning():
    rng, kinds = np.random.default_rng(0), np.arange(3).repeat(60)
    adata = anndata.AnnData(obs={"kind": pd.Categorical(kinds)})
    adata.obsm["X_pca"] = 20 * np.eye(8)[kinds] + rng.normal(size=(180, 8))
    del with_graph(adata).uns["neighbors"]
    assert adata.obsp["connectivities"][:60, 60:].nnz == 0
    with no_warning():
        sc.tl.scap(adata)


PADDED = {
    "a column": (lambda both: both, "batch_key='sample'"),
    "shuffled": (shuffled, "batch_key='sample'"),
    "a column of text": (lambda both: anndata.AnnData(both.X, both.obs.astype(str), both.var, obsm=both.obsm), "'1'"),
    "no column": (unnamed, "around row .* as `batch_key`"),
}


@pytest.mark.parametrize("form", PADDED)
def test_a_padded_sample_is_pointed_out_without_batch_key(form):
    change, remedy = PADDED[form]
    second = study(2, size=150)[:, np.arange(N_GENES) < 250]
    both = change(joined([study(1, size=150), second], join="outer"))
    with pytest.warns(UserWarning, match=f"(?=.*join='outer').*{remedy}"):
        expression_of(both)


def renormalised(adata, factor):
    adata.X = (factor * adata.X.expm1()).log1p()
    return adata


@pytest.mark.parametrize("arrange", [lambda both: both, shuffled, unnamed, lambda both: unnamed(shuffled(both))])
@pytest.mark.parametrize("factor", [100, 0.1])
def test_different_totals_are_evened_out_and_pointed_out(samples, arrange, factor):
    even = values_of(arrange(joined(samples)))
    uneven = arrange(joined([renormalised(samples[0], factor), *samples[1:]]))
    before = uneven.X.copy()
    with pytest.warns(UserWarning, match="not normalised alike.*`sc.pp.normalize_total`"):
        np.testing.assert_allclose(values_of(uneven), even, rtol=1e-3)
    assert (before != uneven.X).nnz == 0


def test_an_atlas_with_different_totals_gives_the_same_reference(samples):
    expected = make_reference(joined(samples), "kind")
    with pytest.warns(UserWarning, match="not normalised alike"):
        made = make_reference(joined([renormalised(samples[0], 100), *samples[1:]]), "kind")
    np.testing.assert_allclose(made[:, expected.var_names].varm["profiles"], expected.varm["profiles"], atol=1e-3)


def test_a_sample_that_was_not_normalised_is_pointed_out(samples):
    samples[0].X = samples[0].layers["counts"].log1p()
    with pytest.warns(UserWarning, match=r"10,000 in .* in the cells of '0' in obs\['sample'\]"):
        expression_of(joined(samples))


def test_a_sample_with_another_base_is_pointed_out(samples):
    samples[0].X = samples[0].X / np.log(2)
    with pytest.warns(UserWarning, match="not normalised alike"):
        expression_of(joined(samples)[::4].copy())


def test_types_whose_totals_differ_over_some_genes_get_no_warning(samples):
    some = samples[1][:, (np.arange(N_GENES) < N_RAISED) | (np.arange(N_GENES) > N_GENES - 100)].copy()
    some.X = some.X.multiply(np.where(np.arange(some.n_vars) < N_RAISED, 2, 1)).tocsr()
    totals = pd.Series(np.ravel(some.X.expm1().sum(axis=1))).groupby(some.obs["kind"].to_numpy()).median()
    assert totals.max() > 3 * totals.min()
    with no_warning():
        expression_of(some)


def without_counts(adata):
    """Values that are no multiples of one count, as after a correction for gene length or ambient RNA."""
    adata.X = adata.layers["counts"].copy()
    adata.X.data *= np.random.default_rng(0).uniform(0.5, 1, adata.X.nnz)
    sc.pp.normalize_total(adata, target_sum=1e4)
    adata.X = adata.X.log1p()
    return adata


@pytest.mark.parametrize("change", [lambda adata: adata, lambda adata: adata[:, ::2].copy(), without_counts])
@pytest.mark.parametrize(("base", "recorded"), [(np.e, 10), (np.e, 2), (2, None), (10, None), (2, 10), (5, 5)])
def test_the_base_is_read_from_the_values(samples, change, base, recorded):
    adata = change(samples[0])
    expected = adata.X.expm1().toarray()
    adata.X = adata.X / np.log(base)
    adata.uns["log1p"] = {"base": recorded}
    with no_warning():
        np.testing.assert_allclose(values_of(adata), expected, rtol=1e-4)


def test_a_base_that_the_values_cannot_confirm_is_pointed_out_where_it_may_be_another_layers(samples):
    adata = without_counts(samples[0])[:, ::2].copy()
    adata.uns["log1p"] = {"base": 2}
    with pytest.warns(UserWarning, match="base 2.*another layer"):
        assert expression_of(adata).to_natural == np.log(2)
    with no_warning():
        expression_of(without(adata, "layers"))


def scaled(adata, **how):
    return anndata.AnnData(sc.pp.scale(adata.X.copy(), zero_center=False, **how), adata.obs, adata.var, obsm=adata.obsm)


SCALED = {
    "each sample by itself": lambda samples: joined([scaled(sample) for sample in samples]),
    "clipped": lambda samples: scaled(joined(samples), max_value=10),
    "and then a subset": lambda samples: scaled(joined(samples))[::2, ::2].copy(),
    "with no counts": lambda samples: scaled(without_counts(samples[0])),
}


@pytest.mark.parametrize("form", SCALED)
def test_scaled_genes_are_refused_with_no_record_of_it(samples, form):
    assert_refused(SCALED[form](samples), "scaled to unit variance", markers=OF_FOUR)
