"""Random series of decisions, runs, subsets and files, beside a plain list of what was decided about which cell."""

import anndata
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scanpy as sc

import scap_scanpy
from tests.scanpy.genes.tissue import MARKERS, TYPES, study

pytestmark = pytest.mark.integration

NAMES = ["T", "B", "0", "new_0", "<b>", "a/b", "région", "T,0", "$x$"]
N_STEPS = 12


class Session:
    def __init__(self, seed, folder):
        self.rng, self.folder = np.random.default_rng(seed), folder
        self.adata = study(seed, TYPES, 40)
        self.decided = []  # Per decision, the name that it gave to each of its cells.
        self.run()

    def names(self):
        return self.adata.obs["scap"].astype(str)

    def pick(self, values, most=1):
        values = sorted(set(values))
        return [str(one) for one in self.rng.choice(values, self.rng.integers(1, min(most, len(values)) + 1), False)]

    def markers(self):
        return {kind: MARKERS[kind] for kind in self.pick(TYPES, 4)}

    def run(self):
        knowledge = {"markers": self.markers()} if self.rng.random() < 0.6 else {"n_clusters": self.rng.integers(2, 9)}
        sc.tl.scap(self.adata, random_state=self.rng.integers(99), use_rep="X_pca", **knowledge)

    def rename(self):
        before = self.names()
        renamed = {old: self.pick([*NAMES, *before])[0] for old in self.pick(before, 3)}
        scap_scanpy.assign(self.adata, renamed)
        assert self.names().equals(before.map(lambda name: renamed.get(name, name)))
        self.decided.append(before[before.isin(renamed)].map(renamed).to_dict())
        # A merger into a numbered cluster also holds that cluster's cells.
        held = set(scap_scanpy.decisions(self.adata)["old_names"].iloc[-1]) - set(renamed)
        assert held <= set(renamed.values())
        self.decided[-1] |= before[before.isin(held)].to_dict()

    def choose(self):
        cells, (name,) = self.pick(self.adata.obs_names, 30), self.pick(NAMES)
        scap_scanpy.assign(self.adata, name, cells=cells)
        self.decided.append(dict.fromkeys(cells, name))

    def split(self):
        before = self.names()
        (cluster,) = self.pick(before)
        how = {"markers": self.markers()} if self.rng.random() < 0.5 else {"n_clusters": 2}
        scap_scanpy.split(self.adata, cluster, **how)
        assert self.names()[before != cluster].equals(before[before != cluster])
        if len(scap_scanpy.decisions(self.adata)) > len(self.decided):
            self.decided.append(self.names()[before == cluster].to_dict())

    def undo(self):
        if self.decided:
            row = int(self.rng.integers(len(self.decided)))
            scap_scanpy.undo(self.adata, row)
            del self.decided[row]

    def subset(self):
        gone = self.adata.obs["kind"] == self.pick(self.adata.obs["kind"])[0]
        if (~gone).sum() > 100:
            self.adata = self.adata[self.rng.permutation(np.flatnonzero(~gone))[5:]].copy()

    def save(self):
        form = self.pick(["h5ad", "zarr"])[0]
        getattr(self.adata, f"write_{form}")(self.folder / f"cells.{form}")
        self.adata = getattr(anndata, f"read_{form}")(self.folder / f"cells.{form}")

    def check(self):
        adata, names = self.adata, self.names()
        wanted = {cell: name for one in self.decided for cell, name in one.items() if cell in names.index}
        assert names[list(wanted)].to_dict() == wanted
        assert len(scap_scanpy.decisions(adata)) == len(self.decided)
        assert adata.obs["scap_confidence"].between(0, 1).all()
        table = scap_scanpy.probabilities(adata)
        assert np.allclose(table.sum(axis=1), 1, atol=1e-4)
        assert (table.to_numpy()[np.arange(len(names)), table.columns.get_indexer(names)] > 0).all()


@pytest.mark.parametrize("seed", range(9))
@pytest.mark.many_cases
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_no_decision_is_ever_lost(seed, tmp_path):
    session = Session(seed, tmp_path)
    steps = ["rename", "rename", "choose", "split", "split", "undo", "run", "run", "subset", "save"]
    for step in session.rng.choice(steps, N_STEPS):
        getattr(session, step)()
        session.check()
    adata = session.adata
    assert scap_scanpy.summary(adata)["n_cells"].to_dict() == session.names().value_counts().to_dict()
    assert len(scap_scanpy.sure_names(adata)) == adata.n_obs and scap_scanpy.methods_text(adata)
    assert {label.get_text() for label in sc.pl.scap_tree(adata, show=False).get_yticklabels()} == set(session.names())
    plt.close("all")
