"""Whatever a package imports is declared, and does not merely come along with something else."""

import re
import sys
import tomllib

import pytest

from tests.test_layering import ROOT, names_used_by

IMPORTED_AS = {"scikit-learn": "sklearn", "scikit-image": "skimage"}


@pytest.mark.parametrize("extra", ["dask", "scanpy", "napari"])
def test_every_imported_library_is_declared(extra):
    package = "scap_core" if extra == "dask" else f"scap_{extra}"
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    names = [re.match(r"[\w-]+", line)[0] for line in project["dependencies"] + project["optional-dependencies"][extra]]
    declared = {IMPORTED_AS.get(name, name) for name in names}
    imported = {name.split(".")[0] for _, name in names_used_by(package)}
    assert imported - declared - sys.stdlib_module_names - {"scap_core", package} == set()
