"""Calibrated mediation: how much of a treatment's effect runs through a mediator.

Start with `mediate`. The method is that of Chan, Imai, Yam and Zhang (2016), arXiv:1601.03501.
"""

from ._bootstrap import Bootstrap
from ._core import VERSION as _VERSION
from ._errors import CalmedError, CalmedWarning, ConvergenceError, DataError, InfeasibleError
from ._groups import Groups
from ._mediate import mediate, mediate_by
from ._pool import pool
from ._pooled import Pooled
from ._result import Result
from ._sensitivity import Sensitivity
from ._simulate import simulate
from ._terms import Polynomial, Terms

__version__: str = _VERSION

__all__ = [
    "Bootstrap",
    "CalmedError",
    "CalmedWarning",
    "ConvergenceError",
    "DataError",
    "Groups",
    "InfeasibleError",
    "Polynomial",
    "Pooled",
    "Result",
    "Sensitivity",
    "Terms",
    "mediate",
    "mediate_by",
    "pool",
    "simulate",
]
