import io

import matplotlib.pyplot as plt
import pytest
import scanpy as sc

from scap_scanpy import _tool
from tests.scanpy.cells import connect, make_cells


@pytest.fixture
def bare():
    """Cells with no graph."""
    return make_cells()


@pytest.fixture(scope="session")
def _connected():
    return connect(make_cells())


@pytest.fixture
def adata(_connected):
    """Cells after `sc.pp.neighbors`."""
    return _connected.copy()


@pytest.fixture
def handed(monkeypatch):
    """The arguments of the last call to the core."""
    arguments, cluster = {}, _tool.cluster

    def spy(X, labels, **others):
        arguments.update(X=X, labels=labels, **others)
        return cluster(X, labels, **others)

    monkeypatch.setattr(_tool, "cluster", spy)
    return arguments


@pytest.fixture
def settings():
    """scanpy's settings, put back afterwards."""
    before = {name: getattr(sc.settings, name) for name in ("n_jobs", "figdir", "logfile", "verbosity")}
    yield sc.settings
    for name, value in before.items():
        setattr(sc.settings, name, value)


@pytest.fixture
def log(settings):
    text = io.StringIO()
    settings.logfile, settings.verbosity = text, 3
    return text


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
