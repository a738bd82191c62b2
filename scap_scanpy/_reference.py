"""`make_reference`: an annotated atlas, down to exemplars of each type."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scanpy as sc
import scipy.sparse as sp
from anndata import AnnData

from scap_scanpy._genes.atlas import exemplars_of, informative_genes, without_batches
from scap_scanpy._genes.pools import Pools
from scap_scanpy._input.batches import read_batches
from scap_scanpy._input.cells import choose_cells
from scap_scanpy._input.expression import read_expression
from scap_scanpy._input.gene_names import Genes
from scap_scanpy._input.groups import members
from scap_scanpy._input.labels import label_names, read_labels
from scap_scanpy._input.lazy import with_tables_in_memory
from scap_scanpy._input.lookup import is_record
from scap_scanpy._input.parents import ancestors, joined_parents, read_parents
from scap_scanpy._output.colors import colors_in
from scap_scanpy._output.ids import as_text
from scap_scanpy._output.knowledge import stored_parents
from scap_scanpy._output.record import read_record, term_key
from scap_scanpy._output.reference import Reference, require_names, require_two
from scap_scanpy._output.store import named_inputs

TOTAL = 1e4  # A reference reads as if its atlas had been normalised to this.


def make_reference(
    adata: AnnData,
    labels: Any,
    *,
    parents: Mapping[Any, Any] | pd.Series | None = None,
    batch_key: str | Sequence[str] | None = None,
    unlabeled: Any = None,
    layer: str | None = None,
    use_raw: bool | None = None,
    gene_symbols: str | None = None,
    random_state: int = 0,
) -> AnnData:
    """Condense an annotated atlas to a small reference, with which `sc.tl.scap(query, reference=...)` names cells.

    Parameters
    ----------
    adata : AnnData
        The atlas, with log-normalised expression, best of all its genes. It needs no PCA or graph, and may be backed
        or lazy. A gene that is zero in every cell was not measured, and is left out.
    labels : str, array, Series or dict
        The cells' types, as in `sc.tl.scap`. Cells with no label are left out. If this names an `obs` column, the
        reference keeps the terms in `obs[f"{labels}_ontology_term_id"]`, and the parents of a SCAP annotation.
    parents : dict or Series, optional
        Each type's broader type, as in `sc.tl.scap`. A run with this reference takes them over.
    batch_key : str or list of str, optional
        The `obs` columns of each cell's batch. What a batch adds to all its types is then taken out, and so are genes
        that a batch did not measure.
    unlabeled : value or list of values, optional
        Values of `labels` that mean no label, beside missing values, "" and -1.
    layer, use_raw, gene_symbols : optional
        Where the expression and the genes' names are, as in `sc.tl.scap`.
    random_state : int, default 0
        The seed. On one machine it repeats the reference; another processor may choose other exemplars.

    Returns
    -------
    AnnData
        Exemplars by genes. It is plain data: save it with `write_h5ad`.
    """
    if not isinstance(adata, AnnData):
        raise TypeError(f"`adata` is a {type(adata).__name__}. Pass an AnnData of annotated cells and their genes.")
    adata = with_tables_in_memory(adata)
    batches = read_batches(adata, batch_key, choose_cells(adata, None))
    if labels is None or not len((types := label_names(read_labels(adata, labels), unlabeled)).categories):
        raise ValueError("`labels` gives no cell a type. Pass the `obs` column that holds the atlas's annotation.")
    rows = np.flatnonzero(types.codes >= 0)
    types = types[rows]
    batches = None if batches is None else batches.iloc[rows]
    require_two(types, "labels")
    column = named_inputs(adata, labels=labels).get("labels")
    hierarchy, terms = _parents_and_terms(adata, column, rows, types, read_parents(parents))
    start = sc.logging.info("making a SCAP reference")
    expression = read_expression(adata, rows, "make_reference", layer, use_raw, gene_symbols, batches)
    require_names(expression, "make_reference")
    named = expression.genes.only(np.array(expression.genes.names, object) != "")
    expression = replace(expression, genes=named).with_total(TOTAL, np.sort(named.order))

    exemplars, of_cell = np.unique(exemplars_of(expression, types.codes, random_state), return_inverse=True)
    pools = Pools.of(of_cell, expression)
    means = pools.means
    if batches is not None:
        means = without_batches(pools, expression, types.codes, pd.factorize(batches)[0])
    shares = members(types.codes[exemplars]).multiply(pools.sizes)
    sizes = shares.sum(axis=1)
    profiles = shares @ means / sizes[:, None]
    levels = pools.sizes @ pools.means / len(rows)

    kept = np.flatnonzero(levels > 0)
    kept = kept[np.argsort(-levels[kept], kind="stable")]  # Of two genes with one name, the stronger keeps it.
    informative = np.isin(kept, informative_genes(profiles))
    symbols = [named.names[column] for column in kept]
    reference = Reference(
        types[exemplars],
        pools.sizes,
        sp.csr_array(means[:, kept] * informative),
        profiles[:, kept],
        Genes(symbols, [named.ids[column] for column in kept], symbols, np.arange(len(kept))),
        pools.variances[kept],
        levels[kept],
        informative,
        colors_in(adata, column),
        hierarchy,
        terms,
    )
    sc.logging.info(
        f"    {len(exemplars):,} exemplars stand for {len(rows):,} cells of {len(sizes):,} types, "
        f"with {len(kept):,} genes from {expression.where}",
        time=start,
    )
    return reference.to_anndata(adata.obs_names[rows[exemplars]])


def _parents_and_terms(
    adata: AnnData, column: str | None, rows: np.ndarray, types: pd.Categorical, parents: dict[str, str]
) -> tuple[dict[str, str], dict[str, str]]:
    """Return those of the types and their ancestors. A type whose cells have different terms gets none."""
    terms: dict[str, str] = {}
    record = None
    if column is not None and is_record(adata.uns.get(column)):
        try:
            record = read_record(adata, column)
            parents, terms = joined_parents(parents, record.parents), record.terms
        except ValueError:  # As after `concat`. What the run was told still holds.
            parents = joined_parents(parents, stored_parents(adata.uns[column]))
    if column is not None and term_key(column) in adata.obs:
        # A cell that was renamed by hand still has the term of its old name.
        current = np.ones(len(rows), bool) if record is None else ~record.by_hand[rows]
        given = pd.Series(as_text(adata.obs[term_key(column)])[rows]).where(lambda one: one.str.contains(":") & current)
        distinct = given.dropna().groupby(pd.Series(as_text(types))).unique()
        terms = terms | {name: found[0] if len(found) == 1 else "" for name, found in distinct.items()}
    kept = {name for one in types.categories for name in (one, *ancestors(one, parents))}
    parents = {child: parent for child, parent in parents.items() if child in kept}
    return parents, {name: term for name, term in terms.items() if name in kept and term}
