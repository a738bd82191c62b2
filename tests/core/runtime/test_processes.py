"""SCAP among threads, forks, signals, terminals and read-only folders."""

import io
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import make_blobs

import scap_core
from scap_core import cluster

pytestmark = pytest.mark.slow

X = make_blobs(600, n_features=6, centers=4, cluster_std=3, random_state=0)[0]
PRELUDE = "import numpy as np, scap_core\nX = np.random.default_rng(0).normal(size=(400, 6))\nX[:200] += 5\n"


def python(code, **options):
    done = subprocess.run(
        [sys.executable, "-c", PRELUDE + code], capture_output=True, text=True, timeout=300, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize("params", [{}, {"affinity": "direct", "penalty": 30}])
def test_calls_from_several_threads_agree(params):
    expected = cluster(X, **params)
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(lambda _: cluster(X, **params), range(4)):
            assert np.array_equal(result.exemplars, expected.exemplars)


def test_a_forked_child_gets_its_parents_result():
    code = """
import multiprocessing
def labels(_):
    return scap_core.cluster(X, n_jobs=2).labels.tolist()
first = labels(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map(labels, range(2)) == [first, first])
"""
    assert python(code) == "True"


def test_ctrl_c_ends_a_run_that_would_never_end():
    code = """
import signal, threading
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(1, signal.raise_signal, [signal.SIGINT]).start()
try:
    scap_core.cluster(X, max_iter=10**9, convergence_iter=10**9, temperature=1, n_jobs=2)
except KeyboardInterrupt:
    print("stopped")
"""
    assert python(code) == "stopped"


def test_importing_compiles_nothing_and_a_read_only_install_caches_elsewhere(tmp_path):
    package = shutil.copytree(
        Path(scap_core.__file__).parent, tmp_path / "scap_core", ignore=lambda *_: ["__pycache__"]
    )
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()  # A file in the cache folder's place stops even root from writing there.
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    options = {"cwd": tmp_path, "env": environment | {"XDG_CACHE_HOME": str(tmp_path / "cache")}}
    code = """
import gc, numba
def count(what):
    return sum(len(what(f)) for f in gc.get_objects() if type(f) is numba.core.registry.CPUDispatcher)
on_import = count(lambda f: f.signatures)
scap_core.cluster(X)
print(on_import, count(lambda f: f.stats.cache_misses) > 0)
"""
    assert python(code, **options) == "0 True"
    assert python(code, **options) == "0 False"


def test_only_the_first_process_says_that_it_compiles_and_only_once(tmp_path):
    code = """
import contextlib, io, warnings, numba
warnings.simplefilter("error")
with contextlib.redirect_stderr(io.StringIO()) as screen:
    numba.njit(lambda: 0)()
    assert not screen.getvalue(), "The user's own kernels are not ours to announce."
    for _ in range(2):
        scap_core.cluster(X, affinity="direct", penalty=5, n_jobs=2)
print(screen.getvalue().count("SCAP is compiling"), len(screen.getvalue().splitlines()))
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert python(code, env=environment) == "1 1"
    assert python(code, env=environment) == "0 0"


@pytest.mark.parametrize(
    ("terminal", "progress", "shown"), [(True, None, True), (False, None, False), (True, False, False)]
)
def test_a_long_call_shows_a_bar_in_a_terminal(monkeypatch, terminal, progress, shown):
    screen = type("Screen", (io.StringIO,), {"isatty": lambda _: terminal})()
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr("scap_core._runtime.progress.BAR_DELAY", 0)
    cluster(X, progress=progress)
    assert ("SCAP [" in screen.getvalue()) == shown
