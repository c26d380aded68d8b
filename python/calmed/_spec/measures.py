"""A treatment or an outcome that is more than the name of a column."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal

from .._errors import DataError, one_of
from .._storage import Stored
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
class Survival(Stored):
    """A time to an event, which for some rows is censored.

    Parameters
    ----------
    time : str
        The column of times from the start of follow-up. Durations count as days.
    event : str
        The column that is 1, True or "yes" where the time ended in the event, and 0, False or "no"
        where it was censored.
    horizon : float
        The end of the period of interest, in the units of `time`.
    measure : {"risk", "rmst"}, default "risk"
        The chance of the event by the horizon, or the mean time free of it up to the horizon.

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

    def __post_init__(self) -> None:
        _check_name("Survival", "time", self.time)
        _check_name("Survival", "event", self.event)
        one_of("measure", self.measure, ("risk", "rmst"))
        if not 0 < real_number(self.horizon) < math.inf:
            raise DataError(
                f"horizon={self.horizon!r} is not allowed. Give a positive number, in the units of the times."
            )

    def __str__(self) -> str:
        if self.measure == "risk":
            return f"risk of {self.event} by {self.time} {self.horizon:g}"
        return f"mean {self.time} free of {self.event}, up to {self.horizon:g}"
