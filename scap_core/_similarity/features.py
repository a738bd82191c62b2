"""`Features`: a checked table, and the frame in which its rows are compared."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from scap_core._input.blocks import read_rows, spread_rows, stack_blocks
from scap_core._input.copies import distinct_rows
from scap_core._input.params import Params
from scap_core._input.table import Table, is_lazy, read_table
from scap_core._input.values import check_values
from scap_core._runtime.progress import Progress
from scap_core._similarity.frame import Frame, fit_frame
from scap_core._similarity.projection import PrincipalAxes, multiply

Form = TypeVar("Form")

MAX_COLUMNS = 100  # Wider tables are cut to their leading principal axes.
SAMPLE_ROWS = 2048  # Enough for a centre, a scale and some tens of principal axes.
SAMPLE_ENTRIES = 2**22  # A very wide dense table gives fewer rows, which keeps the check quick...
FEWEST_SAMPLE_ROWS = 256  # ...but never too few for the axes.


def why_unusable(X: Any, metric: str = "euclidean") -> str | None:
    """Return the reason for which `cluster` would refuse `X` as features under `metric`, or None if there is none."""
    try:
        check_values(read_table(X), Params(metric=metric).metric)
    except (TypeError, ValueError) as error:
        return str(error)
    return None


def check_features(X: Any, metric: str, progress: Progress | None = None) -> Features:
    """Check a user's feature table. It is not copied, and never written to."""
    table = read_table(X)
    largest = check_values(table, metric, progress)
    n_rows, n_columns = table.shape
    row_entries = table.nnz // n_rows + 1 if sparse.issparse(table) else n_columns
    count = min(SAMPLE_ROWS, max(FEWEST_SAMPLE_ROWS, SAMPLE_ENTRIES // row_entries))
    sample = read_rows(table, spread_rows(n_rows, count), progress)
    frame = fit_frame(sample, metric, largest)
    return Features(table, frame, PrincipalAxes(frame, sample))


@dataclass(frozen=True, eq=False, repr=False)
class Features:
    """Rows that are known to be usable. They stay as the user gave them, and are prepared when needed."""

    table: Table
    frame: Frame
    axes: PrincipalAxes
    _forms: dict[Callable[[Features], Any], Any] = field(default_factory=dict, init=False)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Features, (self.table, self.frame, self.axes)

    @property
    def n_rows(self) -> int:
        return int(self.table.shape[0])

    @property
    def n_columns(self) -> int:
        return int(self.table.shape[1])

    @property
    def metric(self) -> str:
        return self.frame.metric

    @property
    def is_lazy(self) -> bool:
        """Whether the rows are a Dask or Zarr array, to be read block by block."""
        return is_lazy(self.table)

    @property
    def is_sparse(self) -> bool:
        """Whether the rows are a sparse matrix in memory."""
        return bool(sparse.issparse(self.table))

    def take(self, rows: ArrayLike | slice) -> Features:
        """Return some of the rows, in the same frame. Lazy rows stay lazy."""
        picked = self.row_numbers(rows)
        if len(picked) == self.n_rows and np.array_equal(picked, np.arange(self.n_rows)):
            return self
        return replace(self, table=self.table[picked])

    def like(self, X_new: Any) -> Features:
        """Check new rows, and put them in the same frame."""
        table = read_table(X_new)
        if table.shape[1] != self.n_columns:
            hint = " Reshape your data with X.reshape(1, -1) if it is one point." if table.shape[1] == 1 else ""
            raise ValueError(
                f"X has {table.shape[1]} features, but SCAP is expecting {self.n_columns} features as input. "
                f"Give `X` the columns that it was fitted on.{hint}"
            )
        self.frame.check_reach(check_values(table, self.metric))
        return replace(self, table=table)

    def distinct(self, progress: Progress | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return `first` and `inverse`: row i is an exact copy of row `first[inverse[i]]`, and `first` ascends."""
        return distinct_rows(self.table, progress)

    def embedding(self, max_columns: int, rows: ArrayLike | slice | None = None) -> np.ndarray:
        """Return prepared rows as float32, on their leading principal axes if they have too many columns."""
        wide = self.n_columns > max_columns
        embed = partial(
            stack_blocks, partial(multiply, self.frame, self.axes.leading(max_columns)) if wide else self.frame.prepare
        )
        return embed(self.table) if rows is None else read_rows(self.table, self.row_numbers(rows), convert=embed)

    def project(self, matrix: np.ndarray, max_columns: int, progress: Progress | None = None) -> np.ndarray:
        """Return `embedding(max_columns) @ matrix` as float32, without holding the embedding."""
        if self.n_columns > max_columns:
            matrix = self.axes.leading(max_columns) @ matrix
        return stack_blocks(partial(multiply, self.frame, np.asarray(matrix, np.float32)), self.table, progress)

    def row_numbers(self, rows: ArrayLike | slice) -> np.ndarray:
        """Turn a slice, a mask or a list of rows into an array of row numbers."""
        if isinstance(rows, slice):
            return np.arange(*rows.indices(self.n_rows))
        rows = np.asarray(rows)
        return np.flatnonzero(rows) if rows.dtype == bool else rows.astype(np.intp, copy=False)

    def form(self, make: Callable[[Features], Form]) -> Form:
        """Return `make(self)`, a layout of the rows that is made once and is left out of pickles."""
        if make not in self._forms:
            self._forms[make] = make(self)
        return self._forms[make]
