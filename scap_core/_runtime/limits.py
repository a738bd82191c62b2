"""Refuse work that cannot fit in memory or would take days, before it starts."""

from __future__ import annotations

import psutil

from scap_core._runtime.cgroups import memory_limit

LONGEST_HOURS = 24


def machine_memory() -> float:
    """Return the bytes of memory that this process may use."""
    return min(psutil.virtual_memory().total, memory_limit())


def refuse_if_too_large(name: str, n_bytes: float, remedy: str) -> None:
    if n_bytes > machine_memory():
        raise ValueError(
            f"`{name}` needs about {n_bytes / 1e9:,.1f} GB of memory, and this process may use "
            f"{machine_memory() / 1e9:,.1f} GB. {remedy}"
        )


def refuse_if_too_slow(name: str, seconds: float, remedy: str) -> None:
    if seconds > LONGEST_HOURS * 3600:
        raise ValueError(f"`{name}` would take about {seconds / 86400:,.1f} days. {remedy}")
