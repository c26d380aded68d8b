"""Calibrated mediation: how much of a treatment's effect runs through a mediator.

Start with `mediate`. The method is that of Chan, Imai, Yam and Zhang (2016), arXiv:1601.03501.
"""

from ._core import VERSION as _VERSION
from ._entry.each import mediate_each
from ._entry.impute import impute
from ._entry.mediate import mediate, mediate_by
from ._entry.pool import pool
from ._entry.power import power
from ._entry.simulate import simulate
from ._errors import CalmedError, CalmedWarning, ConvergenceError, DataError, InfeasibleError
from ._results import format_1 as _format_1  # noqa: F401 (importing it registers the migrations)
from ._results import format_2 as _format_2  # noqa: F401
from ._results import format_3 as _format_3  # noqa: F401
from ._results.bootstrap import Bootstrap
from ._results.groups import Groups
from ._results.moderation import Moderation
from ._results.pooled import Pooled
from ._results.result import Result
from ._results.sensitivity import Sensitivity
from ._spec.measures import Dose, Ratio, Survival
from ._spec.terms import Polynomial, Terms

__version__: str = _VERSION

__all__ = [
    "Bootstrap",
    "CalmedError",
    "CalmedWarning",
    "ConvergenceError",
    "DataError",
    "Dose",
    "Groups",
    "InfeasibleError",
    "Moderation",
    "Polynomial",
    "Pooled",
    "Ratio",
    "Result",
    "Sensitivity",
    "Survival",
    "Terms",
    "impute",
    "mediate",
    "mediate_by",
    "mediate_each",
    "pool",
    "power",
    "simulate",
]
