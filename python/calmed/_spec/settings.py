"""The options of a fit that are not about columns."""

from __future__ import annotations

import math
import numbers
import os
import sys
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal, TypeAlias

from .._core import default_threads
from .._errors import DataError, one_of
from .._storage import Stored

Progress: TypeAlias = bool | Literal["auto"]

DISTANCES = {"entropy": 0.0, "empirical_likelihood": -1.0, "quadratic": 1.0}
MAX_THETA = 10
"""Past this the weights are powers that overflow."""
MAX_THREADS = 1024


def distance_name(theta: float) -> str | float:
    """Give a distance by its name, if it has one."""
    return next((name for name, known in DISTANCES.items() if known == theta), theta)


def whole_number(argument: str, value: object, least: int, most: float = math.inf) -> int:
    """Refuse anything but an integer in a range."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        span = f"at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise DataError(f"{argument}={value!r} is not allowed. Give a whole number, {span}.")
    return int(value)


def real_number(value: object) -> float:
    """Read a number, or give NaN, which fails every test of range."""
    return float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan


def _affinity() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else 0


@cache
def _default_threads(cores: int) -> int:
    """Read a container's quota once for these cores. That takes as long as a small fit's solver."""
    return default_threads()


@dataclass(frozen=True)
class Settings(Stored):
    """What is estimated, how, and with what resources."""

    population: str
    distance: str | float
    variance: str
    level: float
    threads: int | None
    progress: Progress
    balance: str = "auto"

    def __post_init__(self) -> None:
        one_of("population", self.population, ("all", "treated", "untreated", "overlap"))
        one_of("variance", self.variance, ("auto", "adjusted", "hc3", "hc0"))
        one_of("balance", self.balance, ("auto", "exact", "soft"))
        if isinstance(self.distance, str):
            one_of("distance", self.distance, ("auto", *DISTANCES))
        elif not abs(real_number(self.distance)) <= MAX_THETA:
            raise DataError(
                f"distance={self.distance!r} is not allowed. "
                f"Give a name, or a Cressie-Read number from -{MAX_THETA} to {MAX_THETA}."
            )
        if not 0 < real_number(self.level) < 1:
            raise DataError(
                f"level={self.level!r} is not allowed. Give a number between 0 and 1, such as 0.95."
            )
        if self.threads is not None:
            whole_number("threads", self.threads, 1, MAX_THREADS)
        if not isinstance(self.progress, bool):
            one_of("progress", self.progress, ("auto",))

    @property
    def theta(self) -> float | None:
        """The Cressie–Read parameter, if the caller named a distance."""
        if self.distance == "auto":
            return None
        theta = DISTANCES[self.distance] if isinstance(self.distance, str) else float(self.distance)
        # The general formula divides by θ and by θ + 1.
        return next((named for named in DISTANCES.values() if abs(theta - named) < 1e-9), theta)

    @cached_property
    def workers(self) -> int:
        """The number of threads to use in this process."""
        return int(self.threads or _default_threads(_affinity()))
