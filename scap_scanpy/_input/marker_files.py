"""Read a file of markers into a table or a dict."""

from __future__ import annotations

import json
from os import PathLike
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import pandas as pd

SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
SUFFIXES = (*SEPARATORS, ".xlsx", ".gmt", ".json")


def is_file_name(name: Any) -> bool:
    return isinstance(name, str | PathLike) and _suffix(Path(name)) in SUFFIXES


def read_file(name: str | PathLike[str]) -> Any:
    path = Path(name).expanduser()
    if not is_file_name(path):
        raise ValueError(
            f"`markers` is {str(name)!r}. Pass 'builtin', a dict from each type to its genes, or a file that ends in "
            f"one of {', '.join(SUFFIXES)}."
        )
    if not path.is_file():
        raise FileNotFoundError(f"`markers` is the file {str(path)!r}, which does not exist. Check the path.")
    try:
        return _contents(path)
    except UnicodeDecodeError as error:
        raise ValueError(
            f"`markers` is {path.name!r}, which is not UTF-8 text. Save it as UTF-8, or as xlsx."
        ) from error
    except pd.errors.ParserError as error:
        raise ValueError(
            f"`markers` is {path.name!r}, in which a row has more fields than the first line, with the separator "
            f"{SEPARATORS[_suffix(path)]!r}. Remove any title above the header, or pass a table that you read with "
            f"the file's own `sep`. pandas says: {str(error).strip()}"
        ) from error
    except (pd.errors.EmptyDataError, json.JSONDecodeError, BadZipFile) as error:
        raise ValueError(
            f"`markers` is {path.name!r}, which is empty or not a {_suffix(path)} file: {error}"
        ) from error


def _suffix(path: Path) -> str:
    """pandas unpacks a compressed table."""
    inner = Path(path.stem).suffix.lower()
    return inner if path.suffix == ".gz" and inner in SEPARATORS else path.suffix.lower()


def _contents(path: Path) -> Any:
    match _suffix(path):
        case ".xlsx":
            return _only_sheet(pd.read_excel(path, sheet_name=None, engine="openpyxl"), path)
        case ".json":
            contents = json.loads(path.read_text(encoding="utf-8-sig"))
            return pd.DataFrame(contents) if isinstance(contents, list) else contents
        case ".gmt":  # A line is a name, a description, and then the genes.
            lines = [line.split("\t") for line in path.read_text(encoding="utf-8-sig").splitlines() if line.strip()]
            if not any(fields[2:] for fields in lines):
                raise ValueError(
                    f"`markers` is {path.name!r}, with no genes after a second tab. GMT's separator is a tab."
                )
            return pd.DataFrame([(fields[0], fields[2:]) for fields in lines], columns=["cell_type", "gene"])
        case suffix:
            return pd.read_csv(path, sep=SEPARATORS[suffix], dtype=str)


def _only_sheet(sheets: dict[str, pd.DataFrame], path: Path) -> pd.DataFrame:
    filled = [name for name, sheet in sheets.items() if not sheet.empty] or list(sheets)[:1]
    if len(filled) > 1:
        raise ValueError(
            f"`markers` is {path.name!r}, which has the sheets {', '.join(map(repr, filled))}. Pass the one that you "
            "mean, as `pd.read_excel(path, sheet_name=...)`, or a list of several."
        )
    return sheets[filled[0]]
