"""Naming a sample of unknown content: from the built-in markers, or from a whole database as it is downloaded.

usage: python benchmarks/databases.py DATA [builtin] [PanglaoDB] [ScType] [penalty]

The studies are those in DATA/tissues, DATA/studies and DATA/genes. DATA/databases holds panglaodb.tsv, sctype.xlsx,
cell_ontology.tsv.gz and right_names.json. The last is model-written: it gives each published type a pattern of its
right names, one of true but broader names, and its ontology terms. The task "builtin" needs cellconsensus.
The task "penalty" is SCAP alone, with and without the penalty for a type.
"""

import argparse
import json
import re
import warnings
from collections import defaultdict
from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import scanpy as sc
from scipy.stats import hypergeom
from studies import FEWEST, FEWEST_GENES, SURE, common_types, prepared, report, scap

from scap_core._labels import marker_choice

# Words of a study's folder, and the cells that live in that organ alone.
NATIVES = {
    "pancrea": ["pancrea", "acinar", r"^(alpha|beta|delta|epsilon|gamma|PP)\b(?! T)(?!.delta)"],
    "liver": ["hepat", "kupffer", "cholangio"],
    "brain": ["astrocyte", "microglia", "oligodendro", "ependymal", "choroid", "tanycyte", "bergmann", "pyramidal"],
    "lung": ["alveol", "pulmonary", "airway", "club", "clara", "ionocyte"],
    "gut": ["intestin", "enterocyte", "colonocyte", "paneth", "crypt", "gastric", "foveolar", "parietal"],
    "heart": ["cardi"],
    "breast": ["mammary", "luminal epi"],
    "kidney": ["tubul", "podocyte", "mesangial", "henle", "intercalated", "juxtaglom"],
    "skin": ["keratinocyte", "langerhans cell", "sebocyte", "merkel"],
    "bone": ["osteo", "chondro"],
    "eye": ["retin", "photorec", "m[uü]ller", "^rod", "^cone"],
    "gonad": ["sperm", "sertoli", "leydig", "granulosa", "luteal", "trophobl", "peritubular"],
}


class Judge:
    def __init__(self, folder):
        self.answers = json.loads((folder / "right_names.json").read_text())
        parents = pd.read_csv(folder / "cell_ontology.tsv.gz", sep="\t", index_col="cl_id")["parents"].fillna("")
        self.with_ancestors = cache(
            lambda term: {term}.union(*(self.with_ancestors(one) for one in parents.get(term, "").split("|") if one))
        )

    def points(self, truth, name, term):
        """1 for the published type or a subtype of it, and 1/2 for a broader name. The ontology speaks first."""
        answer, above = self.answers[truth], self.with_ancestors(term)
        is_right, is_broad = (bool(answer[key] and re.search(answer[key], name, re.I)) for key in ("right", "broad"))
        if not above.isdisjoint(answer["terms"]):
            return 1.0
        if any(term in self.with_ancestors(wanted) for wanted in answer["terms"]):
            says_something = is_right or is_broad or len(above) > 3
            return 0.5 * says_something
        return max(1.0 * is_right, 0.5 * is_broad)

    def scores(self, tissue, query, obs):
        """`obs` has SCAP's columns, or for a rival only that of the names."""
        cells = obs.assign(truth=query.obs["truth"], term=obs.get("scap_ontology_term_id", ""))
        cells = cells[cells["truth"].isin(set(common_types(query, FEWEST)) & set(self.answers))]
        truth, names, terms = (cells[column].astype(str) for column in ("truth", "scap", "term"))
        points = pd.Series(map(cache(self.points), truth, names, terms), cells.index)
        foreign = [word for organ, words in NATIVES.items() if organ not in tissue for word in words]
        row = {
            "score": points.groupby(truth).mean().mean(),
            "names per type": np.sum(names.value_counts() >= len(names) / 100) / truth.nunique(),
            "named after another organ": names.str.contains("|".join(foreign), case=False).mean(),
        }
        if "scap_confidence" in cells:
            sure = (cells["scap_confidence"] >= SURE) & ~names.str.startswith("new_")
            row["sure"] = sure.mean()
            row["errors among the sure"] = np.mean(points[sure] == 0) if sure.sum() >= FEWEST else np.nan
        return row


