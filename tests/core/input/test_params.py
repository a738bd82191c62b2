"""The one schema, and the signatures and docstrings that are made from it."""

import dataclasses
import inspect
import json

import numpy as np
import pytest

from scap_core import SCAP, Params, cluster, scan


@pytest.mark.parametrize("public", [cluster, scan, SCAP])
def test_every_field_is_a_real_keyword_with_its_default_and_help(public):
    parameters = inspect.signature(public).parameters
    assert not any(one.kind is one.VAR_KEYWORD for one in parameters.values())
    for spec in Params.schema():
        assert parameters[spec.name].kind is inspect.Parameter.KEYWORD_ONLY
        assert parameters[spec.name].default == spec.default
        assert spec.help in public.__doc__
    assert all(f"\n{name} : " in public.__doc__ for name in parameters)


def test_the_released_names_and_defaults_stay():
    released = {"affinity": "walk", "metric": "euclidean", "temperature": 0.0, "discover": True, "n_neighbors": 15}
    released |= dict.fromkeys(["n_clusters", "resolution", "penalty", "label_penalty", "n_jobs"])
    released |= {"min_cluster_size": 2, "random_state": 0}
    assert released.items() <= Params().to_dict().items()


def test_params_cannot_be_changed():
    with pytest.raises(dataclasses.FrozenInstanceError):
        Params().penalty = 3


def test_numpy_values_and_generators_become_plain_values_that_can_be_stored():
    params = Params(
        metric=np.str_("cosine"), n_clusters=np.int8(3), discover=np.False_, random_state=np.random.default_rng(0)
    )
    assert Params.from_dict(json.loads(json.dumps(params.to_dict()))) == params
    assert isinstance(Params(random_state=np.random.RandomState(0)).random_state, int)


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("affinity", "Walk", ValueError),
        ("affinity", None, TypeError),
        ("n_clusters", 2.5, TypeError),
        ("n_clusters", True, TypeError),
        ("resolution", 0, ValueError),
        ("penalty", np.inf, ValueError),
        ("penalty", "3", TypeError),
        ("label_penalty", -1, ValueError),
        ("discover", "no", TypeError),
        ("n_neighbors", 1, ValueError),
        ("n_runs", 0, ValueError),
        ("random_state", -1, ValueError),
        ("n_jobs", 0, ValueError),
    ],
)
def test_a_bad_value_is_an_error_that_names_the_field_and_the_remedy(name, value, error):
    with pytest.raises(error, match=rf"`{name}` is .*\. Pass "):
        Params(**{name: value})


def test_only_one_field_may_set_the_scale():
    with pytest.raises(ValueError, match="`n_clusters` and `penalty` each set"):
        Params(n_clusters=3, penalty=0)
