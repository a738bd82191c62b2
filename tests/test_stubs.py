"""Editors and type checkers see the parameters that the functions really take."""

import ast
import runpy
from pathlib import Path

import pytest

from scap_core import Params
from scap_core._classifier import OF_NEW_CLUSTERS

ROOT = Path(__file__).parent.parent
SCRIPT = runpy.run_path(str(ROOT / ".ci" / "make_stubs.py"))


@pytest.mark.parametrize("module", SCRIPT["MODULES"])
def test_the_stub_is_current(module):
    assert (ROOT / f"{module}i").read_text(encoding="utf-8") == SCRIPT["stub_for"](module), "run `make stubs`"


@pytest.mark.parametrize("module", SCRIPT["MODULES"])
def test_the_stub_spells_out_every_field(module):
    tree = ast.parse((ROOT / f"{module}i").read_bytes())
    functions = [(top.name, node) for top in tree.body for node in ast.walk(top) if isinstance(node, ast.FunctionDef)]
    assert functions
    for name, function in functions:
        assert function.args.kwarg is None
        spelled = {argument.arg for argument in function.args.args + function.args.kwonlyargs}
        lacking = {spec.name for spec in Params.schema()} - spelled
        assert lacking == (set(OF_NEW_CLUSTERS) if name == "SCAPClassifier" else set())
