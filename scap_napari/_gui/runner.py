"""Start runs and switch levels, and keep the result that the layers show."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import napari
from napari.layers import Layer
from qtpy.QtCore import QObject, Signal

from scap_core import Result, Scan, scan
from scap_napari._clustering.lesson import UNLIKE, Lesson
from scap_napari._clustering.run import Run
from scap_napari._clustering.snapshot import Snapshot, Table
from scap_napari._files.lessons import write_lesson
from scap_napari._gui.jobs import JobBar
from scap_napari._layers.census import Report
from scap_napari._layers.keys import is_framed
from scap_napari._layers.objects import can_locate
from scap_napari._layers.wording import counted, listed
from scap_napari._teaching.condensing import lesson_of, require_teachable

FIRM = 0.5  # The `support` from which a split stands by default.


class Runner(QObject):
    changed = Signal()
    saved = Signal(object)  # The path of a teaching.

    def __init__(self, viewer: napari.Viewer, jobs: JobBar) -> None:
        super().__init__()
        self._viewer = viewer
        self.jobs, self.said = jobs, jobs.said
        self._shown: Run | None = None
        self.scan: Scan | None = None
        self.updating = False  # The job is a run after a new name, and naming can go on during it.
        jobs.busy_changed.connect(lambda: setattr(self, "updating", self.updating and jobs.busy))
        self.resolution: float | None = None
        self.whole: Result  # The scan's result that is shown. It also counts the taught classes that have no objects.

    @property
    def shown(self) -> Run | None:
        """The run whose result is in the layers, unless they have been edited since."""
        return self._shown if self._shown and self._shown.edited_layer() is None else None

    def forget(self) -> None:
        self._shown, self.scan = None, None
        self.changed.emit()

    def run(self, run: Run, save_to: Path | None, updating: bool) -> None:
        """Cluster. With `save_to`, then save what the layers show as a teaching."""
        self.updating = updating

        def work(report: Report) -> tuple[Scan | None, Result]:
            rest = run.prepare(report)
            if save_to:
                require_teachable(run)
            if run.apart:  # The images have no levels in common.
                return None, run.solve(rest)
            found = scan(run.problem.matrix, run.problem.known, progress=rest, **run.problem.arguments)
            return found, run.own(found.result)

        def finish(outcome: tuple[Scan | None, Result]) -> None:
            found, result = outcome
            self._show(run, found, found.result if found else result, result, result.params.resolution)
            if save_to:
                self._save(run, save_to)

        self.jobs.start(work, finish)

    def _save(self, run: Run, path: Path) -> None:
        def finish(lesson: Lesson) -> None:
            write_lesson(lesson, path)
            self.saved.emit(path)
            self.said.emit(f"Saved {listed(lesson.colors)} to {path.name}.")

        self.jobs.start(lambda _: lesson_of(run, run.result), finish)

    def can_switch(self) -> bool:
        """Say whether the scan still answers for the layers, as they are and as they have been taught."""
        return (shown := self.shown) is not None and not shown.was_taught_since()

    def finer(self) -> int | None:
        """Return the number of clusters at the tree's next level, as far as the names and settings allow it."""
        if self.scan is None or self._shown is None:
            return None
        whole = self.whole
        if not len(possible := self.scan.counts[self.scan.counts > whole.n_clusters]):
            return None
        levels = whole.levels.max(axis=0) + 1
        in_tree = levels[levels > whole.n_clusters]  # Under "direct" there is no tree.
        return int(min(in_tree[0], possible.max()) if len(in_tree) else possible.min())

    def resolution_for(self, count: int) -> float | None:
        """Return a resolution of the scan that gives this many clusters, if there is one."""
        assert self.scan is not None
        steady = [plateau.resolution for plateau in self.scan.plateaus if plateau.n_clusters == count]
        same = steady or self.scan.resolutions[self.scan.counts == count]
        return float(same[len(same) // 2]) if len(same) else None

    def count_at(self, resolution: float) -> int:
        assert self.scan is not None
        return int(self.scan.counts[abs(self.scan.resolutions - resolution).argmin()])

    def switch(self, resolution: float, then: Callable[[Result], None]) -> None:
        assert self._shown and self.scan is not None
        run, found = self._shown, self.scan

        def work(report: Report) -> tuple[Result, Result]:
            whole = found.result_at(resolution)
            return whole, run.own(whole, since=run.result)

        def finish(outcome: tuple[Result, Result]) -> None:
            params = replace(run.request.params, n_clusters=outcome[0].n_clusters, resolution=None, penalty=None)
            run.request = replace(run.request, params=params)
            self._show(run, found, *outcome, resolution)
            then(outcome[0])

        self.jobs.start(work, finish)

    def measure(self, snapshots: Sequence[Snapshot]) -> None:
        def finish(tables: list[Table]) -> None:
            self.require_present([snapshot.layer for snapshot in snapshots])
            for snapshot, table in zip(snapshots, tables, strict=True):
                if not len(table.keys):
                    raise ValueError(f"There are no objects in {snapshot.owner}. Add some, or choose another layer.")
                if not snapshot.is_unchanged():
                    raise ValueError(f"The layer '{snapshot.name}' was edited meanwhile. Measure it again.")
            for snapshot, table in zip(snapshots, tables, strict=True):
                snapshot.adopt(table)
            self.changed.emit()
            self.said.emit(f"Measured {counted(sum(len(table.keys) for table in tables), 'object')}.")

        self.jobs.start(lambda report: [snapshot.measured_table(report) for snapshot in snapshots], finish)

    def when_located(self, layers: Sequence[Layer], then: Callable[[], None]) -> None:
        """Call `then` once the objects' positions are known. Large label images are searched in the worker."""
        snapshots = [Snapshot(layer) for layer in layers if not can_locate(layer)]

        def work(report: Report) -> None:
            for snapshot in snapshots:
                snapshot.census(is_framed(snapshot.table(report).keys), report)

        def finish(_: Any) -> None:
            self.require_present(layers)
            self.when_located(layers, then)  # Again, since the image may have been painted meanwhile.

        if snapshots:
            self.jobs.start(work, finish)
        else:
            then()

    def require_present(self, layers: Sequence[Layer]) -> None:
        for layer in layers:
            if layer not in self._viewer.layers:
                raise ValueError(f"The layer '{layer.name}' was deleted while SCAP worked on it. Nothing was changed.")

    def _show(self, run: Run, found: Scan | None, whole: Result, result: Result, resolution: float | None) -> None:
        self.require_present(run.layers)
        run.write(result)
        self._shown, self.scan, self.whole, self.resolution = run, found, whole, resolution
        self._announce(run)

    def _announce(self, run: Run) -> None:
        whole, result = self.whole, run.result
        summary = f"{counted(len(result.labels), 'object')} in {counted(result.n_clusters, 'cluster')}"
        new = sum(name is None for name in result.names)
        if 0 < new < result.n_clusters:
            summary += f", {new} of them new"
        elif whole.n_clusters == 1 and len(result.labels) > 1:
            summary += ": nothing sets a group clearly apart at this level"
            if not new:
                summary += f", so all took the name '{result.cluster_names[0]}'"
            finer = "go to the finer level, or " if self.finer() else ""
            summary += f". To split them, {finer}name a few objects of each class"
        elif new and run.request.lesson:
            summary += ", all new"
        if whole.n_clusters > 1 and result.n_clusters - new == 1 and result.given.any():
            name, count = result.cluster_names[0], int((result.labels == 0).sum())
            if count > max(len(result.labels) / 2, result.given.sum()) and not run.request.lesson:
                summary += f". The only name, '{name}', spread to {count:,}. If that is too many, name other classes"
        weak = [name is None and firmness < FIRM for name, firmness in zip(result.names, result.support, strict=True)]
        if any(weak) and result.n_clusters > 1:
            which = listed(compress(result.cluster_names, weak)) if sum(weak) <= 3 else counted(sum(weak), "cluster")
            summary += f". Only weakly set apart: {which}"
        if absent := [name for name in run.problem.classes if name not in result.names]:
            summary += f". Taught, but not found here: {listed(absent)}"
        if n_unlike := len({finding.rows[0] for finding in result.findings if finding.kind == UNLIKE}):
            summary += f". Unlike the teaching: {counted(n_unlike, 'image')}"
        self.said.emit(f"{summary}.")
        self.changed.emit()
