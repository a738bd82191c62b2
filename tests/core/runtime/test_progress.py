"""The `progress` callback reports, and can cancel."""

import threading

import pytest

from scap_core import Cancelled, cluster
from scap_core._engine.max_sum import MaxSum
from tests.core.samples import blobs

X = blobs(0)[0]


@pytest.mark.parametrize("scale", [{}, {"n_clusters": 4}, {"penalty": 2}])
@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.many_cases
def test_fractions_rise_to_one_on_the_callers_thread(affinity, scale, n_jobs):
    calls = []
    cluster(
        X,
        affinity=affinity,
        n_jobs=n_jobs,
        progress=lambda *call: calls.append((*call, threading.get_ident())),
        **scale,
    )
    fractions, messages, threads = zip(*calls, strict=True)
    assert list(fractions) == sorted(fractions)
    assert (fractions[0], fractions[-1]) == (0, 1)
    assert all(messages)
    assert set(threads) == {threading.get_ident()}


def test_one_long_run_reports_as_it_sweeps():
    fractions = set()
    cluster(X, affinity="direct", penalty=2, n_runs=1, progress=lambda fraction, _: fractions.add(fraction))
    assert len(fractions) > 10


def test_cancelling_stops_before_the_next_sweep(affinity, monkeypatch):
    sweeps, update = [], MaxSum.update
    monkeypatch.setattr(MaxSum, "update", lambda *arguments: sweeps.append(update(*arguments)))
    with pytest.raises(Cancelled):
        cluster(X, affinity=affinity, n_jobs=1, progress=lambda *_: len(sweeps) < 5)
    assert len(sweeps) == 5


def test_cancelling_ends_endless_runs_on_every_thread():
    threads, endless = threading.active_count(), {"max_iter": 10**8, "convergence_iter": 10**8}
    with pytest.raises(Cancelled):
        cluster(
            X[:20],
            affinity="direct",
            penalty=1,
            n_jobs=2,
            progress=lambda *_: threading.active_count() == threads,
            **endless,
        )
    assert threading.active_count() == threads
