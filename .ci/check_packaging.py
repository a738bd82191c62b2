"""Install SCAP away from the checkout, as users will, and try it there. Run it with `make packaging`.

check_packaging.py [CHECK ...]      all of CHECKS by default
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
EXTRAS = ("scanpy", "napari", "dask")
UV = [sys.executable, "-m", "uv", "--no-progress"]
SETTINGS = {"UV_PYTHON_DOWNLOADS": "never", "UV_HTTP_TIMEOUT": "300", "OMP_NUM_THREADS": "1"}
LEFT_OUT = ("PYTHONPATH", "NUMBA_CACHE_DIR")
ENVIRON = {name: value for name, value in os.environ.items() if name not in LEFT_OUT} | SETTINGS
NAME_POINTS = """
import hashlib, numpy as np, scap_core
classes = np.arange(600) % 3
X = np.random.default_rng(0).normal(size=(600, 8)) + classes[:, None]
result = scap_core.cluster(X, np.where(np.arange(600) < 15, classes, -1))
print(hashlib.sha256(result.probabilities.tobytes()).hexdigest())
"""


class Suite(NamedTuple):
    folders: str
    needs: str


# Apart, because napari's own lower bounds are above the core's.
CORE_AND_SCANPY = Suite("tests/core tests/scanpy", "--extra=scanpy --extra=dask --group=test")
NAPARI = Suite("tests/napari", "--extra=napari --extra=dask --group=test --group=test-napari")


class Sandbox:
    """An empty environment, in a folder that holds none of the source."""

    def __init__(self, folder: Path, wheel: Path) -> None:
        folder.mkdir()
        self.folder, self.wheel, self.python, self.log = folder, wheel, folder / "env" / "bin" / "python", ""

    def run(self, *command: object) -> str:
        words = list(map(str, command))
        done = subprocess.run(
            words, cwd=self.folder, env=ENVIRON, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )
        self.log += f"$ {' '.join(words)}\n{done.stdout}"
        done.check_returncode()
        return done.stdout

    def expect(self, holds: bool, claim: str) -> None:
        if not holds:
            self.log += f"FAILED: {claim}\n"
            raise AssertionError(claim)

    def create(self, python: object = sys.executable) -> None:
        self.run(*UV, "venv", "--no-project", "--clear", "--python", python, "env")

    def install(self, *arguments: object) -> None:
        self.run(*UV, "pip", "install", "--python", self.python, *arguments)

    def test(self, suite: Suite, *options: str) -> str:
        """Run the tests against the wheel, with the dependencies resolved from pyproject.toml itself."""
        for name in ("tests", "benchmarks"):
            shutil.copytree(ROOT / name, self.folder / name, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(ROOT / "pyproject.toml", self.folder)
        self.install("--requirements", "pyproject.toml", *suite.needs.split(), *options)
        self.install("--no-deps", self.wheel)
        listed = self.run(*UV, "pip", "freeze", "--python", self.python)
        versions = re.findall(
            r"^(?:numpy|scipy|numba|scikit-learn|scanpy|anndata|pandas|napari|dask)==.*", listed, re.M
        )
        quick = "-q", "--tb=short", "--disable-warnings", "-m", "not slow"
        report = self.run(self.python, "-m", "pytest", *quick, *suite.folders.split())
        return f"{self.run(self.python, '-V').strip()}, {' '.join(versions)}\n{report.splitlines()[-1]}"


def alone(box: Sandbox, extra: str) -> str:
    """Install the core with at most one extra, from the last commit and from the wheel, and use it."""
    name = f"scap-clustering[{extra}]" if extra in EXTRAS else "scap-clustering"
    shutil.copy(ROOT / ".ci" / "try_installed.py", box.folder)
    for origin in (f"git+{ROOT.as_uri()}", box.wheel.as_uri()):
        box.create()
        box.install(f"{name} @ {origin}")
        box.run(box.python, "try_installed.py", extra)
    return "from a git URL and from the wheel"


def upgrade(box: Sandbox) -> str:
    """Upgrade to a wheel in which a constant that kernels inline has changed, and then damage numba's cache."""

    def answer(compiles: bool) -> str:
        lines = box.run(box.python, "-c", NAME_POINTS).splitlines()
        box.expect(compiles == any("compiling" in line for line in lines), f"compiling should be {compiles}")
        return lines[-1]

    def pip_install(wheel: Path) -> None:  # Unlike uv, pip leaves the cache behind.
        box.run(sys.executable, "-m", "pip", "--python", box.python, "install", "--no-deps", "--force-reinstall", wheel)

    changed = box.folder / box.wheel.name
    with zipfile.ZipFile(box.wheel) as old, zipfile.ZipFile(changed, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"\nNEGLIGIBLE = 1e-3", b"\nNEGLIGIBLE = 3e-2"))
    box.create()
    box.install(box.wheel)
    before = answer(compiles=True)
    pip_install(changed)
    cache = sorted(box.folder.glob("env/lib/*/site-packages/scap_core/**/*.nb[ic]"))
    box.expect(len(cache) > 0, "the cache should outlive an upgrade")
    upgraded = answer(compiles=True)
    box.expect(upgraded != before, "the constant should change the answer")

    # Each kernel loses its index or its data, so the next answer is that of a fresh install.
    for turn, index in enumerate(file for file in cache if file.suffix == ".nbi"):
        for file in [index] if turn % 2 else index.parent.glob(f"{index.stem}.*.nbc"):
            file.write_bytes([b"", file.read_bytes()[:100], bytes(range(256))][turn % 3])
    box.expect(answer(compiles=True) == upgraded, "the upgrade should have run none of the old code")
    box.expect(answer(compiles=False) == upgraded, "the cache should be mended")
    return "no old code ran, and the damaged cache was rebuilt"


