"""What markers and a reference both do."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
import scipy.sparse as sp

import scap_scanpy
from tests.scanpy.cells import assert_refused, categories, connect, no_warning
from tests.scanpy.genes.tissue import N_GENES, TYPES, names, study, truth, with_components


@pytest.mark.parametrize("graph", ["own", "stored", "alone"])
def test_the_types_are_named_and_the_expression_is_left_as_it_was(query, knowledge, graph):
    before, how = query.X.copy(), {}
    if graph != "own":
        connect(query)
    if graph == "alone":
        how = {"adjacency": query.obsp["connectivities"]}
    with no_warning():
        sc.tl.scap(query, **knowledge, **how)
    assert list(query.obs["scap"]) == truth(query)
    assert (before != query.X).nnz == 0


@pytest.mark.parametrize("types", [["B", "T", "Mono"], ["T"]])
def test_an_absent_type_gets_no_cells(knowledge, types):
    query = study(3, types)
    sc.tl.scap(query, **knowledge)
    assert list(query.obs["scap"]) == truth(query)
    assert set(categories(query)) == set(types)


def test_types_in_very_unequal_shares_are_named(knowledge):
    query = study(3, size=[300, 20, 20, 20])
    assert names(query, **knowledge) == truth(query)


def test_a_type_that_nothing_describes_is_new_and_first_worth_labelling(knowledge):
    query = study(3, TYPES)
    sc.tl.scap(query, **knowledge)
    assert list(query.obs["scap"]) == truth(query, Ery="new_0")
    asked = scap_scanpy.worth_labelling(query, 1).index[0]
    assert query.obs["kind"][asked] == "Ery"
    assert names(query, labels={asked: "Ery"}, **knowledge) == truth(query)


def test_without_discovery_every_cell_gets_a_described_type(knowledge):
    query = study(3, TYPES)
    found = names(query, discover=False, **knowledge)
    assert found[:200] == truth(query)[:200]
    assert set(found[200:]) <= set(TYPES[:4])


def test_labels_outrank_the_genes(query, knowledge):
    labels = dict.fromkeys(query.obs_names[50:55], "Treg") | {query.obs_names[0]: "NK"}
    sc.tl.scap(query, labels=labels, **knowledge)
    assert query.obs["scap"][list(labels)].to_dict() == labels
    assert list(query.obs["scap"][50:]) == truth(query, T="Treg")[50:]
    assert not set(scap_scanpy.worth_labelling(query, 1000).index) & set(labels)


def test_hints_add_a_type_that_the_genes_do_not_describe(knowledge):
    query = study(3, TYPES)
    assert names(query, hints=dict.fromkeys(query.obs_names[200:], "Ery"), **knowledge) == truth(query)


def test_a_type_has_one_name_across_batches(knowledge):
    query = with_components(sc.concat([study(3), study(4)], label="sample"))
    assert names(query, batch_key="sample", **knowledge) == truth(query)


def test_only_the_chosen_groups_are_named(query, knowledge):
    query.obs["half"] = pd.Categorical(np.repeat(["a", "b"], 100))
    found = names(query, restrict_to=("half", ["b"]), **knowledge)
    assert found == ["a"] * 100 + ["b,NK"] * 50 + ["b,Mono"] * 50


def test_the_result_survives_h5ad(query, knowledge, tmp_path):
    sc.tl.scap(query, **knowledge)
    query.write_h5ad(tmp_path / "named.h5ad")
    back = sc.read_h5ad(tmp_path / "named.h5ad")
    assert list(back.obs["scap"]) == truth(query)
    assert back.uns["scap"]["genes"]["expression"] == "adata.X"


def test_a_handful_of_cells_gets_a_warning(query, knowledge):
    with pytest.warns(UserWarning, match="only 20 cells"):
        names(query[::10].copy(), **knowledge)


def test_the_direct_affinity_is_refused(query, knowledge):
    assert_refused(query, "only used by affinity='walk'", affinity="direct", **knowledge)


@pytest.mark.integration
def test_sparse_cells_are_never_made_dense(knowledge):
    few, n_genes = study(3, size=200), 20_000
    names(few[::10].copy(), **knowledge)  # What compiling takes is not counted.
    wide = sc.AnnData(
        sp.hstack([few.X, sp.csr_matrix((few.n_obs, n_genes - N_GENES), dtype=np.float32)], "csr"),
        few.obs,
        pd.DataFrame(index=[*few.var_names, *(f"silent{number}" for number in range(N_GENES, n_genes))]),
        obsm=dict(few.obsm),
    )
    tracemalloc.start()
    try:
        found = names(wide, **knowledge)
        if "reference" in knowledge:
            scap_scanpy.make_reference(wide, "kind")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found == truth(few)
    assert peak < 4 * few.n_obs * n_genes / 3
