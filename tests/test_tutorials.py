"""The demo runs as a reader would run it, away from the checkout. `make docs` runs the tutorials."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

TUTORIALS = Path(__file__).parent.parent / "tutorials"


def test_the_index_lists_every_tutorial():
    listed = re.findall(r"\]\((\w+\.py)\)", (TUTORIALS / "README.md").read_text(encoding="utf-8"))
    assert {*listed, "demo.py"} == {path.name for path in TUTORIALS.glob("*.py")}


def test_the_demo_names_the_types_finds_the_hidden_one_whole_and_saves_a_picture(tmp_path):
    done = subprocess.run([sys.executable, TUTORIALS / "demo.py"], capture_output=True, encoding="utf-8", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    printed = done.stdout
    assert re.search(r"precursor cell .* 100% published as progenitor", printed)
    assert min(map(int, re.findall(r"(\d+)% published as", printed))) >= 80, printed
    row = re.search(r"^progenitor(.*)", printed, re.MULTILINE)[1]
    named_right, called_new, in_one_cluster = map(int, re.findall(r"\d+", row)[::2])  # Leiden's stand between them.
    assert min(named_right, called_new, in_one_cluster) >= 90, printed
    assert (tmp_path / "output" / "demo.png").stat().st_size > 10_000
