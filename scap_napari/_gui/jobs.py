"""Do slow work in a thread, one job at a time, with a progress bar and Cancel."""

import threading
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QLabel, QProgressBar, QSizePolicy, QWidget

from scap_core import Cancelled
from scap_napari._clustering.rehearsal import rehearsal
from scap_napari._gui.controls import button, column, deferred, row
from scap_napari._gui.messages import complain, errors_shown, notify
from scap_napari._layers.census import Report
from scap_napari._layers.wording import INBOX

POLL_MS = 30
CANCELLED = "Cancelled. Nothing was changed."
PATIENCE_MS = 8000  # With everything compiled already, the rehearsal is over by then.


class _Job(threading.Thread):
    """Touches nothing of Qt's, so it is safe whatever becomes of the window."""

    def __init__(self, work: Callable[[Report], Any]) -> None:
        super().__init__(name="scap")
        self._work = work
        self.stop = threading.Event()
        self.progress = (0.0, "working")
        self.warnings: list[str] = []
        self.value: Any = None
        self.error: Exception | None = None

    def run(self) -> None:
        INBOX.set(self.warnings)
        try:
            self.value = self._work(self._report)
        except Exception as error:
            self.error = error

    def _report(self, fraction: float, message: str) -> None:
        if self.stop.is_set() or not threading.main_thread().is_alive():
            raise Cancelled
        self.progress = (fraction, message)


class JobBar(QWidget):
    """Visible while a job runs."""

    busy_changed = Signal()
    said = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self._job: _Job | None = None
        self._then: Callable[[Any], None] | None = None
        self.stopped = False  # The last job was cancelled, or failed.
        self._timer = deferred(self, self._poll)
        self.bar = QProgressBar(textVisible=False)  # type: ignore[call-arg]
        self.cancel_button = button("Cancel", "Stop the work.", self.cancel)
        self.bar.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        column(row(self.bar, self.cancel_button, stretch=self.bar), into=self)
        self.hide()

    @property
    def busy(self) -> bool:
        return self._job is not None

    def start(self, work: Callable[[Report], Any], then: Callable[[Any], None], cancelled: str = CANCELLED) -> None:
        """Call `work` in a thread and, unless it fails or is cancelled, `then` with its value on this one."""
        if self.busy:
            return
        job = self._job = _Job(work)
        self._then, self._cancelled = then, cancelled
        self._on_destroyed = self.destroyed.connect(lambda: job.stop.set())
        self.bar.setValue(0)
        self.cancel_button.setEnabled(True)
        self.show()
        self.busy_changed.emit()
        job.start()
        self._timer.start(POLL_MS)

    def cancel(self) -> None:
        if self._job:
            self._job.stop.set()
            self.cancel_button.setEnabled(False)

    def _poll(self) -> None:
        job, then = self._job, self._then
        assert job and then
        if job.is_alive():
            fraction, message = job.progress
            self.bar.setValue(round(100 * fraction))
            self.said.emit("Stopping…" if job.stop.is_set() else f"{message[:1].upper()}{message[1:]}…")
            self._timer.start(POLL_MS)
            return
        self.destroyed.disconnect(self._on_destroyed)
        self._job = self._then = None
        self.stopped = job.stop.is_set() or job.error is not None
        self.hide()
        self.said.emit(self._cancelled if job.stop.is_set() else "")
        if not job.stop.is_set():
            notify(*dict.fromkeys(job.warnings))
            if job.error:
                complain(job.error)
            else:
                with errors_shown():
                    then(job.value)
        self.busy_changed.emit()


class CompilingNote(QLabel):
    """Starts the compiling, and shows while that lasts."""

    def __init__(self) -> None:
        super().__init__("Compiling, once after installing. Runs may be slow.")
        self.setWordWrap(True)
        self.hide()
        self._process = rehearsal()
        self._timer = deferred(self, self._poll)
        self._timer.start(PATIENCE_MS)

    def _poll(self) -> None:
        compiling = self._process is not None and self._process.poll() is None
        self.setVisible(compiling)
        if compiling:
            self._timer.start(10 * POLL_MS)
