"""The checks for joined samples: how often they warn of a clean study, and how often they find a fault.

usage: python benchmarks/joins.py DATA [--skip FOLDER ...]

Every h5ad file under DATA is read, as it is and in other clean forms. Those with genes are then cut in two, and joined
again in each wrong way. Only the checks are run, and no clustering.
"""

import argparse
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import scanpy as sc
import scipy.sparse as sp
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from tables import print_table

from scap_core import Params
from scap_core._input.hints import with_hints
from scap_core._input.labels import check_labels
from scap_core._runtime.findings import Findings
from scap_scanpy._input.cells import Cells
from scap_scanpy._input.expression import read_expression
from scap_scanpy._input.joins import separate_embeddings
from scap_scanpy._input.source import choose_source

WITH_GENES = {"genes", "tissues", "studies"}
MOST_CELLS = 5000  # For which a graph is built.


def of_genes(adata, base=np.e):
    """Return what is said of the genes, and whether they are read to a wrong base."""
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        try:
            expression = read_expression(adata, np.arange(adata.n_obs), "markers", None, None, None)
        except ValueError as error:
            return [str(error)]
    said = [str(one.message) for one in caught if one.category is UserWarning]
    return said + ["a wrong base"] * (not np.isclose(expression.to_natural, np.log(base)))


def of_embedding(adata):
    unnamed = dict.fromkeys(["adjacency", "neighbors_key", "obsp", "use_rep", "n_pcs"])
    source = choose_source(adata, Cells(), Params(), metric_given=False, use_weights=True, **unnamed)
    return [finding.message for finding in separate_embeddings(adata, Cells(), source, None)]


def of_hints(adata):
    """Return what is said of a classifier's probabilities."""
    X, findings = adata.obsm["X_pca"], Findings(warns=False)
    table = LinearDiscriminantAnalysis().fit(X, adata.obs["truth"]).predict_proba(X)
    with_hints(check_labels(None, None, len(X), findings), table, [], findings)
    return [finding.message for finding in findings.found]


def variable_genes(adata):
    found = sc.pp.highly_variable_genes(adata, n_top_genes=min(2000, adata.n_vars // 2), inplace=False)
    return adata[:, found["highly_variable"].to_numpy()].copy()


def with_graph(adata, has_genes=True):
    adata = adata.copy()
    if has_genes:
        scaled = sc.pp.scale(variable_genes(adata).X.toarray(), max_value=10)
        adata.obsm["X_pca"] = sc.pp.pca(scaled, n_comps=min(30, adata.n_obs - 2))
    else:
        adata.obsm["X_pca"] = np.asarray(adata.X)
    sc.pp.neighbors(adata, use_rep="X_pca", transformer="sklearn")
    return adata


def changed(adata, change):
    return sc.AnnData(sp.csr_matrix(change(adata.X.copy())), adata.obs, adata.var)


def joined(*samples, **how):
    return sc.concat(samples, label="sample", index_unique="-", **how)


def clean_forms(adata, has_genes):
    """Yield each form's name, and what is said of it."""
    if not adata.n_vars:
        yield "as it is", of_embedding(adata)
        return
    yield "as it is", of_genes(adata) if has_genes else of_embedding(sc.AnnData(obs=adata.obs, obsm={"X_pca": adata.X}))
    adata = adata[:: adata.n_obs // MOST_CELLS + 1]
    by_type = with_graph(adata[np.argsort(adata.obs["truth"].cat.codes, kind="stable")], has_genes)
    yield "sorted by type, with a PCA and a graph", of_embedding(by_type) + (of_genes(by_type) if has_genes else [])
    yield "a classifier's probabilities", of_hints(by_type)
    del by_type.uns["neighbors"]
    yield "that graph without its record", of_embedding(by_type)
    if has_genes:
        yield "only the variable genes", of_genes(variable_genes(by_type))
        both = with_graph(joined(adata[::2], adata[1::2]))
        yield "two halves with one PCA", of_genes(both) + of_embedding(both)


def faulty_forms(adata):
    first, second = adata[::2].copy(), adata[1::2].copy()
    apart = with_graph(first), with_graph(second)
    yield "a PCA each", of_embedding(joined(*apart))
    yield "a graph each", of_embedding(joined(*apart, pairwise=True))
    yield "one padded", of_genes(joined(first, variable_genes(second), join="outer"))
    yield "two totals", of_genes(joined(first, changed(second, lambda X: (100 * X.expm1()).log1p())))
    yield "two bases", of_genes(joined(first, changed(second, lambda X: X / np.log(2))))
    yield "the base 2, with no record", [] if of_genes(changed(adata, lambda X: X / np.log(2)), 2) else ["read rightly"]
    yield "scaled", of_genes(changed(adata, lambda X: sc.pp.scale(X, zero_center=False, max_value=10)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--skip", nargs="*", default=[])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    clean, faulty = defaultdict(dict), defaultdict(dict)
    for path in sorted(arguments.data.rglob("*.h5ad")):
        name = path.relative_to(arguments.data)
        if not set(name.parts).isdisjoint(arguments.skip):
            continue
        adata, has_genes = sc.read_h5ad(path), name.parts[0] in WITH_GENES
        if has_genes:
            adata.X = sp.csr_matrix(adata.X)
        for form, said in clean_forms(adata, has_genes):
            clean[form][name] = bool(said)
            if said:
                print(f"{name}, {form}: {said}", flush=True)
        for form, said in faulty_forms(adata) if has_genes else ():
            faulty[form][name] = bool(said)
            if not said:
                print(f"{name}, {form}: not found", flush=True)
    for title, found in (("Clean studies", clean), ("Faulty joins", faulty)):
        rows = [[form, sum(said.values()), len(said)] for form, said in found.items()]
        print_table(title, ["form", "noticed", "studies"], rows)
    warned = pd.DataFrame(clean).eq(True).any(axis=1)
    print(f"{warned.sum()} of {len(warned)} clean studies got a warning in any form.")


if __name__ == "__main__":
    main()
