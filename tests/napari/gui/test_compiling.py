"""The widget has the core compiled in the background."""

import subprocess
import sys

import pytest

from scap_napari._clustering.rehearsal import rehearsal
from scap_napari._gui import jobs

pytestmark = pytest.mark.slow


def test_opening_the_widget_starts_one_rehearsal_which_succeeds(user):
    assert rehearsal.cache_info().currsize == 1
    assert rehearsal().wait(timeout=300) == 0


def test_the_note_shows_for_as_long_as_the_compiling_lasts(user, monkeypatch):
    with subprocess.Popen([sys.executable, "-c", "import sys; sys.stdin.read()"], stdin=subprocess.PIPE) as process:
        monkeypatch.setattr(jobs, "rehearsal", lambda: process)
        monkeypatch.setattr(jobs, "PATIENCE_MS", 1)
        note = jobs.CompilingNote()
        user.qtbot.addWidget(note)
        assert note.isHidden()
        user.qtbot.waitUntil(note.isVisible)
    user.qtbot.waitUntil(note.isHidden)


def test_without_a_python_to_start_there_is_no_rehearsal(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    assert rehearsal.__wrapped__() is None
