"""Read whatever a user passes as `X` into a table of real numbers, without a copy where that is possible."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from scap_core._runtime.dask import import_dask

Block: TypeAlias = Any  # Rows in memory: a 2-D array of any real dtype and layout, or a canonical CSR array.
Table: TypeAlias = Any  # A `Block`, or a Dask array that is chunked by rows only.

REAL_KINDS = "biuf"


def read_table(X: Any) -> Table:
    """Return `X` as a table with at least one row and one column. A 1-D input is one column."""
    if _comes_from(X, "dask", "dask_expr", "zarr"):
        return _read_lazy(X)
    if sparse.issparse(X):
        return as_block(_two_dimensional(_real(X)))
    if hasattr(X, "columns") and not isinstance(X, np.ndarray):
        return as_block(_two_dimensional(_read_frame(X)))
    if hasattr(X, "iloc"):
        return _two_dimensional(_read_column(X, "`X`"))
    return _two_dimensional(_read_array(X, "`X`"))


def is_lazy(table: Table) -> bool:
    return not (isinstance(table, np.ndarray) or sparse.issparse(table))


def as_block(rows: Any) -> Block:
    """Return dense or sparse rows in the form of a `Block`."""
    if not sparse.issparse(rows):
        return np.ma.filled(rows.astype(np.float64), np.nan) if np.ma.is_masked(rows) else np.asarray(rows)
    rows = sparse.csr_array(rows)
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    return rows


def _comes_from(X: Any, *packages: str) -> bool:
    return any(base.__module__.partition(".")[0] in packages for base in type(X).__mro__)


def _read_lazy(X: Any) -> Table:
    dask = import_dask()
    if hasattr(X, "to_dask_array"):
        for name, dtype in X.dtypes.items() if X.ndim == 2 else [(X.name, X.dtype)]:
            if dtype.kind not in REAL_KINDS:
                raise _not_numbers(f"Column {name!r} of `X`", f"values of type {dtype}")
        X = X.astype(np.float64).to_dask_array(lengths=True)
    elif not hasattr(X, "dtype"):
        raise TypeError(f"`X` is a {type(X).__name__}, not an array. Pass the array that holds the features.")
    elif not isinstance(X, dask.array.Array):
        X = dask.array.from_array(X, chunks=X.chunks, name=False)
    if np.isnan(X.shape).any():
        X = X.copy().compute_chunk_sizes()
    return _two_dimensional(_real(X)).rechunk({1: -1})


def _read_frame(frame: Any) -> Block:
    """Read a pandas, Polars or Arrow table by what it can do, so that none of them is imported."""
    names = list(getattr(frame, "column_names", frame.columns) if _comes_from(frame, "pyarrow") else frame.columns)
    if not names:
        return np.empty((len(frame), 0))
    is_pandas = hasattr(frame, "iloc")
    if is_pandas:
        dtypes = set(frame.dtypes)
        if all(isinstance(dtype, np.dtype) and dtype.kind in REAL_KINDS for dtype in dtypes):
            return frame.to_numpy(dtype=np.result_type(*dtypes))
        if all(dtype.kind in REAL_KINDS and getattr(dtype, "fill_value", None) == 0 for dtype in dtypes):
            return frame.sparse.to_coo()
    columns = (frame.iloc[:, at] if is_pandas else frame[name] for at, name in enumerate(names))
    return np.column_stack(
        [_read_column(column, f"Column {name!r} of `X`") for name, column in zip(names, columns, strict=True)]
    )


def _read_column(column: Any, subject: str) -> np.ndarray:
    values = np.asarray(column)
    if values.dtype == object and hasattr(column, "isna"):
        values = np.where(np.asarray(column.isna()), np.nan, values)
    return _read_array(values, subject)


def _read_array(values: Any, subject: str) -> np.ndarray:
    try:
        array = as_block(values)
    except ValueError as error:
        raise ValueError(f"{subject} has rows of different lengths. Give every row the same columns.") from error
    if array.ndim == 0:
        raise TypeError(
            f"{subject} is of type {type(values).__name__}, not a table. "
            "Pass an array, a DataFrame or a sparse matrix with one row per point."
        )
    if array.dtype != object:
        return _real(array, subject)
    for at, value in enumerate(array.flat):
        if isinstance(value, str | bytes):
            where = f" in column {at % array.shape[1]}" if array.ndim == 2 else ""
            raise _not_numbers(subject, f"text{where}, such as {value!r}")
    try:
        return array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{subject} holds something that is not a number ({error}). Pass numbers only.") from error


def _real(array: Any, subject: str = "`X`") -> Any:
    if array.dtype.kind == "c":
        raise ValueError(
            f"Complex data not supported: {subject} holds complex numbers. "
            "Pass their magnitudes, or the real and imaginary parts as separate columns."
        )
    if array.dtype.kind not in REAL_KINDS:
        raise _not_numbers(subject, "text" if array.dtype.kind in "SUT" else f"values of type {array.dtype}")
    return array


def _not_numbers(subject: str, content: str) -> ValueError:
    return ValueError(f"{subject} holds {content}, not numbers. Leave that out, or encode it as numbers.")


def _two_dimensional(array: Any) -> Any:
    if array.ndim not in (1, 2):
        raise ValueError(
            f"`X` has {array.ndim} dimensions (shape={array.shape}), but a table has 2. "
            "Reshape it to one row per point, for example with X.reshape(len(X), -1)."
        )
    if array.shape[0] == 0:
        raise ValueError(
            f"`X` has no rows: 0 sample(s) (shape={array.shape}) while a minimum of 1 is required. "
            "Pass one row per point."
        )
    if array.ndim == 1:
        return array.reshape((-1, 1))
    if array.shape[1] == 0:
        raise ValueError(
            f"`X` has no columns: 0 feature(s) (shape={array.shape}) while a minimum of 1 is required. "
            "Pass one column per feature."
        )
    return array
