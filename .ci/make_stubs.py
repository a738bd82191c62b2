"""Write the stubs through which editors see the fields of `Params` as real parameters. Run it with `make stubs`.

A stub hides its module from type checkers, so only modules that do nothing but re-export have one.
"""

import ast
import importlib
import inspect
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
MODULES = ("scap_core/__init__.py", "scap_scanpy/tl.py", "scap_napari/__init__.py")
HEADER = "# Written by `make stubs` from the signatures at run time. Do not edit.\n# ruff: noqa: E501\n"


class Source(str):
    """An annotation that prints as it was written."""

    __repr__ = str.__str__


def stub_for(path: str) -> str:
    module = importlib.import_module(path.removesuffix(".py").removesuffix("/__init__").replace("/", "."))
    imports, definitions = [], []
    lines = [node for node in ast.parse(inspect.getsource(module)).body if isinstance(node, ast.ImportFrom)]
    homes = {alias.name: node.module for node in lines for alias in node.names}
    for name in module.__all__:
        public = getattr(module, name)
        function = public.__init__ if inspect.isclass(public) else public
        if "__signature__" not in getattr(function, "__dict__", ()):
            imports.append(f"from {homes[name]} import {name}")
            continue
        imports += imports_of(inspect.getmodule(function), but=module.__all__)
        if inspect.isclass(public):
            imports.append(f"from {homes[name]} import {name} as _{name}")
            body = f"{docstring(public)}\n    def __init__{signature(function)}: ..."
            definitions.append(f"class {name}(_{name}):\n{body}")
        else:
            definitions.append(f"def {name}{signature(function)}:\n{docstring(function)}")
    text = "\n".join([HEADER, *dict.fromkeys(imports), f"__all__ = {module.__all__}", *definitions])
    for command in (["check", "--select", "F401,I", "--fix-only"], ["format"]):
        ruff = [sys.executable, "-m", "ruff", *command, "--quiet", "--stdin-filename", path + "i"]
        text = subprocess.run(ruff, input=text, stdout=subprocess.PIPE, encoding="utf-8", check=True, cwd=ROOT).stdout
    return text


def imports_of(module, but: list[str]) -> list[str]:
    """Return all that an annotation in this module could need. Ruff drops the rest."""
    lines = []
    for node in ast.parse(inspect.getsource(module)).body:
        if isinstance(node, ast.Import | ast.ImportFrom) and getattr(node, "module", "") != "__future__":
            node.names = [alias for alias in node.names if alias.name not in but]
            lines += [ast.unparse(node)] if node.names else []
    return lines


def signature(function) -> inspect.Signature:
    whole = inspect.signature(function)
    parameters = [
        p if p.annotation is p.empty else p.replace(annotation=Source(p.annotation)) for p in whole.parameters.values()
    ]
    return whole.replace(parameters=parameters, return_annotation=Source(whole.return_annotation))


def docstring(public) -> str:
    return '    """' + inspect.getdoc(public).replace("\n", "\n    ") + '\n    """'


if __name__ == "__main__":
    for path in MODULES:
        (ROOT / f"{path}i").write_text(stub_for(path), encoding="utf-8")
        print(f"wrote {path}i")
