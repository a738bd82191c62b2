"""Simulated studies of one tissue, with genes."""

import numpy as np
import pandas as pd
import scanpy as sc
import scipy.sparse as sp
from anndata import AnnData
from sklearn.utils.extmath import randomized_svd

import scap_scanpy
from scap_scanpy._input.expression import Expression
from scap_scanpy._input.gene_names import Genes
from scap_scanpy._input.markers import find_markers

TYPES = ["B", "T", "NK", "Mono", "Ery"]
N_GENES, N_RAISED = 400, 30
GENES = [f"Gene{number}" for number in range(N_GENES)]
IDS = [f"ENSG{number:011}" for number in range(N_GENES)]
MARKERS = {kind: GENES[N_RAISED * k : N_RAISED * k + 3] for k, kind in enumerate(TYPES)}


def study(seed, types=TYPES[:4], size=50):
    """Each type has genes of its own raised. The seed draws the cells, and how well the study detects each gene."""
    rng, kinds = np.random.default_rng(seed), np.repeat(types, size)
    rates = np.random.default_rng(0).lognormal(-1, 1, N_GENES) * rng.lognormal(0, 0.3, N_GENES)
    rates[: N_RAISED * len(TYPES)] = 0.1
    raised = np.arange(N_GENES) // N_RAISED == np.array([TYPES.index(kind) for kind in kinds])[:, None]
    counts = sp.csr_matrix(rng.poisson(np.where(raised, 3, rates)), dtype=np.float32)
    obs = pd.DataFrame({"kind": pd.Categorical(kinds, types)}, [f"s{seed}c{row}" for row in range(len(kinds))])
    adata = AnnData(counts.copy(), obs, pd.DataFrame(index=GENES), layers={"counts": counts})
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    return with_components(adata)


def with_components(adata):
    centred = adata.X.toarray() - adata.X.toarray().mean(axis=0)
    adata.obsm["X_pca"] = centred @ randomized_svd(centred, 10, random_state=0)[2].T
    return adata


def names(adata, **arguments):
    return list(scap_scanpy.tl.scap(adata, out=True, **arguments))


def truth(adata, **renamed):
    return [renamed.get(kind, kind) for kind in adata.obs["kind"]]


def found_in(var, markers, tissue=None):
    """Look markers up among these genes, or this `var`, with no cells."""
    var = var if isinstance(var, pd.DataFrame) else pd.DataFrame(index=var)
    return find_markers(markers, Expression(None, np.arange(0), Genes.of(var), "X", None, 1.0), tissue)


def lists_in(var, markers, tissue=None):
    """Return each type's signs, by var name."""
    var_names = var.index if isinstance(var, pd.DataFrame) else var
    lists = {}
    for row in found_in(var, markers, tissue).table.itertuples():
        lists.setdefault(row.cell_type, {})[var_names[row.column]] = row.sign
    return lists
