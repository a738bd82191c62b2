"""Naming cells in many tissues: from another study, from a classifier's output, and from a database's markers.

usage: python benchmarks/tissues.py DATA

DATA/tissues has a folder per tissue. Each holds log-normalised studies as h5ad, with the types in obs["truth"], and a
markers.json whose entry "markers" maps the types to their genes. It needs celltypist, singler and scranpy.
"""

import itertools
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import scanpy as sc
from annotators import by_celltypist, by_singler, voted
from studies import FEWEST, FEWEST_IN_ATLAS, SURE, common_types, macro_f1, prepared, report, scap

import scap_scanpy


def by_scap(query, **knowledge):
    obs = scap(query, **knowledge)
    return obs["scap"], obs["scap_confidence"]


def scores(query, described, names, confidence=None):
    truth, names = query.obs["truth"].to_numpy(str), np.asarray(names, str)
    undescribed, called_new = (~np.isin(some, list(described)) for some in (truth, names))
    row = {"macro F1": macro_f1(truth, described, names), "known cells called new": called_new[~undescribed].mean()}
    if undescribed.sum() >= FEWEST:
        row["undescribed cells called new"] = called_new[undescribed].mean()
    if confidence is not None:
        sure = (np.asarray(confidence) >= SURE) & ~called_new
        row["sure"] = sure.mean()
        if sure.sum() >= FEWEST:
            row["errors among the sure"] = np.mean(names[sure] != truth[sure])
    return row


def from_another_study(studies):
    """Yield the scores of each method, for each ordered pair of studies that share three types and 30 genes."""
    for atlas, query in itertools.permutations(studies, 2):
        described = common_types(atlas, FEWEST_IN_ATLAS)
        if (
            len(set(described) & set(common_types(query, FEWEST))) < 3
            or atlas.var_names.isin(query.var_names).sum() < 30
        ):
            continue
        atlas = atlas[atlas.obs["truth"].isin(described)].copy()
        celltypist, singler = by_celltypist(atlas, query), by_singler(atlas, query)
        guesses = celltypist.predicted_labels["predicted_labels"]
        found = {
            "SCAP, reference": by_scap(query, reference=scap_scanpy.make_reference(atlas, "truth")),
            "SingleR": (singler,),
            "SingleR, Leiden vote": (voted(singler, query.obs["leiden"]),),
            "SCAP, hints from SingleR": by_scap(query, hints=singler),
            "CellTypist": (guesses, celltypist.probability_matrix.max(axis=1)),
            "CellTypist, Leiden vote": (voted(guesses, query.obs["leiden"]),),
            "SCAP, hints from CellTypist": by_scap(query, hints=celltypist),
        }
        yield {method: scores(query, described, *answer) for method, answer in found.items()}


def from_markers(studies, markers):
    """Yield the scores of each method, for each study that has genes of three types."""
    for query in studies:
        symbols = query.var_names.str.upper()
        listed = {name: symbols.isin([gene.upper() for gene in genes]) for name, genes in markers.items()}
        values = {name: query.X[:, columns].toarray() for name, columns in listed.items() if columns.any()}
        if len(values) < 3:
            continue
        sums = pd.DataFrame(
            {k: sc.pp.scale(v, max_value=10).sum(axis=1) / v.shape[1] ** 0.5 for k, v in values.items()}
        )
        means = sums.groupby(query.obs["leiden"].to_numpy()).transform("mean")
        found = {
            "SCAP, markers": by_scap(query, markers=markers),
            "best z-score": (sums.idxmax(axis=1),),
            "best z-score of a Leiden cluster": (means.idxmax(axis=1),),
            "the same, or new below 0.25": (means.idxmax(axis=1).mask(means.max(axis=1) <= 0.25, "new"),),
        }
        yield {method: scores(query, set(values), *answer) for method, answer in found.items()}


def main(data):
    files = sorted(data.glob("tissues/*/markers.json"))
    if not files:
        raise SystemExit(f"There are no tissues in {data / 'tissues'}.")
    by_study, by_markers = {}, {}
    for file in files:
        studies = [prepared(path) for path in sorted(file.parent.glob("*.h5ad"))]
        by_study[file.parent.name] = list(from_another_study(studies))
        by_markers[file.parent.name] = list(from_markers(studies, json.loads(file.read_text())["markers"]))
    report("From another study", by_study)
    report("From markers", by_markers)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(Path(sys.argv[1]))
