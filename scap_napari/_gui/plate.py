"""The controls that apply a teaching to a folder, and the counts per image."""

import glob
from dataclasses import replace
from pathlib import Path

import pandas as pd
from magicgui.types import FileDialogMode
from magicgui.widgets import FileEdit, Table
from qtpy.QtWidgets import QLineEdit, QWidget

from scap_napari._gui.controls import button, column, form, plain_label, row
from scap_napari._gui.files import Files
from scap_napari._gui.inputs import Inputs
from scap_napari._gui.jobs import JobBar
from scap_napari._layers.wording import counted
from scap_napari._plate.apply import run_plate
from scap_napari._plate.wells import find_wells

RESULTS = "scap_results"


class Plate(QWidget):
    def __init__(self, inputs: Inputs, files: Files, jobs: JobBar) -> None:
        super().__init__()
        self._inputs, self._files, self._jobs = inputs, files, jobs
        self.folder = FileEdit(FileDialogMode.EXISTING_DIRECTORY)
        self.masks, self.images, self.channels = QLineEdit("*mask*.tif*"), QLineEdit("*.tif*"), QLineEdit()
        self.channels.setPlaceholderText("if the files name none: DNA, GFP")
        self.start_button = button("Apply to the folder", f"Write the tables into its folder {RESULTS}.", self._start)
        self.title, self.counts = plain_label(), Table()
        self.counts.read_only, self.shows_folder = True, False
        controls = self.folder.native, self.masks, self.images, self.channels
        form(list(zip(("Folder", "Masks", "Images", "Channels"), controls, strict=True)), where := QWidget())
        parts = row(files.save_button, files.apply_button), where, self.start_button, self.title, self.counts.native
        column(*parts, stretch=self.counts.native, into=self)

    def show_counts(self, counts: pd.DataFrame, title: str) -> None:
        self.title.setText(title)
        self.counts.value = counts
        self.counts.native.resizeColumnsToContents()

    def _start(self) -> None:
        if (folder := Path(str(self.folder.value))) == Path() or not folder.is_dir():
            raise ValueError("Choose the folder that holds the masks and images.")
        if not (self._inputs.lesson or self._files.choose_teaching()):
            return
        request, output = self._inputs.request(), folder / RESULTS
        assert request.lesson
        lesson = replace(request.lesson, params=replace(request.params, n_clusters=None), markers=dict(request.markers))
        lesson = replace(lesson, standardize=request.standardize, batches=self._inputs.batches.isChecked())
        patterns = [str(Path(glob.escape(str(folder)), one.text().strip())) for one in (self.masks, self.images)]
        channels = tuple(name.strip() for name in self.channels.text().split(",") if name.strip())
        self.shows_folder = True
        source = f"named by {Path(lesson.path).name} and saved in {output}"
        self._jobs.start(
            lambda report: run_plate(lesson, find_wells(*patterns), output, channels, report),
            lambda counts: self.show_counts(counts, f"Objects in {counted(len(counts), 'image')}, {source}"),
            cancelled="Stopped. Apply to the folder again to go on from there.",
        )
