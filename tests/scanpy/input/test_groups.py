"""Evenly spaced cells of each group."""

import numpy as np

from scap_scanpy._input.groups import spaced_cells


def test_each_group_gives_at_most_so_many_cells_from_end_to_end():
    groups = np.array([0, -1, 2, 0, 2, 0, 2, 0, 0, -1, 0, 0])
    assert list(spaced_cells(groups, 3)) == [0, 2, 4, 6, 7, 11]
    assert list(spaced_cells(np.full(3, -1), 3)) == []
