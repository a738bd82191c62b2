"""What the core noticed, in terms of objects, layers and the panel's controls."""

from __future__ import annotations

from scap_core import Finding

BATCHES = "'Layers are batches' (`batches`)"
CONFOUNDED = "Class and layer are confounded in {share} batches. "
WORDING = {  # The core's message serves for the other kinds.
    "n_clusters": "'Clusters' (`n_clusters`) is {wanted}, but {outcome}",
    "stranded": "{n_objects:,} objects have no path to any class that they may pick, so their class is a guess with "
    "confidence 0. Name some of them, or untick 'Only my classes' (`discover=True`).",
    "batches_kept_apart": CONFOUNDED + "They share too little with the others to be matched, so they are kept apart. "
    "If they do hold the same classes, name a few objects on both sides.",
    "batches_merged": CONFOUNDED + "Each was merged with the part of the others that has its shape. If they hold "
    f"classes of their own, turn off {BATCHES}.",
    "unnamed_batch": "The new clusters look like a batch: {n_new:,} of their objects repeat known classes, all "
    f"shifted the same way. If they come from another image, turn on {BATCHES}.",
}


def worded(finding: Finding, n_objects: int) -> Finding:
    """The first `n_objects` rows are the layers'. Any others are a teaching's exemplars, and are left out."""
    rows = finding.rows[finding.rows < n_objects]
    if finding.kind not in WORDING:
        return Finding(finding.kind, finding.message, rows)
    return Finding(finding.kind, WORDING[finding.kind].format(n_objects=len(rows), **finding.details), rows)
