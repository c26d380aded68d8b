"""Opens the core on a source, and words what it refuses."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from .._core import MAX_TERMS, Engine, OutOfMemory, Refusal, TooManyTerms, Unbalanced
from .._data.sources import Source
from .._errors import ConvergenceError, DataError, OutOfMemoryError
from .progress import ProgressBar

_TOO_MANY_TO_PRINT = 10**15


@contextmanager
def session(source: Source, threads: int, bar: ProgressBar) -> Iterator[Engine]:
    """Give the core's analyses of a source."""
    with wording_refusals():
        yield Engine(source.rows(threads, bar.read), source.sample, threads, bar.poll)


@contextmanager
def wording_refusals() -> Iterator[None]:
    """Turn the core's errors into the caller's."""
    try:
        yield
    except TooManyTerms as refusal:
        count = f"{refusal.args[0]:,}" if refusal.args[0] < _TOO_MANY_TO_PRINT else "far too many"
        raise DataError(
            f"The basis would have {count} terms, and the limit is {MAX_TERMS:,}. "
            "Lower the degree, pass interactions=False, merge levels or use fewer columns.",
            "too_many_terms",
        ) from None
    except OutOfMemory as refusal:
        raise OutOfMemoryError(*refusal.args) from None
    except Unbalanced:
        raise ConvergenceError(
            "The weights could not be brought into balance to working precision. "
            "Try basis='linear' or distance='entropy', and look for extreme values."
        ) from None
    except Refusal as refusal:
        raise DataError(f"The analysis cannot go on: {refusal}.", "invalid_values") from None
