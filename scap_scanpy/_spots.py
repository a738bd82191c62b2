"""Whether a sample is of mixtures throughout, as the spots of a slide are. It decides a warning, and never a name.

Each cell is deconvolved into the reference's types twice, on separate halves of their genes. In a mixture both halves
find a second type. They also agree on how the cell differs from its cluster, which they do not where the second type
comes from ambient RNA, or stands in for one that the reference lacks.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from sklearn.preprocessing import normalize

from scap_scanpy._genes.reference import ReferenceModel
from scap_scanpy._input.cell_sample import TOTAL, CellSample

N_CELLS = 300
GENES_PER_TYPE = 40
N_STEPS = 20  # Of expectation maximisation.
SECOND = 0.1  # The second type's share in the median cell. Sums of 3 to 15 cells have 0.1 to 0.3, and cells under 0.05.
AGREEMENT = 0.7  # The cosine between the halves. Such sums have 0.75 or more, and cells in ambient RNA about 0.2.


def are_mixtures(sample: CellSample, model: ReferenceModel) -> bool:
    cells = np.random.default_rng(0).choice(len(sample.clusters), N_CELLS, p=sample.weights / sample.weights.sum())
    cells = np.unique(cells)
    profiles = TOTAL * normalize(model.reference.profiles[:, model.there], "l1")
    logs = np.log1p(profiles)
    genes = np.unique(np.argsort(np.median(logs, axis=0) - logs, axis=1, kind="stable")[:, :GENES_PER_TYPE])
    units = profiles[:, genes].max(axis=0) + 1  # So that a few abundant genes do not decide.
    profiles = profiles[:, genes] / units
    values = TOTAL * normalize(sample.values[cells][:, model.here], "l1")[:, genes].toarray() / units

    alike = normalize(profiles) @ normalize(profiles).T > 0.5  # Close relatives count as one type.
    order = np.lexsort((profiles.max(axis=0), profiles.argmax(axis=0)))
    one, other = (_deconvolved(values[:, half], profiles[:, half]) @ alike for half in (order[::2], order[1::2]))
    first = (one + other).argmax(axis=1)
    second = np.max(np.minimum(one, other) * ~alike[first], axis=1)

    def directions(shares: np.ndarray) -> np.ndarray:
        return normalize(shares - pd.DataFrame(shares).groupby(sample.clusters[cells]).transform("median").to_numpy())

    agreement = np.sum(directions(one) * directions(other), axis=1)
    return bool(np.median(second) >= SECOND and np.median(agreement) >= AGREEMENT)


def _deconvolved(values: np.ndarray, profiles: np.ndarray) -> np.ndarray:
    """Return cells by types: the shares in a mixture of multinomials."""
    profiles = normalize(profiles, "l1")
    shares = np.ones((len(values), len(profiles)))
    for _ in range(N_STEPS):
        shares *= (values / (shares @ profiles + 1e-12)) @ profiles.T
        shares /= shares.sum(axis=1, keepdims=True).clip(min=1e-30)
    return shares
