"""Markers on a panel of proteins."""

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from anndata import AnnData

from tests.scanpy.cells import assert_refused, no_warning
from tests.scanpy.genes.tissue import MARKERS, names, truth

CHANNELS = ["CD45", "CD3", "CD4", "CD8", "CD19", "CD56"]
POSITIVE = {
    "CD4 T": ["CD45", "CD3", "CD4"],
    "CD8 T": ["CD45", "CD3", "CD8"],
    "other T": ["CD45", "CD3"],
    "B": ["CD45", "CD19"],
}
GATES = {"CD4 T": "CD3+ CD4+ CD8-", "CD8 T": "CD3+ CD4- CD8+", "other T": "CD3+ CD4- CD8-", "B": "CD19+ CD3-"}


@pytest.fixture
def flow():
    """Values as after arcsinh. All cells have CD45, and none has CD56."""
    kinds = np.repeat(list(POSITIVE), [120, 60, 30, 50])
    positive = np.array([np.isin(CHANNELS, POSITIVE[kind]) for kind in kinds])
    values = np.random.default_rng(0).normal(np.where(positive, 4, 1), 0.3).astype(np.float32)
    obs = pd.DataFrame({"kind": pd.Categorical(kinds)}, np.arange(len(kinds)).astype(str))
    return AnnData(values, obs, pd.DataFrame(index=CHANNELS), obsm={"X_pca": values.copy()})


SCALES = {
    "arcsinh": lambda values: values,
    "z-scores": lambda values: (values - values.mean(axis=0)) / values.std(axis=0),
    "a scale per channel": lambda values: values * [1, 100, 0.01, 5, 1e4, 1] - [0, 7, 0, 300, 0, 0],
    "whole numbers": lambda values: np.rint(values * 200).astype(int),
    "intensities": lambda values: 150 * np.sinh(values),
}


@pytest.mark.parametrize("scale", SCALES)
def test_gates_name_cells_on_any_scale(flow, scale):
    flow.X = SCALES[scale](flow.X)
    before = flow.X.copy()
    with no_warning():
        assert names(flow, markers=GATES, use_rep="X_pca") == truth(flow)
    np.testing.assert_array_equal(flow.X, before)


def test_cells_outside_all_gates_are_new(flow):
    gates = {kind: GATES[kind] for kind in ("CD4 T", "other T", "B")}
    assert names(flow, markers=gates) == truth(flow, **{"CD8 T": "new_0"})


def test_a_channel_that_all_cells_have_or_none_is_not_split(flow):
    gates = {kind: f"CD45+ CD56- {gate}" for kind, gate in GATES.items()} | {"NK": "CD56+"}
    with no_warning():
        assert names(flow, markers=gates) == truth(flow)


def test_such_a_channel_is_pointed_out_where_scaling_hides_which_it_is(flow):
    sc.pp.scale(flow)
    with pytest.warns(UserWarning, match="gates on 'CD56', where the cells do not fall into"):
        names(flow, markers=GATES | {"NK": "CD56+"})


def test_the_gates_come_from_all_cells_where_only_some_are_named(flow):
    flow.obs["lineage"] = pd.Categorical(np.where(flow.obs["kind"] == "B", "b", "t"))
    with no_warning():
        found = names(flow, markers=GATES, restrict_to=("lineage", ["t"]))
    assert found == ["b" if kind == "B" else f"t,{kind}" for kind in truth(flow)]


def test_a_panel_is_read_from_x_before_raw(flow):
    flow.raw = AnnData(np.sinh(flow.X), var=flow.var)
    sc.tl.scap(flow, markers=GATES)
    assert flow.uns["scap"]["genes"]["expression"] == "adata.X"


def test_a_missing_value_in_a_gated_channel_is_refused(flow):
    flow.X[3, 1] = np.nan
    assert_refused(flow, "`adata.X` holds NaN", markers=GATES)


def test_scaled_genes_of_a_targeted_panel_are_not_taken_for_proteins(query):
    targeted = query[:, :200].copy()
    targeted.X = sc.pp.scale(targeted.X.toarray())
    assert_refused(targeted, "negative values, as scaled", markers=MARKERS)
