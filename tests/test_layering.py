"""The core knows no adapter, and an adapter knows only the core's public names."""

import ast
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

import scap_core

ROOT = Path(__file__).parent.parent
SCANPY = {"scap_scanpy", "scanpy", "anndata"}
NAPARI = {"scap_napari", "napari", "magicgui", "vispy", "qtpy", "superqt", "PyQt5", "PyQt6", "PySide2", "PySide6"}


# Each folder may import those before it. The files at the top of a package may import any.
FOLDERS = {
    "scap_core": "_runtime _markers _scores _input _similarity _neighbors _engine _problem _direct _tree _batches "
    "_labels _walk",
    "scap_scanpy": "_input _output _genes _plots",
    "scap_napari": "_layers _measure _clustering _files _plate _teaching _gui",
}


@cache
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
    ("package", "forbidden"),
    [("scap_core", SCANPY | NAPARI), ("scap_scanpy", NAPARI), ("scap_napari", SCANPY - {"anndata"})],
)
def test_no_package_imports_another_adapter_or_its_libraries(package, forbidden):
    assert [f"{path}: {name}" for path, name in names_used_by(package) if name.split(".")[0] in forbidden] == []


def test_napari_uses_anndata_only_as_a_file_format():
    assert {path.name for path, name in names_used_by("scap_napari") if name.startswith("anndata")} == {"h5ad.py"}


@pytest.mark.parametrize("adapter", ["scap_scanpy", "scap_napari"])
def test_an_adapter_uses_only_the_public_names_of_the_core(adapter):
    public = {"scap_core", *(f"scap_core.{name}" for name in scap_core.__all__)}
    used = [(path, name) for path, name in names_used_by(adapter) if name.split(".")[0] == "scap_core"]
    assert used
    assert [f"{path}: {name}" for path, name in used if name not in public] == []


@pytest.mark.parametrize("adapter", ["scap_scanpy", "scap_napari"])
def test_an_adapter_reads_no_private_field_of_a_result(adapter):
    classes = (scap_core.Result, scap_core.Plateau)
    private = {name for cls in classes for name in cls.__annotations__ if name.startswith("_")}
    reads = [
        f"{path}: {ast.unparse(node)}"
        for path, node in nodes_of(adapter)
        if isinstance(node, ast.Attribute) and node.attr in private and ast.unparse(node.value) != "self"
    ]
    assert reads == []


@pytest.mark.parametrize("package", FOLDERS)
def test_imports_go_one_way_between_folders(package):
    order = FOLDERS[package].split()
    assert {path.parent.name for path in (ROOT / package).glob("*/*.py")} == set(order)
    backwards = [
        f"{path}: {name}"
        for path, name in names_used_by(package)
        if len(path.parts) > 2
        and name.startswith(f"{package}.")
        and name.split(".")[1] not in order[: order.index(path.parts[1]) + 1]
    ]
    assert backwards == []


@pytest.mark.parametrize("package", FOLDERS)
def test_only_the_top_of_a_package_has_underscores_and_each_folder_states_its_job(package):
    assert {path.stem for path in (ROOT / package).glob("[!_]*.py")} <= {"tl", "pl"}
    assert list((ROOT / package).glob("*/_[!_]*.py")) == []
    for folder in FOLDERS[package].split():
        assert (
            len(ast.get_docstring(ast.parse((ROOT / package / folder / "__init__.py").read_bytes())).splitlines()) == 1
        )


@pytest.mark.integration
def test_importing_the_core_loads_no_extra():
    script = "import sys, scap_core; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True, check=True, cwd=ROOT)
    assert set(loaded.stdout.split()) & (SCANPY | NAPARI | {"dask", "distributed", "zarr"}) == set()
