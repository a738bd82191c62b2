"""`summary` and `sc.pl.scap_evidence` say why a cluster has its name."""

from pathlib import Path

import anndata
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
import scipy.sparse as sp
from anndata import AnnData
from matplotlib.collections import PatchCollection
from mudata import MuData

from scap_scanpy import assign, make_reference, split, summary
from tests.scanpy.cells import KINDS, no_warning
from tests.scanpy.genes.tissue import GENES, IDS, MARKERS, N_RAISED, TYPES, with_components
from tests.scanpy.genes.tissue import clean_study as study

LISTS = ["genes_for", "genes_missing", "genes_unexpected"]
RAISED = {kind: set(GENES[N_RAISED * k : N_RAISED * (k + 1)]) for k, kind in enumerate(TYPES)}
FLAWED = {"B": [*MARKERS["B"], GENES[10]], "T": [*MARKERS["T"], f"{GENES[100]}-"], "NK": MARKERS["NK"]}


@pytest.fixture(scope="module")
def _named():
    """The B cells lack their last marker, and the T cells show the one that should be absent."""
    cells = study(2)
    counts = cells.layers["counts"].toarray()
    counts[:50, 10] = 0
    counts[50:100, 100] = counts[150:, 100]
    cells.layers["counts"] = sp.csr_matrix(counts)
    cells.X = sp.csr_matrix(np.log1p(1e4 * counts / counts.sum(axis=1, keepdims=True)))
    sc.tl.scap(cells, markers=FLAWED)
    return cells


@pytest.fixture
def named(_named):
    """B, T and NK cells, and the monocytes as new."""
    return _named.copy()


@pytest.fixture
def unrated(named):
    """As a result that stored no ratings."""
    del named.uns["scap"]["ratings"]
    return named


@pytest.fixture
def relative():
    """The last 50 cells have half of the T cells' genes, and genes of their own. No label names them."""
    cells = study(2, ["B", "T", "NK", "Ery"])
    values = cells.X.toarray()
    values[150:, 30:45] = values[50:100, 30:45]
    cells.X = sp.csr_matrix(values)
    sc.tl.scap(with_components(cells), labels=cells.obs["kind"][:150])
    return cells


def test_there_is_a_row_per_cluster_with_the_figures_of_the_run(named):
    with no_warning():
        table = summary(named)
    assert list(table.index) == ["B", "T", "NK", "new_0"]
    assert list(table) == ["n_cells", "confidence", "support", "known", "runner_up", "cause", *LISTS]
    assert list(table["n_cells"]) == [50] * 4 and list(table["known"]) == [True, True, True, False]
    assert np.allclose(table["confidence"], named.obs.groupby("scap", observed=True)["scap_confidence"].mean())
    assert list(table["support"]) == list(named.uns["scap"]["support"])


@pytest.mark.parametrize("cells", ["named", "unrated"])
def test_after_markers_the_genes_are_those_that_were_listed(cells, request):
    table = summary(request.getfixturevalue(cells))
    assert {kind: set(table["genes_for"][kind]) for kind in FLAWED} == {kind: set(MARKERS[kind]) for kind in FLAWED}
    assert list(table["genes_missing"][:3]) == [[GENES[10]], [], []]
    assert list(table["genes_unexpected"][:3]) == [[], [GENES[100]], []]
    new = table.loc["new_0"]
    assert new["runner_up"] is None and new["genes_missing"] == new["genes_unexpected"] == []
    assert len(new["genes_for"]) == 10 and set(new["genes_for"]) <= RAISED["Mono"]


def test_the_lists_follow_the_ratings_that_the_run_stored(named):
    stored = named.uns["scap"]["ratings"]
    ratings = pd.DataFrame(stored["values"], named.uns["scap"]["clusters"], stored["genes"])
    assert summary(named)["genes_for"]["NK"] == list(ratings.loc["NK", MARKERS["NK"]].nlargest(3).index)
    ratings.loc["B", [GENES[10], GENES[0], MARKERS["T"][0]]] = 0.99, -0.1, 0.9
    stored["values"] = ratings.to_numpy()
    row = summary(named).loc["B"]
    assert row["genes_for"][0] == GENES[10] and GENES[0] not in row["genes_for"]
    assert row["genes_unexpected"] == MARKERS["T"][:1]


