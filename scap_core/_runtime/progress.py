"""Report how far a call has come, and let the caller stop it."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from scap_core._runtime.blas import one_blas_thread

Callback = Callable[[float, str], object]

BAR_DELAY = 2.0  # Seconds. A call that ends sooner needs no bar.
BAR_WIDTH = 30


class Cancelled(Exception):
    """The `progress` callback returned False, and the call stopped."""


@dataclass
class _Shared:
    callback: Callback | None = None
    caller: int = field(default_factory=threading.get_ident)
    stopped: bool = False
    done: float = 0.0


@dataclass(frozen=True)
class Progress:
    """A stretch of a call's work. Any thread may report; only the caller's thread runs the callback."""

    message: str = ""
    start: float = 0.0
    stop: float = 1.0
    shared: _Shared = field(default_factory=_Shared)

    def part(self, start: float, stop: float, message: str | None = None) -> Progress:
        """Return the stretch between two fractions of this one."""
        width = self.stop - self.start
        return replace(
            self, message=message or self.message, start=self.start + start * width, stop=self.start + stop * width
        )

    def report(self, fraction: float = 0.0) -> None:
        """Say that this fraction of the stretch is done. Raises `Cancelled` once the call should stop."""
        shared = self.shared
        if shared.callback and not shared.stopped and threading.get_ident() == shared.caller:
            shared.done = min(1.0, max(shared.done, self.start + fraction * (self.stop - self.start)))
            shared.stopped = shared.callback(shared.done, self.message) is False
        if shared.stopped:
            raise Cancelled("SCAP was cancelled by its `progress` callback.")

    def abandon(self) -> None:
        """Make every thread's next report raise."""
        self.shared.stopped = True


class _Bar:
    """One line on standard error that redraws itself, in a terminal or a notebook."""

    def __init__(self) -> None:
        self.due = time.monotonic() + BAR_DELAY
        self.line = ""

    def __call__(self, fraction: float, message: str) -> None:
        if time.monotonic() >= self.due:
            self.due = time.monotonic() + 0.2
            self.draw(f"SCAP [{'#' * round(fraction * BAR_WIDTH):<{BAR_WIDTH}}] {fraction:4.0%} {message}")

    def draw(self, line: str) -> None:
        if line or self.line:
            print(f"\r{line:<{len(self.line)}}\r", end="", file=sys.stderr, flush=True)
        self.line = line


def _someone_watches() -> bool:
    return sys.stderr is not None and (sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel"))


@contextmanager
def reporting(progress: Callback | bool | None) -> Iterator[Progress]:
    """Turn the public `progress` argument into a `Progress` for one call, during which BLAS has one thread."""
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise TypeError(f"`progress` is {progress!r}. Pass a function of (fraction, message), True, False or None.")
    bar = _Bar() if progress is True or (progress is None and _someone_watches()) else None
    whole = Progress(shared=_Shared(progress if callable(progress) else bar))
    try:
        with one_blas_thread():
            yield whole
        whole.part(1, 1, "done").report()
    finally:
        if bar:
            bar.draw("")
