"""SCAP in scanpy. Importing this package adds `sc.tl.scap`, and the plots `sc.pl.scap_*`."""

from importlib.util import find_spec as _find_spec

if _find_spec("scanpy") is None:
    raise ModuleNotFoundError(
        "scap_scanpy needs scanpy, which is not installed. "
        'In a clone of the SCAP repository, run: pip install ".[scanpy]"',
        name="scanpy",
    )

import scanpy as _scanpy

from scap_scanpy import pl, tl
from scap_scanpy._assign import assign
from scap_scanpy._candidates import candidates
from scap_scanpy._composition import composition
from scap_scanpy._decisions import decisions, undo
from scap_scanpy._marker_lists import builtin_markers, read_markers
from scap_scanpy._methods_text import methods_text
from scap_scanpy._probabilities import probabilities
from scap_scanpy._reference import make_reference
from scap_scanpy._report import report
from scap_scanpy._split import split
from scap_scanpy._summary import summary
from scap_scanpy._sure_names import sure_names
from scap_scanpy._worth_labelling import worth_labelling

__all__ = [
    "assign",
    "builtin_markers",
    "candidates",
    "composition",
    "decisions",
    "make_reference",
    "methods_text",
    "pl",
    "probabilities",
    "read_markers",
    "report",
    "split",
    "summary",
    "sure_names",
    "tl",
    "undo",
    "worth_labelling",
]

vars(_scanpy.tl).update(scap=tl.scap)
vars(_scanpy.pl).update({name: getattr(pl, name) for name in pl.__all__})
