"""The core knows no adapter, and an adapter knows only the core's public names."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import scap_core

ROOT = Path(__file__).parent.parent
SCANPY = {"scap_scanpy", "scanpy", "anndata"}
NAPARI = {"scap_napari", "napari", "magicgui", "vispy", "qtpy", "superqt", "PyQt5", "PyQt6", "PySide2", "PySide6"}


def nodes_of(package):
    paths = sorted((ROOT / package).rglob("*.py"))
    assert paths
    return [(path.relative_to(ROOT), node) for path in paths for node in ast.walk(ast.parse(path.read_bytes()))]


def names_used_by(package):
    """Yield each file with every dotted name that it imports, inside a function too, or reads from `scap_core`."""
    for path, node in nodes_of(package):
        match node:
            case ast.Import(names=names):
                yield from ((path, alias.name) for alias in names)
            case ast.ImportFrom(module=module, names=names, level=0):
                yield from ((path, f"{module}.{alias.name}") for alias in names)
            case ast.Attribute(value=ast.Name(id="scap_core"), attr=name):
                yield path, f"scap_core.{name}"


@pytest.mark.parametrize(
    ("package", "forbidden"), [("scap_core", SCANPY | NAPARI), ("scap_scanpy", NAPARI), ("scap_napari", SCANPY)]
)
def test_no_package_imports_another_adapter_or_its_libraries(package, forbidden):
    assert [f"{path}: {name}" for path, name in names_used_by(package) if name.split(".")[0] in forbidden] == []


@pytest.mark.parametrize("adapter", ["scap_scanpy", "scap_napari"])
def test_an_adapter_uses_only_the_public_names_of_the_core(adapter):
    public = {"scap_core", *(f"scap_core.{name}" for name in scap_core.__all__)}
    used = [(path, name) for path, name in names_used_by(adapter) if name.split(".")[0] == "scap_core"]
    assert used
    assert [f"{path}: {name}" for path, name in used if name not in public] == []


@pytest.mark.parametrize("adapter", ["scap_scanpy", "scap_napari"])
def test_an_adapter_reads_no_private_field_of_a_result(adapter):
    classes = (scap_core.Result, scap_core.Plateau)
    private = {name for kind in classes for name in kind.__annotations__ if name.startswith("_")}
    reads = [
        f"{path}: {ast.unparse(node)}"
        for path, node in nodes_of(adapter)
        if isinstance(node, ast.Attribute) and node.attr in private and ast.unparse(node.value) != "self"
    ]
    assert reads == []


def test_importing_the_core_loads_no_extra():
    script = "import sys, scap_core; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True, check=True, cwd=ROOT)
    assert set(loaded.stdout.split()) & (SCANPY | NAPARI | {"dask", "distributed", "zarr"}) == set()
