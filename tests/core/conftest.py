import pytest


@pytest.fixture(params=["walk", "direct"])
def affinity(request):
    return request.param
