"""Compiled code is reused only while all that it was compiled from stays the same, and its files are whole."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

import scap_core

pytestmark = pytest.mark.integration

SOURCES = {
    "toy_numbers": "import numpy as np\nSTEP = np.float32(1)\nUNUSED = 1\n",
    "toy_inner": """
from collections import namedtuple
from numba import types
from numba.extending import intrinsic
from scap_core._runtime.compile import vectorised
from toy_numbers import STEP

Pair = namedtuple("Pair", "first second")

def constant(number):
    def typer(context):
        return types.int64(), lambda context, *_: context.get_constant(types.int64, number)
    return intrinsic(typer)

hundred = constant(100)

@vectorised
def inner(x):
    return x + STEP + 10 + hundred()
""",
    "toy_kernel": """
from scap_core._runtime.compile import in_place_kernel
from toy_inner import Pair, inner

@in_place_kernel
def outer(pair):
    return inner(pair.first)
""",
}


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Import the toy modules anew, and return their answer and whether it took compiling."""

    def call():
        importlib.invalidate_caches()
        module = importlib.import_module("toy_kernel")
        answer = module.outer(module.Pair(first=1000, second=2000))
        for name in SOURCES:
            del sys.modules[name]
        return answer, bool(module.outer.stats.cache_misses)

    for name, source in SOURCES.items():
        (tmp_path / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    assert call() == (1111, True)
    return call


@pytest.mark.parametrize(
    ("module", "old", "new", "expected"),
    [
        ("toy_numbers", "float32(1)", "float32(2)", (1112, True)),
        ("toy_inner", "+ 10", "+ 20", (1121, True)),
        ("toy_inner", "+ 10", "- 10", (1091, True)),
        ("toy_inner", "constant(100)", "constant(200)", (1211, True)),
        ("toy_inner", "first second", "second first", (1111, True)),
        ("toy_numbers", "UNUSED = 1", "UNUSED = 2", (1111, False)),
    ],
)
def test_a_kernel_is_compiled_again_only_if_what_it_inlines_changes(call, tmp_path, module, old, new, expected):
    (tmp_path / f"{module}.py").write_text(SOURCES[module].replace(old, new))
    assert call() == expected
    assert call() == (expected[0], False)


DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "garbage": lambda content: bytes(range(256)),
    "zeros in the middle": lambda content: content[:100] + bytes(50) + content[150:],
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_rebuilt(call, tmp_path, suffix, damage):
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert call() == (1111, True)
    assert call() == (1111, False)


def test_old_code_under_a_new_index_is_not_run(call, tmp_path):
    """Numba writes the index first, so a process that is killed can leave this behind."""
    (file,) = tmp_path.rglob("*.nbc")
    old = file.read_bytes()
    (tmp_path / "toy_kernel.py").write_text(SOURCES["toy_kernel"].replace("pair.first", "pair.second"))
    assert call() == (2111, True)
    file.write_bytes(old)
    assert call() == (2111, True)


def test_every_kernel_has_the_same_checksum_in_each_process():
    code = """
import gc, numba, scap_core
kernels = [f for f in gc.get_objects() if type(f) is numba.core.registry.CPUDispatcher]
print(*sorted(f._cache._checksum("", b"").hex() for f in kernels if hasattr(f._cache, "_checksum")))
"""
    options = {"cwd": Path(scap_core.__file__).parents[1], "text": True}
    first, second = (
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": seed}, **options)
        for seed in "12"
    )
    assert first == second
    assert len(first.split()) > 10
