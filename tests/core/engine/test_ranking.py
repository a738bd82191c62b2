"""A ranking is the start of a stable sort, whichever stretches of a row it skips."""

import numpy as np
import pytest

from scap_core._engine.ranking import Ranking
from scap_core._engine.rows import StoredRows
from tests.core.engine.driving import as_sparse


@pytest.mark.parametrize("form", [np.asarray, as_sparse])
@pytest.mark.parametrize("groups", [None, "outside", "inside"])
@pytest.mark.parametrize(("width", "count"), [(20, 30), (1000, 1), (1000, 30), (5120, 30), (11_111, 16)])
def test_the_best_come_first_and_ties_go_to_the_lower_column(width, count, groups, form):
    rng = np.random.default_rng(0)
    S, costs, group = rng.normal(size=(12, width)).round(1), rng.integers(2, size=width), rng.integers(3, size=width)
    S[0], S[1], S[2], S[3, 5:] = np.sort(S[0]), 0, -np.inf, -np.inf
    rows, ranking = StoredRows.of(form(S)), Ranking(S.shape, count)
    for block in rows.blocks(np.arange(len(S))):
        ranking.add(block, costs, **({groups: group} if groups else {}))

    values = np.c_[S.astype(np.float32) - costs.astype(np.float32), np.full((len(S), count), -np.inf)]
    if groups:
        values[:, :width][(group[: len(S), None] == group) == (groups == "outside")] = -np.inf
    order = np.argsort(-values, axis=1, kind="stable")[:, :count]
    best = np.take_along_axis(values, order, axis=1)
    np.testing.assert_array_equal(ranking.values, best)
    np.testing.assert_array_equal(ranking.columns, np.where(best > -np.inf, order, -1))
