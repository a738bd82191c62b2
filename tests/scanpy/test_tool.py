"""`sc.tl.scap` stands where `sc.tl.leiden` stood."""

import inspect
import subprocess
import sys
from importlib import metadata

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
import scipy.sparse as sp
from anndata import ImplicitModificationWarning, read_h5ad

import scap_scanpy
from scap_core import Cancelled, Params, cluster
from scap_scanpy._output import store
from tests.scanpy.cells import KINDS, assert_refused, categories, finds, no_warning


def test_importing_registers_the_tool_and_the_plots():
    assert sc.tl.scap is scap_scanpy.tl.scap
    assert sc.pl.scap_tree is scap_scanpy.pl.scap_tree
    assert sc.pl.scap_evidence is scap_scanpy.pl.scap_evidence
    assert sc.pl.scap_scan is scap_scanpy.pl.scap_scan
    assert sc.pl.scap_exemplars is scap_scanpy.pl.scap_exemplars


def test_signature_and_docstring_show_every_parameter_with_resolution_second():
    names = list(inspect.signature(sc.tl.scap).parameters)
    assert names[:2] == ["adata", "resolution"]
    assert {spec.name for spec in Params.schema()} <= set(names)
    assert [name for name in names if f"\n{name} : " not in sc.tl.scap.__doc__] == []


def test_clusters_are_numbered_largest_first(adata):
    with no_warning():
        assert sc.tl.scap(adata) is None
    assert categories(adata) == ["0", "1", "2"]
    assert list(adata.obs["scap"]) == ["0"] * 60 + ["1"] * 50 + ["2"] * 40


def test_what_is_stored_is_the_result_of_the_core(adata):
    sc.tl.scap(adata, labels="known", random_state=3)
    result = cluster(adata.X, adata.obs["known"], graph=adata.obsp["connectivities"], random_state=3)
    record = adata.uns["scap"]
    assert list(adata.obs["scap"].cat.codes) == list(result.labels)
    assert list(adata.obs["scap_confidence"]) == list(result.confidence)
    assert list(adata.obs["scap_exemplar"]) == list(adata.obs_names[result.exemplars])
    assert np.array_equal(adata.obsm["scap_probabilities"], result.probabilities)
    assert list(record["clusters"]) == categories(adata) == ["B", "T", "new_0"]
    assert list(record["known"]) == [True, True, False]
    assert list(record["representatives"]) == list(adata.obs_names[result.representatives])
    assert list(record["support"]) == list(result.support)
    assert (record["energy"], record["converged"]) == (result.energy, result.converged)
    assert np.array_equal(record["scan"]["counts"], result.scan["counts"])


def test_the_version_of_the_package_is_recorded(adata):
    sc.tl.scap(adata)
    assert adata.uns["scap"]["version"] == metadata.version("scap-clustering")


def test_the_input_is_never_written_to(adata):
    graph = adata.obsp["connectivities"]
    arrays = [adata.X, graph.data, graph.indices, graph.indptr]
    before, known = [array.copy() for array in arrays], adata.obs["known"].copy()
    sc.tl.scap(adata, labels="known")
    assert all(map(np.array_equal, arrays, before))
    assert adata.obs["known"].equals(known)


def test_higher_resolution_gives_more_clusters(adata):
    counts = [len(categories(sc.tl.scap(adata, resolution, copy=True))) for resolution in (0.5, 20)]
    assert counts[0] < counts[1]


def test_key_added_names_every_field(adata):
    sc.tl.scap(adata, key_added="mine")
    levels = [f"mine_level_{level + 1}" for level in range(adata.uns["mine"]["levels"]["level"].max())]
    assert list(adata.obs) == ["kind", "known", "mine", "mine_confidence", "mine_exemplar", "mine_group_id", *levels]
    assert "mine_probabilities" in adata.obsm
    assert set(adata.uns) == {"neighbors", "mine"}


def test_copy_leaves_the_original_alone(adata):
    assert finds(sc.tl.scap(adata, copy=True))
    assert "scap" not in adata.obs and "scap" not in adata.uns


def test_stored_params_repeat_the_run(adata):
    sc.tl.scap(adata, n_clusters=7, random_state=None)
    with no_warning():
        sc.tl.scap(adata, key_added="again", **adata.uns["scap"]["params"])
    assert list(adata.obs["again"]) == list(adata.obs["scap"])


def test_exemplars_keep_their_meaning_in_a_subset(adata):
    sc.tl.scap(adata)
    subset = adata[::-1][:70].copy()
    assert list(subset.obs["scap_exemplar"]) == list(adata.obs.loc[subset.obs_names, "scap_exemplar"])
    assert list(adata.obs.loc[list(subset.obs["scap_exemplar"]), "scap"]) == list(subset.obs["scap"])


def test_large_probabilities_are_stored_sparse(adata, monkeypatch):
    dense = sc.tl.scap(adata, copy=True).obsm["scap_probabilities"]
    monkeypatch.setattr(store, "DENSE_BYTES", dense.nbytes - 1)
    sc.tl.scap(adata)
    assert sp.issparse(adata.obsm["scap_probabilities"])
    assert np.array_equal(adata.obsm["scap_probabilities"].toarray(), dense)


