"""The errors and warnings, and the helpers that word them alike."""

from __future__ import annotations

import difflib
import importlib
import inspect
import warnings
from collections.abc import Hashable, Iterable
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

_INSIDE = ("calmed", "contextlib", "functools")
"""The packages whose frames can lie between a warning and the caller."""

Severity: TypeAlias = Literal["grave", "caution", "note"]
ErrorCode: TypeAlias = Literal[
    "invalid_argument",
    "not_applicable",
    "unknown_column",
    "column_type",
    "missing_values",
    "invalid_values",
    "treatment_levels",
    "too_few_rows",
    "no_variation",
    "invalid_design",
    "invalid_term",
    "too_many_terms",
    "unreadable_data",
    "data_changed",
    "unsafe_path",
    "learner_failed",
    "out_of_memory",
    "no_overlap",
    "not_converged",
]
"""Programs rely on these. `docs/troubleshooting.md` says what each means."""


class CalmedError(Exception):
    """The base of every error that calmed raises.

    Attributes
    ----------
    code : str
        The kind of fault, such as "missing_values". It stays the same when the wording changes.
    columns : tuple
        The columns at fault, if the fault is theirs.
    """

    __module__ = "calmed"

    code: ErrorCode = "invalid_argument"
    columns: tuple[Hashable, ...] = ()

    def __init__(
        self, message: str = "", code: ErrorCode | None = None, columns: Iterable[Hashable] = ()
    ) -> None:
        super().__init__(message)
        self.code = code or self.code
        # A column that is made from one of the caller's stands for that one.
        self.columns = tuple(dict.fromkeys(getattr(name, "column", name) for name in columns))

    def _copied(self, opening: str = "") -> CalmedError:
        """Leave out the traceback, which would keep the rows alive."""
        return type(self)(f"{opening}{self}", self.code, self.columns)


class DataError(CalmedError, ValueError):
    """The data or an argument cannot be used as given."""

    __module__ = "calmed"


class InfeasibleError(CalmedError):
    """No weights can balance the arms, because they do not overlap."""

    __module__ = "calmed"
    code = "no_overlap"


class ConvergenceError(CalmedError):
    """The solver found neither weights nor a proof that none exist."""

    __module__ = "calmed"
    code = "not_converged"


class CalmedWarning(UserWarning):
    """A result is fragile or incomplete, or the data look suspect.

    Attributes
    ----------
    code, severity, columns
        As in `Result.checks`.
    """

    __module__ = "calmed"

    code: str = "other"
    severity: Severity = "caution"
    columns: tuple[Hashable, ...] = ()


class Unavailable(DataError, AttributeError):
    """One fit has this member, but a collection of fits cannot."""

    code = "not_applicable"


class OutOfMemoryError(DataError, MemoryError):
    """The system has refused the memory that an analysis needs."""

    code = "out_of_memory"


class Check(NamedTuple):
    """A warning."""

    code: str
    message: str
    columns: tuple[Hashable, ...] = ()
    severity: Severity = "caution"


def gravest_first(checks: Iterable[Check]) -> tuple[Check, ...]:
    """Sort by severity, and keep the order within each."""
    return tuple(sorted(checks, key=lambda check: get_args(Severity).index(check.severity)))


def warn(check: Check) -> None:
    """Warn at the first line outside this package. A note is only listed."""
    if check.severity == "note":
        return
    warning = CalmedWarning(check.message)
    vars(warning).update(code=check.code, severity=check.severity, columns=check.columns)
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _INSIDE:
        frame = frame.f_back
        level = level + 1
    warnings.warn(warning, stacklevel=level)


def quoted(value: object) -> str:
    """Put a column's name in single quotes."""
    return f"'{value}'"


def listed(values: Iterable[object], most: int = 5, quote: bool = True) -> str:
    """List a few values. Quotes let text be told from numbers."""
    shown = [quoted(value) if quote and isinstance(value, str) else str(value) for value in values]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def counted(number: int, noun: str = "row") -> str:
    """Give a count with its noun."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def p_text(value: float) -> str:
    """Word a p-value, which is never shown as zero."""
    return f"p = {value:.1g}" if value >= 1e-4 else "p < 0.0001"


def suggestion(name: object, known: Iterable[Hashable]) -> str:
    """Name the likeliest intended one of `known`, or else some of them."""
    choices = list(known)
    folded = {str(choice).strip().casefold(): choice for choice in choices}
    close = difflib.get_close_matches(str(name).strip().casefold(), folded, n=1)
    if close:
        return f"Did you mean {listed([folded[close[0]]])}?"
    return f"Choose from {listed(choices, 8)}." if choices else "There are none."


def one_of(argument: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not among the choices."""
    if not isinstance(value, str) or value not in choices:
        raise DataError(f"{argument}={value!r} is not known. Choose from {listed(choices)}.")


def optional_module(name: str, extra: str) -> Any:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        package = name.partition(".")[0]
        package = {"docx": "python-docx", "sklearn": "scikit-learn"}.get(package, package)
        raise ImportError(f"This needs {package}. Install it, or calmed's extra: calmed[{extra}].") from error
