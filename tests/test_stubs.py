"""Editors and type checkers see the parameters that the functions really take."""

import ast
import runpy
from pathlib import Path

import pytest

from scap_core import Params

ROOT = Path(__file__).parent.parent
SCRIPT = runpy.run_path(str(ROOT / ".ci" / "make_stubs.py"))


@pytest.mark.parametrize("module", SCRIPT["MODULES"])
def test_the_stub_is_current(module):
    assert (ROOT / f"{module}i").read_text(encoding="utf-8") == SCRIPT["stub_for"](module), "run `make stubs`"


@pytest.mark.parametrize("module", SCRIPT["MODULES"])
def test_the_stub_spells_out_every_field(module):
    tree = ast.parse((ROOT / f"{module}i").read_bytes())
    signatures = [node.args for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    assert signatures
    for signature in signatures:
        assert signature.kwarg is None
        assert {spec.name for spec in Params.schema()} <= {name.arg for name in signature.args + signature.kwonlyargs}
