"""`methods_text`: the paragraph for a paper, from what really ran."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from anndata import AnnData

from scap_scanpy._output.history import run_of
from scap_scanpy._output.prose import counted, described, knowledge_of, listing, settings_of
from scap_scanpy._output.record import Record, read_record

CITATION = (
    "Leone M, Sumedha, Weigt M (2008). Unsupervised and semi-supervised clustering by message passing: "
    "soft-constraint affinity propagation. European Physical Journal B. doi:10.1140/epjb/e2008-00381-8"
)


def methods_text(adata: AnnData, *, key: str = "scap") -> str:
    """Write a paragraph on how the cells were named: the version, sources, settings, decisions and citation.

    It is made from the stored record. How the cells were filtered, normalised and embedded is for you to add.

    Parameters
    ----------
    adata : AnnData or MuData
        Cells that `sc.tl.scap` has clustered, or a subset of them.
    key : str, default "scap"
        The `key_added` of that run.

    Returns
    -------
    str
        The paragraph, an empty line, and the citation. A file is named without its folder.
    """
    record = read_record(adata, key)
    return " ".join([*_of_run(record.entry), *_of_decisions(record)]) + f"\n\n{CITATION}"


def _of_run(run: Mapping[str, Any]) -> list[str]:
    version = f", version {run['version']}" if run.get("version", "unknown") != "unknown" else ""
    source = run["source"]
    if "findings" in run and (beside := re.fullmatch("(.*), and (.*) if that agrees with it", source)):
        source = beside[1] if "features_disagree" in run["findings"]["kind"] else " and ".join(beside.groups())
    sentences = [
        f"We clustered {counted(int(np.sum(run['sizes'])), 'cell')} by soft-constraint affinity propagation (Leone et "
        f"al. 2008), as implemented in SCAP for Python{version}. Its input was {source}."
    ]
    if "batch_key" in run:
        columns = listing(f'"{name}"' for name in np.ravel(run["batch_key"]))
        sentences.append(f"Batches were given by {columns}.")
    settings = [one for one in settings_of(run) if not one.startswith("random_state=")]
    how = f"{listing(settings)}, with all others at their defaults" if settings else "the defaults"
    seed = run["params"].get("random_state")
    sentences.append(f"The settings were {how}" + ("." if seed is None else f", and the random seed was {seed}."))

    n_clusters, n_known = len(run["clusters"]), int(np.sum(run["known"]))
    if sources := knowledge_of(run):
        sentences.append(f"Cell types were named from {listing(sources)}.")
        rest = f" and {counted(n_clusters - n_known, 'cluster')} of no known type" * (n_clusters > n_known)
        return [*sentences, f"This gave {counted(n_known, 'named type')}{rest}."]
    return [*sentences, f"This gave {counted(n_clusters, 'cluster')}."]


def _of_decisions(record: Record) -> list[str]:
    sentences = []
    if record.decisions:
        steps = [f"({number}) {described(one)}" for number, one in enumerate(record.decisions, 1)]
        sentences += ["We revised the annotation as follows.", *steps]
    if any(one.entry["run"] != run_of(record.entry) for one in record.decisions):
        sentences.append("Revisions of an earlier run refer to its names, and were carried over cell by cell.")
    if n_edited := int(record.by_hand.sum()):
        sentences.append(
            f"We edited the {'name' if n_edited == 1 else 'names'} of {counted(n_edited, 'cell')} by hand."
        )
    n_named = int((record.column.codes >= 0).sum())
    if sentences or n_named != np.sum(record.entry["sizes"]):
        sentences.append(
            f"The final annotation has {counted(len(record.present), 'group')} of {n_named:,} cells in all."
        )
    return sentences