def newest(box: Sandbox) -> str:
    version, python = max(pythons().items())
    box.create(python)
    report = box.test(CORE_AND_SCANPY)
    if version <= sys.version_info[:2]:
        report += "\n!!! NO NEWER PYTHON WAS FOUND on PATH, in pyenv or by uv, SO NONE WAS TESTED !!!"
    return report


def oldest(box: Sandbox, suite: Suite) -> str:
    """Install every dependency at its lower bound, on the oldest Python that SCAP supports."""
    python = pythons().get((3, 11))
    if python is None:
        return "!!! PYTHON 3.11 WAS NOT FOUND on PATH, in pyenv or by uv, SO THE LOWER BOUNDS WERE NOT TESTED !!!"
    box.create(python)
    return box.test(suite, "--resolution=lowest-direct")


def pythons() -> dict[tuple[int, ...], Path]:
    """Return a working, released, ordinary CPython of each minor version on this machine."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    of_uv = subprocess.run([*UV, "python", "list", "--only-installed"], env=ENVIRON, capture_output=True, text=True)
    candidates = [
        *pyenv.glob("versions/3.1*/bin/python"),
        *(line.split()[1] for line in of_uv.stdout.splitlines()),  # uv also searches PATH.
        sys.executable,
    ]
    found = {}
    for candidate in candidates:
        question = (
            "import sys; print(sys.implementation.name, sys.version_info[3] + sys.abiflags, *sys.version_info[:2])"
        )
        try:
            answer = subprocess.run([candidate, "-c", question], capture_output=True, text=True).stdout.split()
        except OSError:
            continue
        if answer[:2] == ["cpython", "final"]:
            found[tuple(map(int, answer[2:]))] = Path(candidate).absolute()
    return found


CHECKS = {
    "oldest": partial(oldest, suite=CORE_AND_SCANPY),
    "newest": newest,
    "oldest-napari": partial(oldest, suite=NAPARI),
    "upgrade": upgrade,
} | {extra: partial(alone, extra=extra) for extra in ("core", *EXTRAS)}


def check(name: str, scratch: Path, wheel: Path) -> bool:
    box, start = Sandbox(scratch / name, wheel), time.monotonic()
    try:
        report, passed = CHECKS[name](box), True
    except (subprocess.CalledProcessError, AssertionError):
        report, passed = f"\n{box.log}", False
    print(f"== {name}: {'ok' if passed else 'FAILED'} in {time.monotonic() - start:.0f} s: {report}", flush=True)
    return passed


if __name__ == "__main__":
    names = sys.argv[1:] or list(CHECKS)
    if not set(names) <= set(CHECKS):
        sys.exit(f"The checks are: {' '.join(CHECKS)}")
    with tempfile.TemporaryDirectory(prefix="scap-packaging-") as folder:
        scratch = Path(folder)
        subprocess.run([*UV, "build", "--quiet", "--out-dir", scratch / "dist", ROOT], env=ENVIRON, check=True)
        (wheel,) = scratch.glob("dist/*.whl")
        with ThreadPoolExecutor(min(os.cpu_count() or 1, 3)) as pool:
            passed = list(pool.map(partial(check, scratch=scratch, wheel=wheel), names))
    sys.exit(0 if all(passed) else f"failed: {[name for name, ok in zip(names, passed, strict=True) if not ok]}")
