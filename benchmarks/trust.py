"""What becomes of names and their confidence when the knowledge has faults, or the cells are poor.

usage: python benchmarks/trust.py DATA [missing] [decoy] [unrelated] [doublets] [shallow] [ambient]

The studies are those of tissues.py and genes.py. Each is named from its tissue's markers, and from the largest other
study of its tissue. DATA/databases/panglaodb.tsv lends the unrelated types.
"""

import argparse
import json
import warnings
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import scanpy as sc
import scipy.sparse as sp
from studies import (
    BLOOD_MARKERS,
    FEWEST,
    FEWEST_GENES,
    FEWEST_IN_ATLAS,
    SURE,
    common_types,
    prepared,
    report,
    scap,
    with_graph,
)

import scap_scanpy

FAR_ORGANS = "Bone|Embryo|Eye|Kidney|Parathyroid glands|Reproductive|Skin|Thyroid|Urinary bladder"
WITH_RELATIVES = "Hemangio|Hemato|Juxta|Langerhans|Melano|Mesangial|Osteoclast|myoid"  # In blood, vessels or stroma.


@dataclass(frozen=True)
class Case:
    query: sc.AnnData
    markers: dict | None = None
    atlas: sc.AnnData | None = None

    @property
    def truth(self):
        return self.query.obs["truth"].to_numpy(str)

    @property
    def types(self):
        return list(self.markers or self.atlas.obs["truth"].unique())

    def largest(self, count):
        return [kind for kind in common_types(self.query, 15) if kind in self.types][:count]

    def run(self, values=None):
        """Return per cell its name or "new", and if it is surely named. `values` replace the query's, without logs."""
        query = self.query
        if values is not None:
            query = sc.AnnData(sp.csr_matrix(values, dtype=np.float32), var=query.var[[]])
            sc.pp.normalize_total(query, target_sum=1e4)
            query = with_graph(sc.pp.log1p(query, copy=True))
        reference = None if self.markers else scap_scanpy.make_reference(self.atlas, "truth")
        obs = scap(query, markers=self.markers, reference=reference)
        named = obs["scap"].isin(self.types).to_numpy()
        return np.where(named, obs["scap"], "new"), named & (obs["scap_confidence"].to_numpy() >= SURE)


def missing(case):
    """Each of the four largest types in turn is taken out of the knowledge."""
    for kind in case.largest(4):
        if case.markers:
            lacking = replace(case, markers={name: genes for name, genes in case.markers.items() if name != kind})
        else:
            lacking = replace(case, atlas=case.atlas[case.atlas.obs["truth"] != kind].copy())
        names, sure = lacking.run()
        its = case.truth == kind
        yield {"its cells called new": np.mean(names[its] == "new"), "surely misnamed": sure[its].mean()}


def decoy(case):
    """A made-up subtype has the three best markers of a large type, and two of the rarest genes."""
    if not case.markers:
        return
    logs, genes = case.query.X, case.query.var_names
    n_cells = pd.Series(logs.getnnz(axis=0), genes)
    rare = list(n_cells[n_cells > 0].nsmallest(200).sample(2, random_state=0).index)
    for kind in case.largest(2):
        its = case.truth == kind
        raised = pd.Series(np.ravel(logs[its].mean(axis=0) - logs.mean(axis=0)), genes)
        listed = genes.str.upper().isin([gene.upper() for gene in case.markers[kind]])
        names, _ = replace(case, markers=case.markers | {"decoy": [*raised[listed].nlargest(3).index, *rare]}).run()
        yield {"cells taken": np.mean(names[its] == "decoy")}


def unrelated(case, lists):
    if case.markers:
        before, after = case.run()[0], replace(case, markers=case.markers | lists).run()[0]
        yield {"right names changed": np.mean((after != before)[before == case.truth])}


def unrelated_lists(path):
    """The forty longest lists of organs that no study has."""
    table = pd.read_csv(path, sep="\t")
    table = table[table["organ"].str.fullmatch(FAR_ORGANS, na=False) & ~table["cell type"].str.contains(WITH_RELATIVES)]
    genes = table.groupby("cell type")["official gene symbol"]
    return {kind: list(genes.get_group(kind)) for kind in genes.size().nlargest(40).index}


