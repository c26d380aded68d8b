"""A treatment or an outcome that is more than the name of a column."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from .._errors import DataError, one_of
from .._storage import Stored
from .derived import Ending
from .labels import is_named
from .settings import real_number


def _check_name(call: str, argument: str, name: object) -> None:
    if name is None or not isinstance(name, Hashable):
        raise DataError(f"{call}({argument}=...) takes the name of one column, not a {type(name).__name__}.")


@dataclass(frozen=True)
class Dose(Stored):
    """A numeric treatment, and the change in it whose effect is wanted.

    "Treated" is then everyone's dose raised by `shift`, and "control" the doses as they are.

    Parameters
    ----------
    column : str
        The column of doses.
    shift : float, default 1
        The change, in the column's own units. It may be negative.

    Examples
    --------
    >>> dose = calmed.Dose("x1", shift=0.5)
    >>> result = calmed.mediate(data, outcome="y", treatment=dose, mediators="m", covariates="x2")
    >>> bool(result.effects.ci_low["nie"] > 0)
    True
    """

    column: Hashable
    shift: float = 1

    def __post_init__(self) -> None:
        _check_name("Dose", "column", self.column)
        if not 0 < abs(real_number(self.shift)) < math.inf:
            raise DataError(f"shift={self.shift!r} is not allowed. Give a finite number other than zero.")

    def __str__(self) -> str:
        return f"{self.column} {'raised' if self.shift > 0 else 'lowered'} by {abs(self.shift):g}"


@dataclass(frozen=True)
class Ratio(Stored):
    """A metric that is one sum over another, such as revenue for each session.

    Each mean is the numerator's mean over the denominator's, and each effect a difference of those.

    Parameters
    ----------
    numerator, denominator : str
        Two numeric columns. The denominator may be zero in a row, and may also be a mediator.

    Examples
    --------
    >>> users = data.assign(sessions=(data.m > 0) + (data.m > 1) * 1, revenue=(data.m > 0) * data.y)
    >>> per_session = calmed.Ratio("revenue", "sessions")
    >>> bool(calmed.mediate(users, **columns | {"outcome": per_session}).effects.ci_low["nde"] > 0)
    True
    """

    numerator: Hashable
    denominator: Hashable

    def __post_init__(self) -> None:
        _check_name("Ratio", "numerator", self.numerator)
        _check_name("Ratio", "denominator", self.denominator)
        if self.numerator == self.denominator:
            raise DataError(f"A Ratio of {self.numerator!r} to itself is always 1. Name two columns.")

    def __str__(self) -> str:
        return f"{self.numerator} / {self.denominator}"


@dataclass(frozen=True)
class Survival(Stored):
    """A time to an event, which for some rows is censored.

    Parameters
    ----------
    time : str
        The column of times from the start of follow-up. Durations count as days.
    event : str
        The column that is 1, True or "yes" where the time ended in the event, and 0, False or "no"
        where it was censored. With `cause`, it holds any codes or labels.
    horizon : float
        The end of the period of interest, in the units of `time`.
    measure : {"risk", "rmst"}, default "risk"
        The chance of the event by the horizon, or the mean time free of it up to the horizon.
    cause : label, optional
        The code of the event of interest. Every other code but `censored` is then a competing event,
        after which the event of interest can no longer happen.
    censored : label, default 0
        With `cause`, the code of censoring.
    censoring : {"auto", "independent", "dependent"}, default "auto"
        Whether censoring may depend on the covariates and the mediators. "auto" corrects for that where
        the data show it, "dependent" always does, and "independent" never does.

    Examples
    --------
    >>> times = data.assign(years=(2 ** data.y).clip(upper=5), died=2 ** data.y < 5)
    >>> outcome = calmed.Survival("years", event="died", horizon=3)
    >>> result = calmed.mediate(times, **columns | {"outcome": outcome})
    >>> bool(result.effects.ci_high["nie"] < 0)
    True
    """

    time: Hashable
    event: Hashable
    horizon: float
    measure: Literal["risk", "rmst"] = "risk"
    _: KW_ONLY
    cause: Hashable | None = None
    censored: Hashable = 0
    censoring: Literal["auto", "independent", "dependent"] = "auto"

    def __post_init__(self) -> None:
        _check_name("Survival", "time", self.time)
        _check_name("Survival", "event", self.event)
        one_of("measure", self.measure, ("risk", "rmst"))
        one_of("censoring", self.censoring, ("auto", "independent", "dependent"))
        self._check_codes()
        if not 0 < real_number(self.horizon) < math.inf:
            raise DataError(
                f"horizon={self.horizon!r} is not allowed. Give a positive number, in the units of the times."
            )

    def _check_codes(self) -> None:
        if not isinstance(self.cause, Hashable) or not isinstance(self.censored, Hashable):
            raise DataError("cause= and censored= each take one code. To merge several, recode the column.")
        if self.cause is None and self.censored != 0:
            raise DataError(
                f"censored={self.censored!r} needs cause= too, which names the event of interest."
            )
        if self.cause is not None and is_named(self.cause, self.censored):
            raise DataError(
                f"cause= and censored= are both {self.cause!r}. Name the code of censoring with censored=."
            )

    @property
    def _ending(self) -> Hashable:
        """The name of the column that says how each time ended."""
        return self.event if self.cause is None else Ending(self.event, self.cause, self.censored)

    def __str__(self) -> str:
        event = self.event if self.cause is None else f"{self.event} = {self.cause}"
        if self.measure == "risk":
            return f"risk of {event} by {self.time} {self.horizon:g}"
        return f"mean {self.time} free of {event}, up to {self.horizon:g}"
