"""The core's findings, in terms of objects and the panel's controls."""

import re
import threading
import warnings

import numpy as np
import pytest

from scap_core import Finding
from scap_napari import cluster_layer
from scap_napari._clustering.problem import WORDING, worded
from scap_napari._gui.jobs import _Job
from scap_napari._layers.wording import warn


def test_a_script_is_warned_once_and_the_result_keeps_it(points, blobs):
    points.features = blobs.assign(scap_label=["x"] * 3 + [""] * 114 + ["y"] * 3)
    with pytest.warns(UserWarning, match=r"'Clusters' \(`n_clusters`\) is 1, but the nearest count is 2") as caught:
        result = cluster_layer(points, n_clusters=1)
    assert [str(one.message) for one in caught] == [one.message for one in result.findings]


@pytest.mark.parametrize("kind", WORDING)
def test_a_wording_speaks_of_the_layers_objects_alone(kind):
    details = {"share": "1 of the 2", "n_new": 2, "wanted": 1, "outcome": "it is 2."}
    finding = worded(Finding(kind, "", np.array([3, 70, 130]), details), 120)
    assert list(finding.rows) == [3, 70]
    assert finding.message and not re.search(r"point|cell|batch_key|\{", finding.message)


def test_a_job_keeps_its_own_messages_and_no_other_threads():
    started, finish, show = threading.Event(), threading.Event(), warnings.showwarning
    job = _Job(lambda _: (warn("the job's"), started.set(), finish.wait(30)))
    job.start()
    assert started.wait(30) and warnings.showwarning is show
    with pytest.warns(UserWarning, match="the console's"):
        warn("the console's")
    finish.set()
    job.join()
    assert job.warnings == ["the job's"]
