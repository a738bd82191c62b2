"""A group needs evidence that it is a type, and not only that it is nearer to it than to the others."""

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
import scipy.sparse as sp

from scap_scanpy import make_reference, sure_names
from tests.scanpy.genes.tissue import GENES, MARKERS, names, study, truth, with_components


def test_a_query_that_shares_no_type_with_the_atlas_gets_no_name():
    reference = make_reference(study(1, ["B", "T", "NK"]), "kind")
    with pytest.warns(UserWarning, match="No cells fit any type of `reference`"):
        found = names(study(2, ["Mono", "Ery"]), reference=reference)
    assert not {"B", "T", "NK"} & set(found)


def test_a_sample_of_one_type_is_named_whole(knowledge):
    assert names(study(2, ["T"], size=150), **knowledge) == ["T"] * 150


def test_a_type_is_not_named_by_the_markers_that_it_shares(query):
    markers = MARKERS | {"cycling T": [*MARKERS["T"][:2], *GENES[124:126]]}
    assert names(query, markers=markers) == truth(query)


def test_doublets_are_not_surely_named_as_one_parent(query):
    counts, kinds = query.layers["counts"], query.obs["kind"].to_numpy()
    doublets = counts[kinds == "B"][:30] + counts[kinds == "T"][:30]
    cells = sc.AnnData(sp.vstack([counts, doublets], "csr"), var=pd.DataFrame(index=GENES))
    sc.pp.normalize_total(cells, target_sum=1e4)
    sc.pp.log1p(cells)
    sc.tl.scap(with_components(cells), markers=MARKERS)
    surely_named = (cells.obs["scap"].isin(MARKERS) & (cells.obs["scap_confidence"] > 0.75)).to_numpy()
    assert np.mean(surely_named[:-30]) > 0.95
    assert np.mean(surely_named[-30:]) < 0.2
    assert np.mean(sure_names(cells)[-30:].isin(MARKERS)) < 0.2
