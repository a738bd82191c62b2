"""Labelling the cells that SCAP asks for makes the answer no worse."""

import scanpy as sc

import scap_scanpy

NOT_T = {"CD56+ NK": "NK", "CD19+ B": "B", "CD14+ Monocyte": "myeloid", "Dendritic": "myeloid", "CD34+": "progenitor"}


def test_labels_at_borders_do_not_make_the_middle_of_a_type_new():
    adata = sc.datasets.pbmc68k_reduced()
    truth, asked = adata.obs["bulk_labels"].astype(str).map(NOT_T).fillna("T"), adata.obs_names[:0]
    sc.tl.scap(adata)
    for count in (adata.obs["scap"].nunique(), 10, 10):
        asked = asked.union(scap_scanpy.worth_labelling(adata, count).index)
        adata.obs["known"] = truth[asked]
        sc.tl.scap(adata, labels="known")
        assert (adata.obs["scap"].astype(str) == truth).mean() > 0.95
