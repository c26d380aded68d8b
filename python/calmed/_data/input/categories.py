"""Checks that a column of labels really is a category."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping

from ..._core import MAX_TERMS
from ..._errors import DataError, counted, listed, quoted
from ..._spec.labels import is_number
from .columns import Kind

_DIGITS = r"(?:\d[\d.,'’\s_]*|[.,]\d+)(?:[eEdD][-+]?\d+)?"
_NUMBER = re.compile(
    rf"[\s'\"=(<>≤≥~]*[-+−–]?\s*(?:[A-Z]{{0,2}}\$|[€£¥₹])?\s*[-+−–]?{_DIGITS}\s*[%‰€£¥₹$]?[\s'\")*-]*"
)
PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?", re.ASCII)
_WITH_UNIT = re.compile(rf"\s*(?P<before>[A-Z]{{3}}\s)?[-+−]?{_DIGITS}\s*(?P<after>[^\d\s+][^\d]{{0,11}})?")
_DATE = re.compile(
    r"\s*(?:\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[-\s]?[A-Za-z]{3,9}[-\s,]*\d{2,4}"
    r"|[A-Za-z]{3,9}\.?\s\d{1,2},?\s\d{4}|\d{1,2}:\d{2})(?:[T\s:].*)?"
)
_BAND = re.compile(rf"\s*(?:[<>≤≥]=?\s*\$?{_DIGITS}|\$?{_DIGITS}(?:\+|(?:[-–]|to)\s*\$?{_DIGITS}))[%\s]*")
_SHORT_SCALE = 12
"""A text column with no more numbers than this, and an open end such as '4+', is a scale of levels."""
_MISSING_WORDS = {"na", "n/a", "#n/a", "nan", "null", ".", "?", "-", "--", "missing", "<na>"}
_NO_ANSWER = re.compile(
    r"[-\d(\[\]).: ]*(?:refus(?:ed|al)|declined|(?:don'?t|do not|doesn'?t) know|dk|no (?:answer|response)"
    r"|not (?:answered|ascertained|stated)|prefer not to \w+)\b.*"
)
_LOOKALIKES = str.maketrans("‘’‚ʼ“”„‐‑–—−", "''''\"\"\"-----", "\u00ad\u200b\u200e\u200f\u2060\ufeff")
"""Typeset quotes and dashes as they are typed, and marks that have no width as nothing."""
_OR_CATEGORY = "If its values really are labels, give it a categorical dtype."


def looks_like_number(level: Hashable) -> bool:
    """Say whether a label is a number, or one as a spreadsheet might print it."""
    return is_number(level) or _NUMBER.fullmatch(str(level)) is not None


def unreadable_first(levels: Iterable[Hashable]) -> list[Hashable]:
    """Put first the values that kept a column from being read as numbers."""
    return sorted(levels, key=lambda level: PLAIN_NUMBER.fullmatch(str(level)) is not None)


def _have_a_unit(levels: list[Hashable]) -> bool:
    """Say whether many levels are numbers with the same unit, such as '12 kg'."""
    matches = (_WITH_UNIT.fullmatch(str(level)) for level in levels)
    units = Counter((match["before"], match["after"]) for match in matches if match)
    return len(levels) > 6 and any(count > 0.7 * len(levels) for count in units.values())


def _are_bands(levels: list[Hashable]) -> bool:
    """Say whether levels such as '<25', '25-29' and '30+' are brackets, and not measurements."""
    others = [level for level in levels if not _BAND.fullmatch(str(level))]
    is_scale = len(others) < len(levels) <= _SHORT_SCALE and all(str(level).isdecimal() for level in others)
    return is_scale or 2 * len(others) < len(levels)


def check_unmixed(name: Hashable, subject: str, levels: list[Hashable], alternative: str = "") -> None:
    """Refuse a scale that has labels for only some of its numbers, such as its ends."""
    numeric = [level for level in levels if is_number(level)]
    if 0 < len(numeric) < len(levels):
        raise DataError(
            f"{subject} mixes numbers ({listed(numeric[:3])}) with labels "
            f"({listed([level for level in levels if not is_number(level)], 3)}), as when "
            "Stata or SPSS labels only some values. Read it with convert_categoricals=False, and set any "
            f"code for a missing value to NaN{alternative}.",
            "column_type",
            [name],
        )


def check_labels(name: Hashable, kind: Kind, counts: Mapping[Hashable, int]) -> None:
    """Refuse text that is numbers, dates or an identifier, and more levels than a basis can hold."""
    column = f"Column {quoted(name)}"
    levels = list(counts)
    rows = sum(counts.values())
    sample = levels[:: max(1, len(levels) // 1000)]
    if kind == "text" and len(levels) > 1:
        if all(isinstance(level, str) and "\0" in level for level in sample):
            raise DataError(
                f"{column} holds raw bytes, which is how a Parquet INTERVAL is read. Store it as a number, "
                f"such as of days. {_OR_CATEGORY}",
                "column_type",
                [name],
            )
        numbers = [level for level in sample if looks_like_number(level)]
        is_most_rows = 2 * sum(counts[level] for level in numbers) > sum(counts[level] for level in sample)
        is_numeric = 2 * len(numbers) >= len(sample) or is_most_rows or _have_a_unit(sample)
        if is_numeric and not _are_bands(sample):
            raise DataError(
                f"{column} is text, but looks like numbers ({listed(unreadable_first(levels), 4)}). "
                "Convert it, for example with read_csv's decimal=, thousands= or na_values=. " + _OR_CATEGORY,
                "column_type",
                [name],
            )
        if 2 * sum(_DATE.fullmatch(str(level)) is not None for level in sample) > len(sample):
            raise DataError(
                f"{column} is text, but looks like dates or times ({listed(sample[:3])}). "
                f"Convert it with pandas.to_datetime. {_OR_CATEGORY}",
                "column_type",
                [name],
            )
        if len(levels) > max(5, rows / 2) or len(levels) > max(50, rows / 5):
            raise DataError(
                f"{column} looks like an identifier: it has {len(levels):,} different values in "
                f"{counted(rows)}. Leave it out, or pass it as cluster=. {_OR_CATEGORY}",
                "column_type",
                [name],
            )
    if kind == "category":
        check_unmixed(name, column, levels, ", or make every level text")
    if len(levels) >= MAX_TERMS:
        raise DataError(
            f"{column} has {len(levels):,} levels, and a basis can have {MAX_TERMS:,} terms. "
            "Merge levels, or pass it as cluster=.",
            "too_many_terms",
            [name],
        )


def _plain_spelling(label: str) -> str:
    """Take out what a reader would not notice: case, spaces, width, curly quotes and a closing stop."""
    folded = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", label).casefold())
    spaced = " ".join(folded.translate(_LOOKALIKES).split())
    return spaced.rstrip(".,;:! ") or spaced


def spelt_alike(levels: Iterable[Hashable]) -> list[str]:
    """Give the first few levels that are probably one."""
    spellings: dict[str, list[str]] = defaultdict(list)
    for level in levels:
        if isinstance(level, str):
            spellings[_plain_spelling(level)].append(level)
    return next((alike for alike in spellings.values() if len(alike) > 1), [])


def words_for_gaps(levels: Iterable[Hashable], is_mediator: bool) -> list[str]:
    """Give the levels that probably mark a missing value.

    A covariate's "Refused" is a kind of person to balance. A mediator's hides the value that has the effect.
    """
    texts = {level: _plain_spelling(level) for level in levels if isinstance(level, str)}
    return [
        level
        for level, text in texts.items()
        if text in _MISSING_WORDS or (is_mediator and _NO_ANSWER.fullmatch(text))
    ]