def doublets(case):
    """A twentieth as many sums of two cells are added, each of two of the four largest types."""
    kinds, n_cells = case.largest(4), case.query.n_obs
    if n_cells < 400 or len(kinds) < 2:
        return
    rng, values = np.random.default_rng(0), case.query.X.expm1()
    cells_of = {kind: np.flatnonzero(case.truth == kind) for kind in kinds}
    pairs = [[rng.choice(cells_of[kind]) for kind in rng.choice(kinds, 2, replace=False)] for _ in range(n_cells // 20)]
    first, second = np.transpose(pairs)
    _, sure = case.run(sp.vstack([values, values[first] + values[second]]))
    yield {"doublets sure": sure[n_cells:].mean(), "single cells sure": sure[:n_cells].mean()}


def shallow(case):
    """Each cell has 200 counts on average."""
    values = case.query.X.expm1()
    counts = values.multiply(200 / values.sum(axis=1)).tocsr()
    counts.data = np.random.default_rng(0).poisson(counts.data)
    counts.eliminate_zeros()
    yield scores_of_poor_cells(case, counts)


def ambient(case):
    """Three tenths of each cell are 1,000 counts drawn from the whole sample."""
    values = case.query.X.expm1()
    mean = np.ravel(values.mean(axis=0)).astype(float)
    drawn = sp.csr_matrix(np.random.default_rng(0).multinomial(1000, mean / mean.sum(), values.shape[0]))
    yield scores_of_poor_cells(case, 0.7 * values + drawn * (0.3 * mean.sum() / 1000))


def scores_of_poor_cells(case, values):
    (names, sure), truth = case.run(values), case.truth
    scored = set(case.types) & set(common_types(case.query, FEWEST))
    return {
        "right": np.mean([np.mean(names[truth == kind] == kind) for kind in scored]),
        "known cells called new": np.mean(names[np.isin(truth, case.types)] == "new"),
        "sure": sure.mean(),
        "errors among the sure": np.mean((names != truth)[sure]) if sure.sum() >= FEWEST else np.nan,
    }


def cases_in(folder, markers):
    """Yield per study {kind of knowledge: case}. An atlas must share four types with the study."""
    studies = [study for path in sorted(folder.glob("*.h5ad")) if (study := prepared(path)).n_vars >= FEWEST_GENES]
    for query in studies:
        cases, types = {"markers": Case(query, markers)}, set(query.obs["truth"])
        if atlases := [one for one in studies if one is not query and len(types & set(one.obs["truth"])) >= 4]:
            atlas = max(atlases, key=len)
            kept = atlas.obs["truth"].isin(common_types(atlas, FEWEST_IN_ATLAS))
            cases["reference"] = Case(query, atlas=atlas[kept].copy())
        yield cases


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("tasks", nargs="*", default=[])
    arguments = parser.parse_args()
    tasks = {task.__name__: task for task in (missing, decoy, unrelated, doublets, shallow, ambient)}
    tasks["unrelated"] = partial(unrelated, lists=unrelated_lists(arguments.data / "databases/panglaodb.tsv"))
    if unknown := set(arguments.tasks) - set(tasks):
        parser.error(f"there is no task {min(unknown)!r}")
    warnings.simplefilter("ignore")
    files = sorted(arguments.data.glob("tissues/*/markers.json"))
    markers_of = {file.parent: json.loads(file.read_text())["markers"] for file in files}
    results = {name: defaultdict(list) for name in arguments.tasks or tasks}
    for folder, markers in (markers_of | {arguments.data / "genes": BLOOD_MARKERS}).items():
        for cases in cases_in(folder, markers):
            for name, cases_of in results.items():
                rows = {route: list(tasks[name](case)) for route, case in cases.items()}
                cases_of[folder.name].append({route: pd.DataFrame(some).mean() for route, some in rows.items() if some})
    for name, cases_of in results.items():
        report(name, cases_of)


if __name__ == "__main__":
    main()
