"""Read and write tables as spreadsheets do. Knows nothing about layers."""

import codecs
import csv
import io
import itertools
import locale
import re
import warnings
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from scap_napari._files.h5ad import HDF5, h5ad_as_table
from scap_napari._layers.wording import warn

DELIMITERS = ",;\t|"
UNNAMED = " "  # The name of a first column that has none, as in Fiji's results.
SHEET_ROWS = 2**20
HEAD_ROWS = 50  # The header is looked for in this many rows.
MOST_SUBTITLES = 3  # Further rows of a header.
# A spreadsheet runs a cell that starts with = + - or @. An apostrophe in front stops that, and one is also put
# before text that has such an apostrophe of its own, so that reading can always take exactly one off.
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")
_NUMBER = re.compile(r"[-+.,\d\sEe]*\d\s*")
_BYTE_ORDER_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_LE, codecs.BOM_BE)}


def write_csv(table: pd.DataFrame, path: Path, delimiter: str = ",") -> None:
    """Write UTF-8 that Excel recognises."""
    path.write_bytes(csv_text(table, delimiter).encode("utf-8-sig"))


def csv_text(table: pd.DataFrame, delimiter: str = ",") -> str:
    table = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = pd.Series([_defused(value) for value in table[name]], index=table.index, dtype=object)
    table.columns = [_defused(str(name)) for name in table]
    return table.to_csv(index=False, sep=delimiter, lineterminator="\r\n")


def write_xlsx(table: pd.DataFrame, path: Path) -> None:
    """Mark all text as text, or openpyxl would take "=A1" for a formula and "#N/A" for an error."""
    if len(table) >= SHEET_ROWS:
        raise ValueError(f"A sheet holds {SHEET_ROWS - 1:,} rows, and the table has {len(table):,}. Save it as CSV.")
    table = table.map(lambda value: ILLEGAL_CHARACTERS_RE.sub("\ufffd", value) if isinstance(value, str) else value)
    with path.open("wb") as file, pd.ExcelWriter(file, engine="openpyxl") as writer:
        table.to_excel(writer, sheet_name="objects", index=False, freeze_panes=(1, 0))
        for cell in itertools.chain.from_iterable(writer.book.active):
            if isinstance(cell.value, str):
                cell.data_type = "s"


def _defused(value: object) -> object:
    return "'" + value if isinstance(value, str) and _FORMULA.match(value) else value


