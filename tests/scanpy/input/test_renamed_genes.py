"""`raw` keeps the old names of genes that were renamed after it was set."""

import numpy as np
import pytest
import scanpy as sc

from scap_scanpy import make_reference
from tests.scanpy.cells import no_warning
from tests.scanpy.genes.tissue import GENES, IDS, MARKERS, TYPES, names, study, truth

OF_FOUR = {kind: MARKERS[kind] for kind in TYPES[:4]}
OLD_NAMES = {"ids": IDS, "versions": [f"{name}.2" for name in IDS], "genome": [f"GRCh38_{gene}" for gene in GENES]}


def renamed(old, new=GENES):
    adata = study(2)
    adata.var_names = old
    adata.raw = adata.copy()
    adata.var_names = new
    return adata


def scaled(adata):
    adata.X = sc.pp.scale(adata.X.toarray(), max_value=10)
    return adata


LATER = {
    "nothing": lambda adata: adata,
    "reordered": lambda adata: adata[:, ::-1].copy(),
    "a subset, scaled": lambda adata: scaled(adata[:, :150].copy()),
}


@pytest.mark.parametrize(
    ("old", "later"),
    [("versions", "nothing"), ("ids", "reordered"), ("ids", "a subset, scaled"), ("genome", "nothing")],
)
def test_raw_is_read_under_the_new_names(old, later):
    adata = LATER[later](renamed(OLD_NAMES[old]))
    with no_warning():
        sc.tl.scap(adata, markers=OF_FOUR)
    assert list(adata.obs["scap"]) == truth(adata)
    assert adata.uns["scap"]["genes"]["expression"] == "adata.raw"
    assert list(adata.raw.var_names) == OLD_NAMES[old]


def test_the_old_ids_still_match():
    atlas, query = study(1), renamed(IDS)
    atlas.var_names = IDS
    assert names(query, reference=make_reference(atlas, "kind")) == truth(query)


@pytest.mark.parametrize("new", [IDS, [f"probe{number}" for number in np.arange(len(IDS))]])
def test_symbols_in_raw_are_kept(new):
    query = renamed(GENES, new)
    assert names(query, markers=OF_FOUR) == truth(query)
