"""What holds for every test."""

import gc
import os
from collections import Counter

import pytest

# No plot opens a window or waits for one to close, here or in a script that a test starts.
os.environ["MPLBACKEND"] = "Agg"

# With scanpy, napari and numba loaded, a full collection of garbage takes most of a second. This makes them rare.
gc.set_threshold(20_000)


@pytest.hookimpl(tryfirst=True)  # Before `-m` selects.
def pytest_collection_modifyitems(items):
    """Of a test with `many_cases`, leave every third case in `make test`, and the others to `make test-slow`."""
    seen = Counter()
    for item in items:
        if item.get_closest_marker("many_cases"):
            if seen[item.function] % 3:
                item.add_marker(pytest.mark.integration)
            seen[item.function] += 1
