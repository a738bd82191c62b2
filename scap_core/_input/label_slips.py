"""Notice classes that the user probably did not mean: measurements, placeholders and second spellings."""

from __future__ import annotations

import numbers
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from scap_core._runtime.findings import Findings

MANY_CLASSES = 20  # Up to here, any values may well be classes.
TOO_MANY_FRACTIONS = 50  # Nobody names this many classes by fractions, and gives each about one point.
SHORTEST_WORD = 4  # In shorter words one letter makes the meaning: Pre and Pro.

_NOT_DONE = (
    "known|assigned|labell?ed|annotated|classified|determined|defined|identified|specified|resolved|decided|named"
    "|typed|sure|clear|certain|set|available|applicable|found"
)
# Matched against a name's letters and digits alone, in lower case.
PLACEHOLDER_WORDS = re.compile(
    rf"((un|not|notyet|tobe)({_NOT_DONE})|no(label|annotation|class|type|data|match|call)|unk|ambiguous|indeterminate"
    r"|missing|empty|blank|pending|todo|tb[acd]|n[ad]|na(n|t|integer|real|character)|none|null|nil)(cell|type|celltype)?s?"
)
# Matched against the whole name: marks alone, a spreadsheet's error, or a number that stands for none.
PLACEHOLDER_SIGNS = re.compile(
    r"[\s?\-\u2010-\u2015\u2212\u2026\uff1f_.*/]*|#[A-Z/0]+[!?]|-(1|99+|\d{10,})(\.0+)?|-?inf"
)


def check_slips(
    names: Sequence[Any], n_given: int, n_rows: int, argument: str, findings: Findings, n_checked: int = 0
) -> None:
    """`names` are the classes of `n_given` points, out of `n_rows`. The first `n_checked` are from another argument."""
    own = names[n_checked:]
    if not _are_classes(own, n_given, n_rows, argument, findings):
        return
    beside_text = any(isinstance(name, str) for name in names)
    if suspects := [name for name in own if _is_placeholder(text_of(name)) or (beside_text and name == 0)]:
        remedy = f"If they mean no label, pass unlabeled={suspects}."
        findings.add("placeholder", f"`{argument}` has {suspects}, taken as known labels. {remedy}")
    for group in _nearly_equal([text_of(name) for name in names if isinstance(name, str | bytes)]):
        if group[-1] in map(text_of, own):
            subject = "`labels` and `hints` have" if n_checked else f"`{argument}` has"
            cause = f"{subject} {group}, which differ only in case or spaces, or by a small slip."
            findings.add("spelling", f"{cause} They are kept apart. If they mean the same, spell them alike.")


def text_of(value: Any) -> str:
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def _are_classes(names: Sequence[Any], n_given: int, n_rows: int, argument: str, findings: Findings) -> bool:
    """Refuse what can only be measurements, and warn of what may be, or may be a name for each point."""
    if len(names) <= MANY_CLASSES:
        return True
    numeric = all(isinstance(name, numbers.Real) for name in names)
    fractions = numeric and any(name % 1 for name in names)
    examples = f"such as {names[0]!r} and {names[1]!r}"
    found = f"`{argument}` has {len(names):,} different values among {n_given:,}, {examples}"
    remedy = "Pass a column of names, or cut the measurements into a few named ranges."
    if fractions and len(names) > max(TOO_MANY_FRACTIONS, n_given / 2):
        raise ValueError(f"{found}. Those are measurements, and each would be a class. {remedy}")
    numbered = numeric and not fractions and min(names) <= 1 and max(names) < 2 * len(names)
    if len(names) > n_rows / 2 or (numeric and not numbered):
        doubt = "Each is taken as a label, but they look like measurements or identifiers."
        findings.add("measurements", f"{found}. {doubt} {remedy}")
        return False
    return True


def _is_placeholder(text: str) -> bool:
    bare = re.sub(r"[\W_]", "", text.casefold())
    return bool(PLACEHOLDER_WORDS.fullmatch(bare) or PLACEHOLDER_SIGNS.fullmatch(text.strip()))


def _nearly_equal(texts: list[str]) -> list[list[str]]:
    """Group the names that share a spelling."""
    first_with: dict[str, int] = {}
    groups: dict[int, list[str]] = {}
    for at, text in enumerate(texts):
        spellings = _spellings(text)
        home = min((first_with[spelling] for spelling in spellings if spelling in first_with), default=at)
        groups.setdefault(home, []).append(text)
        first_with.update(dict.fromkeys(spellings - first_with.keys(), home))
    return [group for group in groups.values() if len(group) > 1]


def _spellings(text: str) -> set[str]:
    """Return a name without case, accents, separators and plurals, and that again with any one letter left out.

    Digits, signs, capitals and the first letter of a word are never left out: they tell CD4 from CD8, and T from B.
    """
    text = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    text = re.sub(r"^(\d+)\.0$", r"\1", text)
    words = re.finditer(rf"[^\W\d_]{{{SHORTEST_WORD},}}", text)
    letters = [at for word in words for at in range(word.start() + 1, word.end()) if text[at].islower()]
    spellings = {_plain(variant) for variant in [text, *(text[:at] + text[at + 1 :] for at in letters)]}
    return (spellings | {_plain(text).removesuffix("cell")}) - {""}


def _plain(text: str) -> str:
    text = re.sub(r"(?<=[^\W\d_]{2})s\b|(?<=CELL)S\b", "", text.replace("_", " "))
    text = re.sub(r"(?<=\d)[\s.,/-]+(?=\d)", ":", text)  # 1.1 is not 11.
    return re.sub(r"[\s.,/()'\"\u200b\ufeff]|(?<=\w)-(?=\w)", "", text).casefold()  # A last hyphen is a minus.
