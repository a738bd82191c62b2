"""A container's or a job's limits count as the machine's."""

import math
import os
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from scap_core import cluster
from scap_core._runtime import cgroups
from scap_core._runtime.limits import machine_memory
from scap_core._runtime.threads import thread_count


def version_2(group, **files):
    mounts = "20 1 8:1 / / rw - ext4 /dev/sda rw\n30 20 0:26 / /cg rw shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
    return {"proc/self/cgroup": f"0::{group}\n", "proc/self/mountinfo": mounts} | files


def version_1(group, top, **files):
    return {
        "proc/self/cgroup": f"5:cpuset:/\n4:memory:{group}\n3:cpu,cpuacct:{group}\n0::/\n",
        "proc/self/mountinfo": f"31 20 0:27 {top} /cg/memory rw - cgroup cgroup rw,memory\n"
        f"32 20 0:28 {top} /cg/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
        "33 20 0:29 / /cg/unified rw - cgroup2 cgroup2 rw\n",
    } | files


def quota(folder, microseconds):
    return {f"{folder}/cpu.cfs_quota_us": f"{microseconds}\n", f"{folder}/cpu.cfs_period_us": "100000\n"}


JOB = {"cg/job/memory.max": "5000000\n", "cg/job/cpu.max": "250000 100000\n"}
FREE_STEP = {"cg/job/step/memory.max": "max\n", "cg/job/step/cpu.max": "max 100000\n"}
SYSTEMS = {
    "container": (version_2("/", **{"cg/memory.max": "7000000\n", "cg/cpu.max": "50000 100000\n"}), 7e6, 1),
    "step of a job": (version_2("/job/step", **JOB, **FREE_STEP), 5e6, 3),
    "tighter step": (version_2("/job/step", **JOB, **{"cg/job/step/memory.max": "1000000"}), 1e6, 3),
    "another's job": (version_2("/mine", **JOB), math.inf, 8),
    "old container": (
        version_1("/box/1", "/box/1", **{"cg/memory/memory.limit_in_bytes": "6000000"}, **quota("cg/cpu", 200000)),
        6e6,
        2,
    ),
    "old job": (
        version_1("/job/a", "/", **{"cg/memory/job/memory.limit_in_bytes": "4000000"}, **quota("cg/cpu/job/a", 10**7)),
        4e6,
        8,
    ),
    "old, no limit": (
        version_1("/", "/", **{"cg/memory/memory.limit_in_bytes": str(2**63 - 4096)}, **quota("cg/cpu", -1)),
        math.inf,
        8,
    ),
    "garbled": (
        version_2("/", **{"cg/memory.max": "", "cg/cpu.max": "5 0", "proc/self/cgroup": "?\n0::/"}),
        math.inf,
        8,
    ),
    "not Linux": ({}, math.inf, 8),
}


@pytest.fixture
def pretend(tmp_path, monkeypatch):
    """Put the process on a machine of eight cores that has these files."""

    def pretend(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        monkeypatch.setattr(cgroups, "ROOT", tmp_path)
        monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(8), raising=False)

    return pretend


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_tightest_limit_above_the_process_holds(pretend, monkeypatch, system):
    files, memory, cores = SYSTEMS[system]
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=2**32))
    pretend(files)
    assert machine_memory() == min(memory, 2**32)
    assert [thread_count(n_jobs) for n_jobs in (None, -1, -2, 5)] == [cores, cores, max(1, cores - 1), 5]


def test_work_that_fits_the_machine_but_not_the_job_is_refused(pretend):
    pretend(version_2("/", **{"cg/memory.max": "500000000"}))
    with pytest.raises(ValueError, match=r"`X` needs about 1\.6 GB of memory, and this process may use 0\.5 GB"):
        cluster(np.broadcast_to(np.float32(1), (20_000, 20_000)), affinity="direct", metric="precomputed")