def _restored(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def read_cells(path: Path, landmarks: Collection[str]) -> tuple[pd.DataFrame, str]:
    """Return a file's cells as text, indexed by line, and its delimiter.

    The header is the first row that names one of the `landmarks`, or else the first that is as wide as the table.
    """
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise OSError(f"'{path}' cannot be read ({error.strerror}). Check the file's name and place.") from error
    if raw.startswith(HDF5):
        raw = csv_text(h5ad_as_table(path)).encode()
    spellings = {_loosely(name): name for name in landmarks}
    lines, delimiter = (_sheet_rows if raw.startswith(b"PK\x03\x04") else _text_rows)(raw, path.name, spellings)
    if not lines:
        raise ValueError(f"'{path.name}' is empty. Choose a table that was exported from the layer.")
    start = _find_header(lines, spellings)[1]
    *above, (_, header) = list(lines.items())[: start + 1]
    body = list(lines.items())[start + 1 :]
    names = [_restored(cell.strip()) for cell in header]
    if above and len(owners := above[-1][1]) == len(names) and all(owners):  # CellProfiler names each column's objects.
        names = [f"{owners[index]}_{name}" if name in names[:index] else name for index, name in enumerate(names)]
    if not names[0] and any(row[0].strip() for _, row in body):
        names[0] = UNNAMED
    spellings = {loose: name for loose, name in spellings.items() if name not in names}
    names = [name if name in landmarks else spellings.get(_loosely(name), name) for name in names]
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise ValueError(f"'{path.name}' has two columns named '{repeated[0]}'. Rename or delete one of them.")
    # Rows before the first with a number belong to the header, as TrackMate's names and units do.
    has_number = [any(map(_NUMBER.fullmatch, row)) for _, row in body[: MOST_SUBTITLES + 1]]
    body = body[has_number.index(True) :] if any(has_number) else body
    if not body:
        raise ValueError(f"'{path.name}' has a header but no rows. Choose a table that was exported from the layer.")
    rows = {}
    for line, row in body:
        if any(cell.strip() for cell in row[len(names) :]):
            raise ValueError(
                f"Line {line} of '{path.name}' has more cells than the header's {len(names)}. "
                f"Put quotes around any text or number that contains {delimiter!r}."
            )
        if row != header:
            rows[line] = [_restored(cell.strip()) for cell in row[: len(names)]] + [""] * (len(names) - len(row))
    cells = pd.DataFrame(np.array(list(rows.values()), dtype=object).reshape(-1, len(names)), index=list(rows))
    named = [index for index, name in enumerate(names) if name]
    return cells[named].set_axis([names[index] for index in named], axis=1), delimiter


def _text_rows(raw: bytes, name: str, landmarks: Collection[str]) -> tuple[dict[int, list[str]], str]:
    text = _decoded(raw, name)
    heads = {delimiter: _rows(text, delimiter, name, HEAD_ROWS) for delimiter in DELIMITERS}
    if not all(heads.values()):
        return {}, ","
    delimiter = max(DELIMITERS, key=lambda one: _find_header(heads[one], landmarks)[0])
    return _rows(text, delimiter, name), delimiter


def _sheet_rows(raw: bytes, name: str, landmarks: Collection[str]) -> tuple[dict[int, list[str]], str]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles and the like.
            book = pd.ExcelFile(io.BytesIO(raw), engine="openpyxl")
            shown = [sheet.title for sheet in book.book.worksheets if sheet.sheet_state == "visible"]
            grids = book.parse(shown, header=None, dtype=str, na_filter=False)
    except Exception as error:  # A damaged file fails in zipfile, in the XML parser or in openpyxl.
        raise ValueError(f"'{name}' is not a workbook that can be read ({error}). Save it as .xlsx or CSV.") from error
    sheets = {}
    for title, grid in grids.items():
        if rows := {line: row for line, row in enumerate(grid.fillna("").values.tolist(), 1) if "".join(row).strip()}:
            sheets[title] = rows
    if not sheets:
        return {}, ","
    title = max(sheets, key=lambda one: (_find_header(sheets[one], landmarks)[0][0] > 0, len(sheets[one])))
    if len(sheets) > 1:
        warn(f"'{name}' has several sheets, and '{title}' was loaded.")
    return sheets[title], ","


def _loosely(name: str) -> str:
    """Spell "Scap Label" and "scap_label" alike."""
    return name.casefold().replace(" ", "_").replace("-", "_")


def _decoded(raw: bytes, name: str) -> str:
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"'{name}' is an old or a locked workbook. In the spreadsheet, save it as .xlsx or CSV.")
    encoding = next((encoding for encoding, marks in _BYTE_ORDER_MARKS.items() if raw.startswith(marks)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw[:200]:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    # A file without Unicode is most likely from this computer's own spreadsheet, and else from a Western one.
    for attempt in (encoding, locale.getencoding(), "cp1252", "mac-roman"):
        try:
            text = raw.removeprefix(codecs.BOM_UTF8).decode(attempt)
            break
        except UnicodeError:
            continue
    if re.search(r"[\0-\x08]", text):
        raise ValueError(f"'{name}' is not a text file. Choose a CSV file.")
    if attempt != encoding and (word := re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", text)):
        warn(
            f"'{name}' is not Unicode, and was read as {attempt}. "
            f"If '{word[0]}' looks wrong, save the file as CSV UTF-8 and load it again."
        )
    return text.lstrip("\ufeff").rstrip("\x1a")


def _rows(text: str, delimiter: str, name: str, limit: int | None = None) -> dict[int, list[str]]:
    """Return the rows that are not empty, by line number."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=not limit)
    rows: dict[int, list[str]] = {}
    try:
        for row in reader:
            if any(cell.strip() for cell in row) and not (reader.line_num == 1 and text[:4].lower() == "sep="):
                rows[reader.line_num] = row
            if len(rows) == limit:
                break
    except csv.Error as error:
        if not (limit and rows):
            raise ValueError(
                f"'{name}' breaks off after line {max(rows, default=0)} ({error}). Look there for a stray quote."
            ) from error
    return rows


def _find_header(lines: dict[int, list[str]], landmarks: Collection[str]) -> tuple[tuple[int, int, int], int]:
    """Return how much the best row looks like a header, and which row it is."""
    rows = list(itertools.islice(lines.values(), HEAD_ROWS))
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if len(rows[0]) == 2 and not rows[0][0].strip():  # Fiji's results with one measurement.
        filled[0] = 2
    marks = [sum(_loosely(_restored(cell.strip())) in landmarks for cell in row) for row in rows]
    wide = [index for index, count in enumerate(filled) if 2 * count > max(filled)]
    best = next((index for index in wide if marks[index]), None)
    if best is None:
        best = next(index for index in wide if filled[index] >= max(max(filled) - 1, min(2, max(filled))))
    worded = sum(any(map(str.isalpha, cell)) for cell in rows[best])  # Decimal commas cut rows into many cells too.
    return (marks[best], worded, filled[best]), best
