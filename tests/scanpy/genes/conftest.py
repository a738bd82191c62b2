import pytest

from scap_scanpy import make_reference
from tests.scanpy.genes.tissue import MARKERS, TYPES, study


@pytest.fixture(scope="session")
def _made():
    atlas = study(1)
    return atlas, make_reference(atlas, "kind"), study(2)


@pytest.fixture
def atlas(_made):
    return _made[0].copy()


@pytest.fixture
def reference(_made):
    return _made[1].copy()


@pytest.fixture
def query(_made):
    return _made[2].copy()


@pytest.fixture(params=["markers", "reference"])
def knowledge(request, reference):
    """The keyword that describes the first four types, in either way."""
    return {request.param: reference if request.param == "reference" else {kind: MARKERS[kind] for kind in TYPES[:4]}}
