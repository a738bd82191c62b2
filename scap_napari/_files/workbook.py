"""Read an Excel workbook's cells as text, as if it had been saved as CSV."""

from __future__ import annotations

import io
import warnings

import openpyxl


def sheets_of(raw: bytes, name: str) -> dict[str, dict[int, list[str]]]:
    """Return each visible sheet's rows that are not empty, by row number. A formula gives its last value."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles and the like.
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some writers state them wrongly.
                rows = (["" if cell is None else str(cell) for cell in row] for row in sheet.values)
                filled = {number: row for number, row in enumerate(rows, 1) if any(map(str.strip, row))}
                if filled and sheet.sheet_state == "visible":
                    sheets[sheet.title] = filled
            return sheets
    except Exception as error:  # A damaged file fails in zipfile, in the XML parser or in openpyxl.
        raise ValueError(f"'{name}' is not a workbook that can be read ({error}). Save it as .xlsx or CSV.") from error
