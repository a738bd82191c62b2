"""Read numbers as a spreadsheet writes them, with a decimal point or a decimal comma."""

import re
from collections.abc import Collection
from contextlib import suppress

import numpy as np
import pandas as pd

from scap_napari._layers.wording import warn

MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "<na>", "-", "#div/0!", "#num!", "#value!")
_SPACES = " \u00a0\u202f'\u2019"  # These group thousands in France and Switzerland.


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{3}})+|\d+)"
    number = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?"
    return re.compile(rf"[+\-\u2212]?(?:{number}(?:\s?%)?|inf(?:inity)?)", re.IGNORECASE | re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def typed(cells: pd.DataFrame, text: Collection[str], delimiter: str, name: str) -> pd.DataFrame:
    """Turn each column of cells into numbers or booleans where it holds nothing else, except those in `text`.

    "1,234" can be read in two ways. The rest of its column decides, or else the rest of the file.
    """
    present = {name: one[~one.str.lower().isin(MISSING)] for name, one in cells.items() if name not in text}
    marks = {column: _possible_marks(values) for column, values in present.items()}
    certain = {possible[0] for possible in marks.values() if len(possible) == 1}
    # Fiji writes three decimals into every cell of a column, whatever the delimiter. Thousands seldom mark each cell.
    fixed = any(marks[column] and len(one) and one.str.contains(r"\.").all() for column, one in present.items())
    usual = next(iter(certain)) if len(certain) == 1 else "," if delimiter == ";" and not fixed else "."
    table = dict(cells.items())
    for column, values in present.items():
        if len(values) and values.str.lower().isin(["true", "false"]).all():
            flags = values.str.lower() == "true"
            table[column] = flags if len(values) == len(cells) else flags.astype(float)
        elif marks[column]:
            mark = usual if usual in marks[column] else marks[column][0]
            table[column] = numbers = _parsed(values, mark, len(values) < len(cells))
            # In a file with commas between cells, "1.234" is no riddle.
            doubtful = values[values.str.contains("," if delimiter == "," else "[.,]")]
            if len(doubtful) and len(marks[column]) > 1 and len(certain) != 1:
                line = doubtful.index[0]
                warn(
                    f"'{values[line]}' in line {line} of '{name}' was read as {numbers[line]:g}. If that is wrong, "
                    f"save the column '{column}' without thousands separators, or with other than three decimals."
                )
        elif 0 < len(strays := non_numbers(values)) <= (values != "0").sum() / 2:  # A 0 may stand for no label.
            warn(
                f"'{column}' was loaded as text, because line {strays.index[0]} of '{name}' has '{strays.iloc[0]}' "
                "there. To cluster by it, correct or empty such cells."
            )
    return pd.DataFrame(table, index=cells.index)


def non_numbers(cells: pd.Series) -> pd.Series:
    """Return the cells that are neither empty nor a number."""
    point, comma = _PATTERNS.values()
    return cells[[not (point.fullmatch(cell) or comma.fullmatch(cell) or cell.lower() in MISSING) for cell in cells]]


def _possible_marks(values: pd.Series) -> list[str]:
    return [mark for mark, pattern in _PATTERNS.items() if all(map(pattern.fullmatch, values))]


def _parsed(values: pd.Series, mark: str, has_gaps: bool) -> pd.Series:
    digits = values.str.translate(str.maketrans({**dict.fromkeys(_SPACES + ".,%"), mark: ".", "\u2212": "-"}))
    percent = values.str.endswith("%")
    if not has_gaps and not percent.any():
        with suppress(ValueError, OverflowError):
            return digits.astype(np.int64)
    return digits.astype(float) / np.where(percent, 100, 1)