def test_a_subset_keeps_the_genes_of_the_whole(named):
    whole = summary(named)[LISTS]
    assert summary(named[named.obs["scap"].isin(["T", "NK"])])[LISTS].equals(whole.loc[["T", "NK"]])


def test_cells_named_one_by_one_are_rated_by_their_own_expression(named):
    assign(named, {"B": "other"})
    assign(named, "B", cells=named.obs_names[150:170])
    row = summary(named).loc["B"]
    assert set(row["genes_for"]).isdisjoint(MARKERS["B"]) and set(row["genes_missing"]) >= set(MARKERS["B"])


def test_a_corrected_name_is_held_against_its_own_type(named):
    assign(named, {"B": "NK", "NK": "killer"})
    table = summary(named)
    assert set(table["genes_missing"]["NK"]) == set(table["genes_for"]["killer"]) == set(MARKERS["NK"])


@pytest.mark.parametrize("by_split", [False, True])
def test_a_subtypes_marker_is_unexpected_only_among_its_siblings_and_comes_before_inherited_ones(by_split):
    cells = study(2)
    cells.X = cells.X.toarray()
    cells.X[50:150, 120:123] = 5
    cells.X[:50, 30] = cells.X[100:150, 31] = 7
    broad = {"B": MARKERS["B"], "Mono": MARKERS["Mono"], "killer": GENES[120:123]}
    subtypes = {"T": GENES[30:36], "NK": GENES[60:66]}
    if by_split:
        sc.tl.scap(cells, markers=broad)
        assign(cells, dict.fromkeys(cells.obs["scap"][50:150], "killer"))
        split(cells, "killer", markers={name: [*genes, *broad["killer"]] for name, genes in subtypes.items()})
    else:
        sc.tl.scap(cells, markers=broad | subtypes, parents=dict.fromkeys(subtypes, "killer"))
    table = summary(cells)
    assert (table["genes_unexpected"]["B"], table["genes_unexpected"]["NK"]) == ([], [GENES[31]])
    assert set(table["genes_for"]["NK"][:6]) == set(subtypes["NK"]) and not table["genes_missing"]["NK"]
    assert set(table["genes_for"]["NK"][6:]) == set(broad["killer"])


def test_a_marker_of_little_weight_is_listed_too(named):
    expected = summary(named)[LISTS].map(set)
    stored = named.uns["scap"]["signatures"]
    stored["weights"][:, np.isin(stored["genes"], [GENES[0], GENES[100], GENES[10]])] /= 10
    assert summary(named)[LISTS].map(set).equals(expected)


def test_the_marker_that_sets_a_cluster_apart_most_comes_first(unrated):
    values = unrated.X.toarray()
    values[:25, :2] = 0
    unrated.X = sp.csr_matrix(values)
    assert summary(unrated)["genes_for"]["B"][0] == GENES[2]


def test_after_a_reference_a_gene_that_the_query_lost_is_missing():
    query = study(2)
    values = query.X.toarray()
    values[:50, 5] = 0
    query.X = sp.csr_matrix(values)
    sc.tl.scap(query, reference=make_reference(study(1), "kind"))
    table = summary(query, n_genes=100)
    assert set(table["genes_for"]["B"]) == RAISED["B"] - {GENES[5]}
    assert table["genes_missing"]["B"] == [GENES[5]]
    assert all(RAISED[kind].isdisjoint(genes) for kind, genes in table["genes_missing"][1:].items())
    assert list(table["genes_unexpected"]) == [[]] * 4


def test_a_new_cluster_is_held_against_its_nearest_known_type(relative):
    table = summary(relative, n_genes=100)
    assert table["runner_up"]["new_0"] == "T"
    assert set(table["genes_missing"]["new_0"]) == set(GENES[45:60])
    assert set(table["genes_unexpected"]["new_0"]) == RAISED["Ery"]
    assert set(table["genes_for"]["B"]) >= RAISED["B"] and set(table["genes_for"]["B"][:30]) == RAISED["B"]


