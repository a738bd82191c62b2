"""The note that says why a run just after installing has to wait."""

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QLabel

from scap_napari._clustering.rehearsal import rehearsal

PATIENCE_MS = 8000  # With everything compiled already, the rehearsal is over by then.
POLL_MS = 300


class CompilingNote(QLabel):
    """Starts the compiling, and shows while that lasts."""

    def __init__(self) -> None:
        super().__init__("Compiling, once after installing. Runs may be slow.")
        self.setWordWrap(True)
        self.hide()
        self._process = rehearsal()
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)
        self._timer.start(PATIENCE_MS)

    def _poll(self) -> None:
        compiling = self._process is not None and self._process.poll() is None
        self.setVisible(compiling)
        if compiling:
            self._timer.start(POLL_MS)
        else:
            self._timer.stop()
