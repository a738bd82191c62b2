"""The package as napari and pip see it."""

import runpy
import subprocess
import sys
from pathlib import Path

import napari
import pytest
from sklearn.metrics import adjusted_rand_score

import scap_napari


@pytest.mark.integration
def test_npe2_accepts_the_manifest():
    manifest = Path(scap_napari.__file__).with_name("napari.yaml")
    command = [Path(sys.executable).with_name("npe2"), "validate", "--imports", manifest]
    assert "valid!" in subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_without_napari_the_error_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "napari", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[napari\]"'):
        runpy.run_path(scap_napari.__file__)


@pytest.mark.parametrize("sample", ["nuclei", "spots"])
def test_opening_a_sample_and_pressing_run_finds_its_kinds(sample, user):
    layer = user.viewer.open_sample("scap-clustering", sample)[-1]
    user.wait()
    user.run()
    assert adjusted_rand_score(layer.features["simulated_kind"], layer.features["scap"]) > 0.9
    assert user.warnings() == []


def test_running_the_package_opens_the_sample_and_the_widget(viewer, monkeypatch):
    monkeypatch.setattr(napari, "Viewer", lambda: viewer)
    monkeypatch.setattr(napari, "run", lambda: None)
    runpy.run_module("scap_napari", run_name="__main__")
    (widget,) = viewer.window.dock_widgets.values()
    assert [layer.name for layer in widget.inputs.layers] == ["nuclei"]
    viewer.window.remove_dock_widget("all")
