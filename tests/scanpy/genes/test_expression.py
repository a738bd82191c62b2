"""Finding the log-normalised values, and the genes by their names."""

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
import scipy.sparse as sp

from scap_scanpy import make_reference
from tests.scanpy.cells import assert_refused, no_warning
from tests.scanpy.genes.tissue import GENES, IDS, N_GENES, names, truth

NAMINGS = {
    "upper case": (pd.DataFrame(index=[gene.upper() for gene in GENES]), {}),
    "ids, and a usual column": (pd.DataFrame({"feature_name": GENES}, IDS), {}),
    "symbol and id": (pd.DataFrame(index=[f"{gene}_{name}" for gene, name in zip(GENES, IDS, strict=True)]), {}),
    "a named column": (pd.DataFrame({"mine": GENES}, [f"g{n}" for n in range(N_GENES)]), {"gene_symbols": "mine"}),
}


@pytest.mark.parametrize(("var", "how"), NAMINGS.values(), ids=NAMINGS)
def test_genes_are_matched_by_name_in_any_order(query, knowledge, var, how):
    query.var = var.copy()
    with no_warning():
        assert names(query[:, ::-1].copy(), **knowledge, **how) == truth(query)


@pytest.mark.parametrize("as_index", [True, False])
def test_ensembl_ids_match_where_symbols_do_not(atlas, query, as_index):
    atlas.var["gene_ids"], versioned = IDS, [f"{name}.7" for name in IDS]
    query.var = pd.DataFrame(index=versioned) if as_index else pd.DataFrame({"id": versioned}, GENES[::-1])
    sc.tl.scap(query, reference=make_reference(atlas, "kind"))
    assert list(query.obs["scap"]) == truth(query)


def test_genes_of_other_names_are_refused_with_examples_of_both(query, knowledge):
    query.var_names = IDS
    assert_refused(query, r"'Gene\d+'.*'ENSG\d+'.*`gene_symbols`", **knowledge)


def scaled(adata, **how):
    adata.X = adata.X.toarray()
    sc.pp.scale(adata, **how)


FAULTS = {
    "raw counts": lambda a: setattr(a, "X", a.layers["counts"].copy()),
    "before the logarithm": lambda a: setattr(a, "X", a.X.expm1()),
    "negative values, as scaled": scaled,
    "scaled to unit variance": lambda a: scaled(a, zero_center=False),
    "NaN": lambda a: a.X.data.put(0, np.nan),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_values_that_are_not_log_normalised_are_refused_with_the_cause(query, knowledge, cause):
    FAULTS[cause](query)
    assert_refused(query, f"`adata.X` .*{cause}.*log1p", **knowledge)
    with pytest.raises(ValueError, match=f"`make_reference` .*{cause}"):
        make_reference(query, "kind")


def test_a_layer_that_looks_right_is_pointed_out_and_can_be_named(query, knowledge):
    query.layers["log"] = query.X.copy()
    scaled(query)
    assert_refused(query, "pass layer='log'", **knowledge)
    assert names(query, layer="log", **knowledge) == truth(query)


def test_raw_is_read_unless_it_holds_counts(query, knowledge):
    counted = query.copy()
    counted.raw = sc.AnnData(query.layers["counts"], var=query.var)
    query.raw = query.copy()
    scaled(query := query[:, 200:].copy())
    for adata, where in ((query, "adata.raw"), (counted, "adata.X")):
        sc.tl.scap(adata, **knowledge)
        assert (list(adata.obs["scap"]), adata.uns["scap"]["genes"]["expression"]) == (truth(query), where)
    assert_refused(counted, "raw counts.*pass use_raw=False", use_raw=True, **knowledge)


@pytest.mark.parametrize("layout", [sp.csc_matrix, sp.csr_matrix.toarray, "backed"])
def test_any_layout_is_read(query, knowledge, layout, tmp_path):
    if layout == "backed":
        query.write_h5ad(tmp_path / "cells.h5ad")
        query = sc.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    else:
        query.X = layout(query.X)
    assert names(query, **knowledge) == truth(query)


def test_another_total_and_base_give_the_same_hints(query, reference, handed):
    names(query, reference=reference)
    usual = handed["evidence"][0].probabilities
    query.X = (query.X.expm1() * 100).log1p() / np.log(2)
    query.uns["log1p"] = {"base": 2}
    names(query, reference=reference)
    np.testing.assert_allclose(handed["evidence"][0].probabilities, usual, atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"layer": "count"}, "`layer`.*'counts'"),
        ({"layer": "counts", "use_raw": True}, "only one"),
        ({"use_raw": True}, "`adata.raw` is not set"),
        ({"gene_symbols": "symbol"}, "`gene_symbols`"),
    ],
)
def test_a_place_that_is_not_there_is_refused(query, knowledge, arguments, message):
    assert_refused(query, message, (ValueError, KeyError), **knowledge, **arguments)


def test_options_for_genes_are_refused_where_no_genes_are_read(query):
    assert_refused(query, "`layer` only says how", layer="counts")