def test_the_nearest_known_type_may_be_one_that_got_no_cells(named):
    stored = named.uns["scap"]["signatures"]
    stored["types"] = np.append(stored["types"], "Mono")
    stored["weights"] = np.vstack([stored["weights"], stored["genes"] == GENES[100]])
    assert summary(named)["runner_up"]["new_0"] == "Mono"


@pytest.mark.parametrize("rival", [0, 2])
def test_the_runner_up_is_the_next_likeliest_name_of_those_that_are_near(named, rival):
    named.obsm["scap_probabilities"][50:100] = 0.8 * np.eye(4)[1] + 0.2 * np.eye(4)[rival]
    assert list(summary(named)["runner_up"]) == [None] * 4
    values = named.X.toarray()
    values[50:100, :25], values[50:100, 60:85] = values[:50, :25], values[100:150, 60:85]
    named.X = sp.csr_matrix(values)
    assert summary(named)["runner_up"]["T"] == TYPES[rival]


def test_a_sample_of_one_type_still_shows_its_markers(named):
    table = summary(named[:50])
    assert list(table.index) == ["B"] and set(table["genes_for"]["B"]) == set(MARKERS["B"])
    assert table["genes_missing"]["B"] == [GENES[10]]


@pytest.mark.parametrize("form", ["scaled", "shifted", "counts", "by columns"])
def test_the_scale_of_the_values_does_not_change_the_genes(unrated, form):
    values = unrated.X.toarray()
    values[100:150, 10] = values[:50, 0]  # Without a zero, only another cluster can show that B cells lack this gene.
    unrated.X = sp.csr_matrix(values)
    expected = summary(unrated)[LISTS][:3].map(set)
    assert expected["genes_missing"]["B"] == {GENES[10]}
    unrated.X = {
        "scaled": (values - values.mean(axis=0)) / values.std(axis=0).clip(min=1e-6),
        "shifted": values / 100 + 3,
        "counts": np.expm1(values).round(),
        "by columns": unrated.X.tocsc(),
    }[form]
    assert summary(unrated)[LISTS][:3].map(set).equals(expected)


def test_a_scaled_gene_that_is_alike_in_all_clusters_is_in_no_list(unrated):
    unrated.X = unrated.X.toarray() - unrated.X.toarray().mean(axis=0)
    assert GENES[10] not in summary(unrated).loc["B", LISTS].sum()


def test_the_genes_are_read_where_the_run_read_them():
    cells = study(2)
    cells.var["label"], cells.var_names = GENES, IDS
    cells.layers["log"], cells.X = cells.X, cells.X[::-1]
    sc.tl.scap(cells, markers=FLAWED, layer="log", gene_symbols="label", use_rep="X_pca")
    assert set(summary(cells)["genes_for"]["B"]) == set(FLAWED["B"])
    assert set(summary(cells, use_raw=False)["genes_missing"]["B"]) == set(FLAWED["B"])


def test_genes_that_raw_only_numbers_are_named_from_the_matrix_that_has_names(relative):
    expected = summary(relative)
    relative.raw = anndata.AnnData(relative.X)
    pd.testing.assert_frame_equal(summary(relative), expected)


@pytest.mark.parametrize("backed", [None, "r"])
def test_a_saved_result_gives_the_same_table(named, tmp_path, backed):
    named.write_h5ad(tmp_path / "cells.h5ad")
    read = anndata.read_h5ad(tmp_path / "cells.h5ad", backed=backed)
    pd.testing.assert_frame_equal(summary(read), summary(named))
    read.file.close()


def test_renamed_and_merged_clusters_keep_their_genes(named):
    named.obs["scap"] = named.obs["scap"].astype(str).replace({"B": "B cell", "T": "T/NK", "NK": "T/NK"})
    table = summary(named)
    assert set(table["genes_for"]["B cell"]) == set(MARKERS["B"])
    assert set(table["genes_for"]["T/NK"]) == {*MARKERS["T"], *MARKERS["NK"]}
    assert table["n_cells"]["T/NK"] == 100 and list(table["support"].isna()) == [False, True, False]


