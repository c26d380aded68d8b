"""The ways to choose a basis."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from .._errors import DataError
from .._storage import Fields, Stored
from .settings import distance_name, whole_number


@dataclass(frozen=True)
class Polynomial(Stored):
    """Every monomial up to a degree, in the numeric columns and the categories' indicators.

    Parameters
    ----------
    degree : int
        The highest total degree, at least 1.
    interactions : bool, default True
        If False, only the powers of each column are balanced.

    Examples
    --------
    >>> calmed.mediate(data, **columns, basis=calmed.Polynomial(2)).basis.covariates
    ('x1', 'x2', 'x1^2', 'x1*x2', 'x2^2')
    """

    degree: int
    interactions: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "degree", whole_number("degree", self.degree, 1, 2**31))
        if self.interactions not in (True, False):
            raise DataError(f"interactions={self.interactions!r} is not allowed. Give True or False.")


@dataclass(frozen=True)
class LearnedColumn(Stored):
    """A prediction that a basis holds as a term."""

    name: str
    meaning: str
    """The same in words."""
    inputs: int
    """It reads this many of its learner's first inputs."""


@dataclass(frozen=True, repr=False)
class Learner(Stored):
    """The predictions that a fit learned from its rows."""

    json: str
    """The core's own."""
    inputs: tuple[Hashable, ...]
    levels: tuple[tuple[Hashable, ...], ...]
    """Of each input, in the order of their codes. A number has none."""
    columns: tuple[LearnedColumn, ...]


@dataclass(frozen=True)
class Decisions(Stored):
    """What a fit chose besides its terms."""

    theta: float
    variance: str
    ratios: tuple[float, ...] | None
    """If the balance was soft, each term's prior variance over the noise's."""
    softness: tuple[float, ...]
    """For each link."""
    learner: Learner | None = None


@dataclass(frozen=True, init=False, repr=False)
class Terms(Stored):
    """Terms named by hand, or those that a fit used.

    A term is a product of factors, each with an optional power: ``"age^2*m"``. A factor is a
    column, one level ``region[west]``, ``asinh(income)``, ``log(income)``, ``step(age, 65)`` or
    ``hinge(age, 65)``. A step is 1 above its knot, and a hinge is the distance above it. A
    category's name alone stands for each of its levels. Backticks quote an awkward name.

    ``asinh`` and ``log`` are placed by the column's own quantiles and range. So ``log(x)`` is not
    ln x: it is an asinh that follows a logarithm of the distance from the column's edge, and stays
    finite there. For a true logarithm, add a column.

    The linear terms are always in, and so is every divisor of a named term. The terms of an
    automatic or soft fit also remember its distance, penalties and variance, which apply unless
    the call names others. They also hold the trees behind any learned column, such as
    ``learned(price)``, so pass the object itself, or its pickle, and not its printed text.

    Parameters
    ----------
    covariates : str or list of str, optional
        Terms in the covariates alone. Every set of weights balances them.
    joint : str or list of str, optional
        Further terms, which may involve mediators. The cross-world weights balance them.

    Examples
    --------
    >>> terms = calmed.Terms(covariates=["x1^2"], joint=["x1*m"])
    >>> calmed.mediate(data, **columns, basis=terms).basis
    Terms(covariates=('x1', 'x2', 'x1^2'), joint=('m', 'x1*m'))
    """

    covariates: tuple[str, ...]
    joint: tuple[str, ...]
    _decisions: Decisions | None = field(default=None, init=False, compare=False)
    _is_fitted: bool = field(default=False, init=False, compare=False)
    """Whether a fit named them. A level that the data lack is then no slip of the pen."""

    def __init__(self, covariates: str | Iterable[str] = (), joint: str | Iterable[str] = ()) -> None:
        for argument, given in (("covariates", covariates), ("joint", joint)):
            names = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
            if not all(isinstance(name, str) for name in names):
                raise DataError(f"Terms({argument}=...) takes terms as text, such as 'age^2' or 'age*m'.")
            object.__setattr__(self, argument, names)

    @classmethod
    def _restored(
        cls,
        covariates: Iterable[str],
        joint: Iterable[str],
        decisions: Decisions | None = None,
        is_fitted: bool = True,
    ) -> Terms:
        terms = cls(covariates, joint)
        object.__setattr__(terms, "_decisions", decisions)
        object.__setattr__(terms, "_is_fitted", is_fitted)
        return terms

    def _stored(self) -> Fields:
        return {
            "covariates": self.covariates,
            "joint": self.joint,
            "decisions": self._decisions,
            "is_fitted": self._is_fitted,
        }

    @property
    def _learner(self) -> Learner | None:
        return None if self._decisions is None else self._decisions.learner

    def __repr__(self) -> str:
        text = f"Terms(covariates={self.covariates!r}, joint={self.joint!r})"
        made = self._decisions
        if made is None:
            return text
        balance = "exact" if made.ratios is None else "soft"
        return (
            f"{text}  # {balance} balance, distance={distance_name(made.theta)!r}, variance={made.variance!r}"
        )


Basis: TypeAlias = Literal["auto", "linear"] | Polynomial | Terms


def check_basis(basis: object) -> None:
    """Refuse anything that is not a way to choose a basis."""
    if not isinstance(basis, Polynomial | Terms) and not (
        isinstance(basis, str) and basis in ("auto", "linear")
    ):
        raise DataError(
            f"basis={basis!r} is not known. Choose from 'auto', 'linear', Polynomial(...), Terms(...)."
        )