def read_database(folder, name):
    """Return it as downloaded, and for the rivals as {(tissue, type): genes}. Of PanglaoDB they get the best genes."""
    if name == "ScType":
        table = pd.read_excel(folder / "sctype.xlsx")
        rows = table.dropna(subset="geneSymbolmore1").itertuples()
        return table, {(row.tissueType, row.cellName): row.geneSymbolmore1.replace(" ", "").split(",") for row in rows}
    table = pd.read_csv(folder / "panglaodb.tsv", sep="\t")
    canonical = table[table["canonical marker"] == 1].groupby("cell type")["official gene symbol"]
    return table, {("", kind): list(genes.dropna()) for kind, genes in canonical}


def named_leiden_clusters(query, lists):
    """Return per rival each cell's name. A list needs three genes in the study."""
    symbols, clusters = query.var_names.str.upper(), query.obs["leiden"].to_numpy()
    listed = np.array([symbols.isin([gene.upper() for gene in genes]) for genes in lists.values()], np.float32).T
    usable = listed.sum(axis=0) >= 3
    listed, names = listed[:, usable], np.array([kind for _, kind in lists])[usable]

    def per_cluster(values):
        return pd.DataFrame(values).groupby(clusters).mean().to_numpy()

    logs = query.X.toarray()
    correlations = sc.pp.scale(logs.T.copy()).T @ sc.pp.scale(listed.copy()) / (query.n_vars - 1)
    z = per_cluster(sc.pp.scale(logs, max_value=10))
    hits = listed[np.argsort(-z, axis=1)[:, :100]].sum(axis=1)
    scores = {
        "linear model, as decoupler": per_cluster(correlations / np.sqrt(1 - correlations**2)),
        "z-score, as ScType": z / np.sqrt(listed.sum(axis=1).clip(min=1)) @ listed / np.sqrt(listed.sum(axis=0)),
        "enrichment, as Enrichr": -hypergeom.logsf(hits - 1, query.n_vars, listed.sum(axis=0), 100),
    }
    return {method: names[score.argmax(axis=1)][clusters] for method, score in scores.items()}


def by_cellconsensus(query):
    """It takes counts, under the symbols of human genes."""
    from cellconsensus import CellConsensus

    symbols = query.var_names.str.upper()
    counts = query.layers["counts"].astype(np.float32) if "counts" in query.layers else query.X.expm1()
    cells = sc.AnnData(counts[:, ~symbols.duplicated()], query.obs[[]], pd.DataFrame(index=symbols.unique()))
    return np.asarray(CellConsensus().fit(cells, verbose=False).predict(level=3), str)


def beside_rivals(query, database, builtin=False):
    downloaded, lists = database
    rivals = named_leiden_clusters(query, lists) | ({"CellConsensus": by_cellconsensus(query)} if builtin else {})
    found = {"SCAP": scap(query, markers="builtin" if builtin else downloaded)}
    return found | {method: pd.DataFrame({"scap": names}, query.obs_names) for method, names in rivals.items()}


def without_penalty(query, sources):
    with patch.object(marker_choice, "TYPE_PENALTY", 0.0):
        return {name: scap(query, markers=markers) for name, markers in sources.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("tasks", nargs="*", default=[])
    arguments = parser.parse_args()
    folder = arguments.data / "databases"
    judge, panglao, sctype = Judge(folder), read_database(folder, "PanglaoDB"), read_database(folder, "ScType")
    sources = {"builtin": "builtin", "PanglaoDB": panglao[0], "ScType": sctype[0]}
    tasks = {
        "builtin": partial(beside_rivals, database=panglao, builtin=True),
        "PanglaoDB": partial(beside_rivals, database=panglao),
        "ScType": partial(beside_rivals, database=sctype),
        "penalty": partial(without_penalty, sources=sources),
    }
    if unknown := set(arguments.tasks) - set(tasks):
        parser.error(f"there is no task {min(unknown)!r}")
    warnings.simplefilter("ignore")
    cases = {name: defaultdict(list) for name in arguments.tasks or tasks}
    for part in ("tissues", "studies", "genes"):
        for path in sorted((arguments.data / part).rglob("*.h5ad")):
            query, tissue = prepared(path), path.parent.name
            if query.n_vars >= FEWEST_GENES and query.obs["truth"].isin(judge.answers).mean() > 0.5:
                for name, cases_of in cases.items():
                    found = tasks[name](query)
                    cases_of[tissue].append({way: judge.scores(tissue, query, obs) for way, obs in found.items()})
    for name, cases_of in cases.items():
        report("Without the penalty" if name == "penalty" else name, cases_of)


if __name__ == "__main__":
    main()
