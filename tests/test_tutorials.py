"""The demo and every tutorial run as a reader would run them, away from the checkout."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
TUTORIALS = sorted((ROOT / "tutorials").glob("[0-9]*.py"))


def run(script, *arguments, cwd):
    done = subprocess.run([sys.executable, script, *arguments], capture_output=True, encoding="utf-8", cwd=cwd)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("tutorial", TUTORIALS, ids=lambda path: path.stem)
def test_a_tutorial_runs_and_draws_the_pictures_that_the_docs_show(tutorial, tmp_path):
    run(tutorial, "pictures", cwd=tmp_path)
    drawn = {path.name for path in (tmp_path / "pictures").glob("*.png")}
    shown = {path.name for path in (ROOT / "docs" / "images").glob(f"{tutorial.name[:3]}*.png")}
    assert drawn and shown <= drawn


def test_the_index_lists_every_tutorial():
    index = (ROOT / "tutorials" / "README.md").read_text(encoding="utf-8")
    assert sorted(set(re.findall(r"\]\((\d\w+\.py)\)", index))) == [path.name for path in TUTORIALS]


def test_the_demo_names_the_types_finds_the_hidden_one_whole_and_saves_a_picture(tmp_path):
    printed = run(ROOT / "tutorials" / "demo.py", cwd=tmp_path)
    assert re.search(r"new_\d+ .* published as progenitor", printed)
    row = re.search(r"^progenitor(.*)", printed, re.MULTILINE)[1]
    named_right, called_new, in_one_cluster = map(int, re.findall(r"\d+", row)[::2])  # Leiden's stand between them.
    assert min(named_right, called_new, in_one_cluster) >= 90, printed
    assert (tmp_path / "output" / "demo.png").stat().st_size > 10_000
