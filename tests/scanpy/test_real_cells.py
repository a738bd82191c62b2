"""The blood cells that scanpy ships (Zheng et al. 2017), from labels to scanpy's next steps."""

import pytest
import scanpy as sc
from sklearn.metrics import adjusted_rand_score

import scap_scanpy


@pytest.fixture(scope="module")
def _named():
    adata = sc.datasets.pbmc68k_reduced()
    shown = adata.obs["bulk_labels"][adata.obs["bulk_labels"] != "CD34+"].sample(frac=1, random_state=0)
    adata.obs["known"] = shown.groupby(shown, observed=True).head(5)
    scap_scanpy.tl.scap(adata, labels="known")
    return adata


@pytest.fixture
def pbmc(_named):
    return _named.copy()


def test_clusters_agree_with_the_published_types(pbmc):
    sc.tl.scap(pbmc)
    assert adjusted_rand_score(pbmc.obs["bulk_labels"], pbmc.obs["scap"]) > 0.35


def test_few_labels_name_most_cells_and_the_hidden_type_is_new(pbmc):
    found, published = pbmc.obs["scap"].astype(str), pbmc.obs["bulk_labels"].astype(str)
    assert (found == published).mean() > 0.55
    assert found[published == "CD34+"].str.startswith("new_").mean() > 0.7


def test_the_result_colours_a_umap(pbmc):
    clusters, confidence = sc.pl.umap(pbmc, color=["scap", "scap_confidence"], show=False)
    assert [text.get_text() for text in clusters.get_legend().get_texts()] == list(pbmc.uns["scap"]["clusters"])
    assert len(confidence.collections[0].get_offsets()) == pbmc.n_obs


def test_the_result_ranks_genes(pbmc):
    sc.tl.rank_genes_groups(pbmc, "scap", groups=["CD19+ B"], method="t-test")
    assert {"CD79A", "CD79B"} <= set(sc.get.rank_genes_groups_df(pbmc, "CD19+ B")["names"][:10])


def test_the_result_feeds_paga_and_the_dendrogram(pbmc):
    sc.tl.paga(pbmc, groups="scap")
    sc.tl.dendrogram(pbmc, "scap")
    clusters = list(pbmc.uns["scap"]["clusters"])
    assert pbmc.uns["paga"]["connectivities"].shape == (len(clusters), len(clusters))
    assert sorted(pbmc.uns["dendrogram_scap"]["categories_ordered"]) == sorted(clusters)
