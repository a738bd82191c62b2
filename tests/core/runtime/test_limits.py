"""Work that is out of reach is refused before it starts, and work that is not stays within its memory."""

import os
import tracemalloc

import numpy as np
import pytest

from scap_core import cluster
from scap_core._direct import nodes
from scap_core._runtime import limits
from tests.core.samples import blobs


def before_any_message_is_passed(fraction, message):
    assert message == "checking the input"


def test_quadratic_work_that_would_take_days_is_refused_with_the_estimate():
    X = np.random.default_rng(0).random((1_000_000, 2))
    with pytest.raises(ValueError, match=r"would take about [\d.,]+ days.*1\.0e\+12 pairs.*affinity='walk'"):
        cluster(X, affinity="direct", progress=before_any_message_is_passed)


def test_a_matrix_too_large_for_memory_is_refused_before_it_is_read(affinity):
    huge = np.broadcast_to(np.float32(1), (10**7, 10**7))
    with pytest.raises(ValueError, match=r"`X` needs about [\d,.]+ GB of memory.*sparse matrix"):
        cluster(huge, affinity=affinity, metric="precomputed")


def test_the_memory_is_known_without_sysconf_as_on_windows(monkeypatch):
    monkeypatch.delattr(os, "sysconf")
    monkeypatch.setattr(limits, "memory_limit", lambda: np.inf)
    assert 1e8 < limits.machine_memory() < 1e14


def test_a_name_per_point_given_as_labels_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "machine_memory", lambda: 1e9)
    with pytest.raises(ValueError, match=r"`labels` needs about .* 20,000 classes"):
        cluster(np.arange(20_000), np.arange(20_000), progress=before_any_message_is_passed)


def test_dense_probabilities_that_cannot_fit_point_to_the_sparse_ones(monkeypatch):
    result = cluster(blobs(0)[0])
    monkeypatch.setattr(limits, "machine_memory", lambda: 10)
    with pytest.raises(ValueError, match="sparse_probabilities"):
        result.probabilities.sum()


@pytest.mark.parametrize("temperature", [0, 0.5])
@pytest.mark.slow
def test_on_the_fly_memory_grows_with_the_points_and_not_with_the_pairs(temperature, monkeypatch):
    monkeypatch.setattr(nodes, "MOST_STORED", 0)

    def peak(n_points):
        X = blobs(0, n_blobs=2, size=n_points // 2)[0]
        tracemalloc.start()
        cluster(X, affinity="direct", penalty=5, temperature=temperature, n_runs=1, max_iter=1)
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    peak(10)  # Compiling takes memory too.
    assert peak(6000) - peak(3000) < 6000**2 - 3000**2  # A byte for each added pair; storing one takes four.
