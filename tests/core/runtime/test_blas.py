"""BLAS has one thread during a call, and the user's number afterwards."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from threadpoolctl import ThreadpoolController

from scap_core import Cancelled, cluster, scan
from scap_core._runtime import blas
from scap_core._runtime.progress import Progress
from scap_core._runtime.threads import thread_map
from tests.core.samples import blobs

X = blobs(0)[0]


@pytest.fixture
def counts():
    """Give BLAS three threads, and return a function that reads how many it has."""
    blas._libraries.cache_clear()  # Other tests load more libraries.
    libraries = ThreadpoolController().select(user_api="blas")
    if not libraries.info():
        pytest.skip("threadpoolctl cannot control this BLAS")
    with libraries.limit(limits=3):
        yield lambda: {library["num_threads"] for library in libraries.info()}


@pytest.mark.parametrize("call", [cluster, scan])
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_blas_adds_no_threads_to_a_call(counts, call, n_jobs):
    seen = []
    call(X, n_jobs=n_jobs, progress=lambda _, message: message == "done" or seen.extend(counts()))
    assert set(seen) == {1}
    assert counts() == {3}


def test_a_call_that_fails_lifts_the_limit(counts):
    with pytest.raises(Cancelled):
        cluster(X, progress=lambda *_: False)
    assert counts() == {3}


def test_overlapping_calls_leave_no_limit_behind(counts):
    second = ExitStack()
    with ThreadPoolExecutor(1) as other:
        with blas.one_blas_thread():
            other.submit(second.enter_context, blas.one_blas_thread()).result()
        other.submit(second.close).result()
    assert counts() == {3}


def test_every_thread_of_a_pool_has_the_limit(counts):
    assert thread_map(lambda _: counts(), range(4), 2, Progress()) == [{1}] * 4