def test_moving_one_cell_changes_only_the_sizes(named):
    before = summary(named)
    named.obs.loc["s2c0", "scap"] = "T"
    after = summary(named)
    assert list(after["n_cells"]) == [49, 51, 50, 50] and after[["support", "known"]].equals(
        before[["support", "known"]]
    )
    assert set(after["genes_for"]["T"]) == set(MARKERS["T"])


def test_a_figure_that_is_too_crowded_to_read_suggests_groups(named):
    with pytest.warns(UserWarning, match=r"too crowded.*groups=\['B', 'T'\]"):
        sc.pl.scap_evidence(named, ax=plt.subplots(figsize=(1, 1))[1], show=False)


def test_a_restricted_run_describes_only_its_own_clusters(named):
    sc.tl.scap(named, markers=FLAWED, restrict_to=("kind", ["B", "NK"]), use_rep="X_pca")
    table = summary(named, "scap_R")
    assert list(table.index) == ["B-NK,B", "B-NK,NK"] and table["genes_missing"].iloc[0] == [GENES[10]]


@pytest.mark.parametrize("arguments", [{}, {"hints": "kind"}, {"affinity": "direct", "n_clusters": 4}])
def test_any_kind_of_run_has_a_summary_and_a_figure(named, arguments):
    sc.tl.scap(named, **arguments)
    table = summary(named)
    kinds = named.obs.groupby("scap", observed=True)["kind"].first()
    assert all(len(RAISED[kinds[name]] & set(genes)) == 10 for name, genes in table["genes_for"].items())
    assert table["runner_up"].isna().all()  # No two of these types are alike.
    assert len(sc.pl.scap_evidence(named, show=False).get_yticklabels()) == 4


def test_a_result_of_the_first_release_has_a_summary():
    cells = anndata.read_h5ad(Path(__file__).parent / "data" / "format_version_1.h5ad")
    table = summary(cells)
    assert list(table["known"]) == [True, True, False] and table["support"].isna().all()
    assert list(table["n_cells"]) == list(cells.obs["scap"].value_counts(sort=False))


def test_a_result_that_stored_no_genes_is_described_by_its_own(named):
    del named.uns["scap"]["signatures"]
    genes = summary(named)["genes_for"]
    assert all(len(RAISED[kind] & set(genes[kind])) == 10 for kind in FLAWED)


def test_a_mudata_is_read_by_its_rna(named):
    both = MuData(
        {"atac": AnnData(np.ones((200, 2)), named.obs[[]]), "rna": AnnData(named.X, named.obs[[]], named.var)}
    )
    both.obsm["X_mofa"] = named.obsm["X_pca"]
    sc.tl.scap(both, labels=named.obs["kind"], use_rep="X_mofa")
    assert set(summary(both)["genes_for"]["NK"]) <= RAISED["NK"] and summary(both)["genes_for"]["NK"]


def test_with_no_expression_the_figures_remain(named):
    named.X = None
    with pytest.warns(UserWarning, match="no genes are listed"):
        table = summary(named)
    assert list(table["n_cells"]) == [50] * 4 and not table[LISTS].map(len).any(axis=None)
    with pytest.raises(ValueError, match="no genes to draw"):
        sc.pl.scap_evidence(named)


def test_a_cluster_that_one_batch_fills_is_marked(adata):
    adata.obs["donor"] = np.where((KINDS == "NK") | (np.arange(150) % 2 == 0), "a", "b")
    adata.obs["kit"] = "v3"
    sc.tl.scap(adata, labels="kind", batch_key=["donor", "kit"])
    table = summary(adata)
    assert list(table["one_batch"]) == [False, False, True] and list(table["top_batch_share"]) == [0.5, 0.5, 1]
    assert table["top_batch"]["NK"] == "a, v3"
    assert not summary(adata, batch_key="kit")["one_batch"].any()


