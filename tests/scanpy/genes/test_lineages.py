"""A query or an atlas that holds a single lineage."""

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
import scipy.sparse as sp
from anndata import AnnData

from scap_scanpy import make_reference
from scap_scanpy._genes.reference import PERFECT_PRIOR, ReferenceModel, _marker_strengths, _usual
from scap_scanpy._input.expression import read_expression
from scap_scanpy._output.reference import read_reference
from tests.scanpy.genes.tissue import GENES, N_GENES, names, truth, with_components

LYMPHOID, MYELOID, T_CELL = np.r_[0:20], np.r_[20:60], np.r_[60:90]
RAISED = {
    "CD4": np.r_[LYMPHOID, T_CELL, 90:93],
    "CD8": np.r_[LYMPHOID, T_CELL, 93:96],
    "B": np.r_[LYMPHOID, 100:130],
    "Mono": np.r_[MYELOID, 130:150],
    "DC": np.r_[MYELOID, 150:170],
}


def study(seed, types, bias=0.3, treated=False):
    """Relatives share raised genes. `bias` is the deviation of the log of how well the study detects each gene."""
    rng = np.random.default_rng(seed)
    cells = np.repeat(types, 80)
    rates = np.tile(
        np.r_[np.full(170, 0.05), np.random.default_rng(0).lognormal(-1, 1, N_GENES - 170)], (len(cells), 1)
    )
    for name in types:
        rates[np.ix_(cells == name, RAISED[name])] = 3
    if treated:  # All cells respond, and CD4 cells with more genes than the rest.
        rates[:, 170:200] += 5
        rates[cells == "CD4", 200:230] += 5
        rates[np.ix_(cells == "CD4", T_CELL[:20])] = 0.05
    counts = rng.poisson(rates * rng.lognormal(0, bias, N_GENES))
    obs = pd.DataFrame({"kind": cells}, np.arange(len(cells)).astype(str))
    adata = AnnData(sp.csr_matrix(counts, dtype=np.float32), obs, pd.DataFrame(index=GENES))
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    return with_components(adata)


def test_a_lineage_on_its_own_does_not_take_the_name_of_a_distant_relative():
    reference = make_reference(study(1, ["CD4", "Mono", "DC"]), "kind")
    with pytest.warns(UserWarning, match="No cells fit"):
        assert set(names(study(2, ["B"]), reference=reference)) == {"0"}


def test_a_lineage_on_its_own_is_named_by_an_atlas_that_has_it():
    assert set(names(study(2, ["B"]), reference=make_reference(study(1, list(RAISED)), "kind"))) == {"B"}


TOO_CLOSE = pytest.mark.xfail(reason="A relative that shares two thirds of its raised genes passes.", strict=True)


@pytest.mark.parametrize(("lacking", "relative"), [("B", "CD8"), pytest.param("Mono", "DC", marks=TOO_CLOSE)])
def test_a_type_that_the_atlas_lacks_does_not_take_the_unused_name_of_a_relative(lacking, relative):
    shared = [kind for kind in RAISED if kind not in (lacking, relative)]
    query = study(2, [*shared, lacking])
    found = np.array(names(query, reference=make_reference(study(1, [*shared, relative]), "kind")))
    assert set(found[query.obs["kind"] == lacking]) == {"new_0"}


@pytest.mark.parametrize(("lacking", "relative", "seed"), [("Mono", "DC", 1), ("DC", "Mono", 3), ("Mono", "DC", 5)])
def test_a_relative_that_passes_but_raises_other_genes_is_doubted(lacking, relative, seed):
    shared = ["CD4", "CD8", "B"]
    query = study(seed + 1, [*shared, lacking])
    sc.tl.scap(query, reference=make_reference(study(seed, [*shared, relative]), "kind"))
    confidence = query.obs.groupby("kind", observed=True)["scap_confidence"].median()
    assert confidence[lacking] < 0.8
    assert confidence["B"] > 0.9


@pytest.mark.parametrize("others", [[], ["Mono"]])
def test_an_atlas_of_subtypes_names_them_in_a_study_that_differs_more_than_they_do(others):
    query = study(2, ["CD4", "CD8", *others], bias=0.7)
    found = names(query, reference=make_reference(study(1, ["CD4", "CD8"], bias=0.7), "kind"))
    assert np.mean(np.array(found) == truth(query, Mono="new_0")) > 0.9


def test_a_type_is_judged_within_its_batch_unless_the_batch_has_nothing_else():
    """The second batch is treated, and its CD4 cells form a group of their own."""
    reference = read_reference(make_reference(study(1, list(RAISED)), "kind"))
    query = sc.concat([study(2, ["CD4", "B", "Mono"]), study(3, ["CD4", "B", "Mono"], treated=True)], index_unique="-")
    expression = read_expression(query, np.arange(query.n_obs), "reference", None, None, None)
    groups = np.repeat([0, 1, 2, 3, 1, 2], 80)
    types = reference.types.categories.get_indexer(["CD4", "B", "Mono", "CD4"])

    def fit_of_second_cd4(batches):
        return ReferenceModel.of(reference, expression, batches).evidence().fit(groups, types)[groups == 3].mean()

    assert fit_of_second_cd4(None) < 0.5
    assert fit_of_second_cd4(np.repeat([0, 1], 240)) > 0.5
    assert fit_of_second_cd4((groups == 3).astype(int)) < 0.5


def test_only_other_types_lower_the_match_that_is_expected():
    alone, beside_one = _usual(np.array([0.4, 0.5]), np.array([[0, 0], [0, 1]]))
    assert alone == 1
    assert beside_one == pytest.approx((0.5**3 + PERFECT_PRIOR) / (0.5**2 + PERFECT_PRIOR))


def test_a_gene_that_is_switched_on_is_a_stronger_marker_than_one_that_is_high_everywhere():
    strengths = _marker_strengths(np.array([1.0, 1, -1, 3]), np.array([1.0, 4, 1, 2]))
    assert strengths == pytest.approx([1, 0.25, 0, 2], abs=1e-5)
