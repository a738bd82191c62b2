"""Every Python sample in the README and the docs runs, and every local link leads somewhere."""

import json
import re
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path
from urllib.parse import unquote

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [page for pattern in ("*.md", "docs/**/*.md", "[tb]*/README.md") for page in sorted(ROOT.glob(pattern))]
FENCE = re.compile(r"^(?P<indent> *)```(?P<language>\w*)[^\n]*\n(?P<code>.*?)^(?P=indent)```", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"""\]\(([^)\s]+)[^)]*\)|(?:src|href)="([^"]+)\"""")

# One interpreter per page. Each sample gets an empty namespace and an empty folder.
RUNNER = """
import json, os, sys
for number, code in enumerate(json.load(sys.stdin)):
    folder = os.path.join(sys.argv[2], str(number))
    os.mkdir(folder)
    os.chdir(folder)
    exec(compile(code, sys.argv[1], "exec"), {"__name__": "__main__"})
    if "napari" in sys.modules:
        sys.modules["napari"].Viewer.close_all()
"""


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def samples_in(page):
    """Return each Python block, padded so that a traceback gives its line in the page."""
    text = page.read_text(encoding="utf-8")
    return [
        "\n" * text.count("\n", 0, block.start("code")) + textwrap.dedent(block["code"])
        for block in FENCE.finditer(text)
        if block["language"] in ("python", "py")
    ]


def prose_of(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors_in(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.strip().lower()).replace(" ", "-") for heading in headings}


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if samples_in(page)], ids=name_of)
def test_every_sample_runs_by_itself(page, tmp_path):
    samples = samples_in(page)
    for sample in samples:  # An earlier sample's import would hide this lack.
        assert "scap_scanpy" in sample or not re.search(r"sc\.[tp]l\.scap", sample), sample.strip()
    command = [sys.executable, "-c", RUNNER, page, tmp_path]
    done = subprocess.run(command, input=json.dumps(samples), capture_output=True, encoding="utf-8", cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_local_links_and_pictures_exist(page):
    broken = []
    for link in map("".join, LINK.findall(re.sub(r"`[^`\n]*`", "", prose_of(page)))):
        if not re.match(r"\w+:", link):
            path, _, anchor = unquote(link).partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors_in(target)):
                broken.append(link)
    assert broken == []


def test_the_citation_names_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
    assert f"version: {version}" in (ROOT / "CITATION.cff").read_text(encoding="utf-8").splitlines()
