"""Simulated studies of one tissue, with genes."""

import numpy as np
import pandas as pd
import pytest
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


def _profiles():
    """Return types by genes: the mean counts of a cell of usual depth.

    A type has 30 genes raised: its three markers eightfold, and the rest two to eightfold. No gene is ever off.
    T and NK cells are relatives. Each has half of the other's genes, and one of its markers, at half the height.
    """
    rng, n_raised = np.random.default_rng(0), N_RAISED * len(TYPES)
    levels = rng.lognormal(-1, 1, N_GENES)
    levels[:n_raised] = rng.uniform(0.2, 0.5, n_raised)
    place = np.arange(N_GENES) % N_RAISED
    folds = np.where(place < 3, 8, 2 ** rng.uniform(1, 3, N_GENES))
    raised = (np.arange(N_GENES) // N_RAISED == np.arange(len(TYPES))[:, None]).astype(float)
    t, nk = TYPES.index("T"), TYPES.index("NK")
    raised[[t, nk]] += raised[[nk, t]] * ((place == 2) | (place >= N_RAISED / 2)) / 2
    return levels * (1 + (folds - 1) * raised)


def study(seed, types=TYPES[:4], size=50):
    """The seed draws the cells, and how well the study detects each gene.

    Cells differ fivefold in depth, and a twentieth of their counts is ambient. Counts are overdispersed, so a cell
    shows none of a given marker of its type a fifth of the time.
    """
    rng, kinds = np.random.default_rng(seed), np.repeat(types, size)
    rates = _profiles()[[TYPES.index(kind) for kind in kinds]] * rng.lognormal(0, 0.3, N_GENES)
    rates = 0.95 * rates + 0.05 * rates.mean(axis=0)
    rates *= rng.lognormal(0, 0.4, (len(kinds), 1))
    return _normalised(rng.poisson(rates * rng.gamma(3, 1 / 3, rates.shape)), seed, types, kinds)


def clean_study(seed, types=TYPES[:4], size=50):
    """Types that nothing could mistake, with their genes raised thirtyfold. It is for exact counts and gene lists."""
    rng, kinds = np.random.default_rng(seed), np.repeat(types, size)
    rates = np.random.default_rng(0).lognormal(-1, 1, N_GENES) * rng.lognormal(0, 0.3, N_GENES)
    rates[: N_RAISED * len(TYPES)] = 0.1
    raised = np.arange(N_GENES) // N_RAISED == np.array([TYPES.index(kind) for kind in kinds])[:, None]
    return _normalised(rng.poisson(np.where(raised, 3, rates)), seed, types, kinds)


def only_when_clean(shortfall):
    """Run a test on both kinds of `study`. On the realistic one it is known to fail, in this way."""
    failing = pytest.param(study, marks=pytest.mark.xfail(reason=shortfall, strict=True))
    return pytest.mark.parametrize("study", [clean_study, failing])


def _normalised(counts, seed, types, kinds):
    counts = sp.csr_matrix(counts, dtype=np.float32)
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


class Roughly(list):
    """True names, to compare with as with `pytest.approx`. Some cells are too shallow for any method to name.

    Names equal them if nine in ten cells of every type are right, and other names take one in a hundred at most.
    """

    def __eq__(self, found):
        found, true = np.array(found, object), np.array(self, object)
        if found.shape != true.shape or np.mean(~np.isin(found, true)) > 0.01:
            return False
        return all(np.mean(found[true == name] == name) >= 0.9 for name in set(true))

    def __ne__(self, found):
        return not self == found

    def __getitem__(self, index):
        part = super().__getitem__(index)
        return Roughly(part) if isinstance(index, slice) else part


def truth(adata, **renamed):
    return Roughly(renamed.get(kind, kind) for kind in adata.obs["kind"])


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
