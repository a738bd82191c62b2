"""The vectorised functions against NumPy's."""

import numba
import numpy as np
import pytest

from scap_core._engine.vector_math import log1p_of_fraction, position, positions_from


@numba.njit
def search(values, least, found):
    return position(values, values.max()), positions_from(values, least, found)


def test_the_quick_logarithm_is_right_to_a_few_units_in_the_last_place():
    x = np.r_[0, np.geomspace(1e-26, 1, 200), np.linspace(0, 1, 200)].astype(np.float32)
    compiled = numba.njit(lambda value: log1p_of_fraction(value))
    np.testing.assert_allclose([compiled(value) for value in x], np.log1p(x.astype(float)), rtol=5e-7)


@pytest.mark.parametrize("length", [128, 129, 191, 1000])
@pytest.mark.integration
def test_values_are_found_once_wherever_they_stand(length):
    found = np.empty(100, np.int32)
    for k in range(length):
        values = np.full(length, -np.inf, np.float32)
        values[[0, 63, length - 2]], values[k] = 1, 2
        highest, count = search(values, np.float32(1), found)
        assert highest == k
        assert list(found[:count]) == list(np.flatnonzero(values >= 1))
    assert search(np.ones(length, np.float32), np.float32(1), found) == (0, 0)