@pytest.mark.parametrize("function", [summary, sc.pl.scap_evidence])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"key": "leiden"}, "`key` names 'leiden'"),
        ({"n_genes": 0}, "`n_genes` is 0"),
        ({"layer": "count"}, "`layer`.*Did you mean 'counts'"),
        ({"use_raw": True}, "`adata.raw` is not set"),
        ({"gene_symbols": "symbol"}, "`gene_symbols` names 'symbol'"),
    ],
)
def test_bad_arguments_are_refused(named, function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(named, **arguments)


def texts(labels):
    return [label.get_text() for label in labels]


def boxed(ax, label):
    """The row and the gene of each box of one kind."""
    (boxes,) = (one for one in ax.collections if isinstance(one, PatchCollection) and one.get_label() == label)
    corners = [path.vertices.min(axis=0).astype(int) for path in boxes.get_paths()]
    return {(texts(ax.get_yticklabels())[y], texts(ax.get_xticklabels())[x]) for x, y in corners}


def test_the_figure_puts_a_new_cluster_under_its_neighbour_and_marks_what_differs(relative):
    obs, keys = relative.obs.copy(), list(relative.uns)
    ax = sc.pl.scap_evidence(relative, show=False)
    assert texts(ax.get_yticklabels()) == ["B", "T", "new_0 (near T)", "NK"]
    for label, genes in (("missing", set(GENES[45:60])), ("unexpected", RAISED["Ery"])):
        rows, marked = zip(*boxed(ax, label), strict=True)
        assert set(rows) == {"new_0 (near T)"} and len(marked) >= 3 and set(marked) <= genes
    assert relative.obs.equals(obs) and list(relative.uns) == keys


def test_a_dots_size_is_the_share_of_positive_cells(named):
    ax = sc.pl.scap_evidence(named, show=False)
    genes, groups = texts(ax.get_xticklabels()), [name.split()[0] for name in texts(ax.get_yticklabels())]
    shares = (named.to_df()[genes] > 0).groupby(named.obs["scap"], observed=True).mean().loc[groups].to_numpy()
    sizes = ax.collections[0].get_sizes()
    assert np.allclose(sizes / sizes.max(), shares.ravel() / shares.max())
    assert ("B", GENES[10]) in boxed(ax, "missing") and ("T", GENES[100]) in boxed(ax, "unexpected")


def test_the_figure_takes_groups_axes_and_a_file_and_keeps_names_as_text(relative, settings, tmp_path):
    relative.obs["scap"] = relative.obs["scap"].cat.rename_categories({"T": r"$\T$"})
    settings.figdir = tmp_path
    figure, (_, right) = plt.subplots(1, 2, figsize=(12, 3), layout="constrained")
    with no_warning():
        ax = sc.pl.scap_evidence(relative, groups="new_0", ax=right, show=False, save=".png")
    assert texts(ax.get_yticklabels()) == [r"$\T$", r"new_0 (near $\T$)"]
    assert ax.figure is figure and ax.get_subplotspec() == right.get_subplotspec()
    assert (tmp_path / "scap_evidence.png").stat().st_size > 5000


@pytest.mark.integration
def test_with_forty_types_no_text_is_tiny_overlaps_or_leaves_the_figure():
    kinds = np.repeat(np.arange(40), 12)
    rates = np.where(np.arange(120) // 3 == kinds[:, None], 8, 0.1)
    cells = AnnData(np.log1p(np.random.default_rng(0).poisson(rates)), var=pd.DataFrame(index=GENES[:120]))
    sc.tl.scap(cells, labels=[f"a type with the number {kind}" for kind in kinds], use_rep="X")
    ax = sc.pl.scap_evidence(cells, show=False)
    ax.figure.draw_without_rendering()
    for labels, count in ((ax.get_xticklabels(), 80), (ax.get_yticklabels(), 40)):
        boxes = [label.get_window_extent() for label in labels]
        assert len(boxes) == count and min(label.get_fontsize() for label in labels) >= 8
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    whole = ax.get_tightbbox()
    assert ax.figure.bbox.contains(*whole.min) and ax.figure.bbox.contains(*whole.max)