def test_threads_follow_scanpys_setting_unless_given(adata, handed, settings):
    settings.n_jobs = 3
    sc.tl.scap(adata)
    assert handed["n_jobs"] == 3
    sc.tl.scap(adata, n_jobs=2)
    assert handed["n_jobs"] == 2


def test_rng_is_another_name_for_the_seed(adata):
    assert sc.tl.scap(adata, rng=5, copy=True).uns["scap"]["params"]["random_state"] == 5
    assert_refused(adata, "`rng` and `random_state`", rng=1, random_state=2)


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.SeedSequence, np.random.PCG64])
def test_equal_generators_give_equal_seeds(adata, make):
    seeds = [sc.tl.scap(adata, rng=make(k), copy=True).uns["scap"]["params"]["random_state"] for k in (1, 1, 2)]
    assert seeds[0] == seeds[1] != seeds[2]


def test_the_log_says_which_graph_was_used(adata, log):
    sc.tl.scap(adata)
    assert "using the graph in obsp['connectivities'], and X if that agrees" in log.getvalue()
    assert "found 3 clusters" in log.getvalue()


def test_a_cancelled_run_writes_nothing(adata):
    assert_refused(adata, "cancelled", Cancelled, progress=lambda fraction, message: fraction < 0.5)


def test_a_view_becomes_its_own_object_and_its_parent_stays(adata):
    view = adata[:110]
    with pytest.warns(ImplicitModificationWarning):
        sc.tl.scap(view)
    assert not view.is_view and finds(view, KINDS[:110])
    assert {"scap", "scap_probabilities"} <= {*view.uns, *view.obsm}
    assert "scap" not in adata.obs and "scap" not in adata.uns


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_matrix, sp.csc_matrix])
@pytest.mark.parametrize("use_rep", [None, "X"])
def test_backed_cells_are_clustered_in_place(adata, tmp_path, layout, use_rep):
    adata.X = layout(adata.X)
    adata.write_h5ad(tmp_path / "cells.h5ad")
    backed = read_h5ad(tmp_path / "cells.h5ad", backed="r")
    sc.tl.scap(backed, use_rep=use_rep)
    assert backed.isbacked and finds(backed)
    assert_refused(backed, "backed.*to_memory", copy=True)
    assert_refused(backed[:100], "backed.*to_memory")
    backed.file.close()


def test_duplicate_obs_names_work_with_a_warning_about_exemplars(adata):
    adata.obs_names = [f"cell{row % 7}" for row in range(150)]
    with pytest.warns(UserWarning, match="scap_exemplar.*obs_names_make_unique") as caught:
        sc.tl.scap(adata, labels="known")
    assert finds(adata) and adata.obs["scap_exemplar"].isin(adata.obs_names).all()
    assert [warning.filename for warning in caught if "scap_exemplar" in str(warning.message)] == [__file__]


def test_a_second_run_leaves_nothing_stale(adata, log):
    sc.tl.scap(adata, n_clusters=6)
    sc.pl.umap(adata, color="scap", show=False)
    sc.tl.dendrogram(adata, "scap")
    sc.tl.dendrogram(adata, "kind")
    sc.tl.paga(adata, groups="scap")
    sc.tl.scap(adata, n_clusters=3)
    assert adata.obsm["scap_probabilities"].shape == (150, 3)
    assert "scap_colors" not in adata.uns and "dendrogram_scap" not in adata.uns
    assert "dendrogram_kind" in adata.uns
    assert "uns['paga'] describes the clusters that obs['scap'] held before" in log.getvalue()


def test_the_same_clusters_again_keep_their_colours(adata):
    sc.tl.scap(adata)
    adata.uns["scap_colors"] = ["red", "green", "blue"]
    sc.tl.scap(adata)
    assert adata.uns["scap_colors"] == ["red", "green", "blue"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"temperature": -1}, "`temperature` is -1"),
        ({"penalty": np.nan}, "`penalty` is nan"),
        ({"metric": "euclidian"}, "`metric`.*'euclidean'"),
        ({"n_cluster": 3}, "Did you mean `n_clusters`"),
        ({"n_clusters": 0}, "`n_clusters` is 0"),
        ({"n_clusters": 3, "resolution": 1}, "only one"),
        ({"key_added": "a/b"}, "`key_added`.*without '/'"),
        ({"key_added": "neighbors"}, "`key_added`.*describes a graph"),
        ({"discover": False}, "`discover`.*`labels`"),
    ],
)
def test_bad_parameters_are_refused(adata, arguments, message):
    assert_refused(adata, message, **arguments)


def test_an_array_is_pointed_to_the_core():
    with pytest.raises(TypeError, match=r"scap_core\.cluster"):
        sc.tl.scap(pd.DataFrame(np.eye(3)))


@pytest.mark.integration
def test_building_a_graph_imports_neither_umap_nor_pynndescent():
    script = """
import sys, numpy, scanpy, scap_scanpy
adata = scanpy.AnnData(numpy.random.default_rng(0).normal(size=(9000, 5)))
scanpy.tl.scap(adata, n_runs=1)
print(adata.obs["scap"].notna().sum(), sorted({"umap", "pynndescent"} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True, check=True)
    assert done.stdout.split() == ["9000", "[]"]
