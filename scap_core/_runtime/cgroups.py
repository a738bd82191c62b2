"""The limits that Linux sets on a container or a cluster's job, in either version of its control groups."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

ROOT = Path("/")


def memory_limit() -> float:
    """Return the bytes that this process may use, or infinity."""
    files = ("memory.max", "memory.limit_in_bytes")
    limits = [limit for folder in _folders(ROOT, "memory") for name in files for limit in _numbers(folder / name)]
    return min(limits, default=math.inf)


def cpu_quota() -> float:
    """Return how many cores' worth of time this process may use, or infinity."""
    return _cpu_quota(ROOT)


@cache  # Every pool of threads asks.
def _cpu_quota(root: Path) -> float:
    files = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    pairs = [[number for name in files for number in _numbers(folder / name)] for folder in _folders(root, "cpu")]
    return min((pair[0] / pair[1] for pair in pairs if len(pair) == 2), default=math.inf)


@cache
def _folders(root: Path, controller: str) -> list[Path]:
    """Return the folder of this process's group and of each above it, since their limits hold too."""
    groups: dict[str, PurePosixPath] = {}
    for line in _text(root / "proc/self/cgroup").splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        groups |= dict.fromkeys(controllers.split(","), PurePosixPath(group))
    folders = []
    for name, top, mount in _mounts(root, controller):
        # A container has only its own part of the hierarchy mounted, and may still be told its full path.
        if name in groups and groups[name].is_relative_to(top) and ".." not in groups[name].parts:
            below = groups[name].relative_to(top)
            folders += [mount / part for part in (below, *below.parents)]
    return folders


def _mounts(root: Path, controller: str) -> Iterator[tuple[str, str, Path]]:
    """Yield each hierarchy's name ("" in version 2), the group at the top of its mount, and where that is."""
    for line in _text(root / "proc/self/mountinfo").splitlines():
        match line.split():
            case [_, _, _, top, mount, *_, "-", "cgroup2", _, _]:
                yield "", top, root / mount.lstrip("/")
            case [_, _, _, top, mount, *_, "-", "cgroup", _, options] if controller in options.split(","):
                yield controller, top, root / mount.lstrip("/")


def _numbers(path: Path) -> list[int]:
    """Return the positive numbers in a file. No limit is written as "max" or -1."""
    return [int(word) for word in _text(path).split() if word.isdecimal() and int(word)]


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return ""
