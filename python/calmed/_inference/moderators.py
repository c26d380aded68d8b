"""How the means change with a numeric covariate: along a straight line, and along a curve."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from .._engine.fit import Fit
from .._engine.further import ask
from .._engine.term_names import Encoded
from .._errors import DataError, counted, quoted, suggestion
from .._spec.arrays import Floats
from .._storage import Stored
from .estimates import Estimates
from .study import estimates_of

_LINE = 2
"""The intercept and the slope of the line come before the functions of the curve."""
_LEAST_FREEDOM = 2.0
"""Student's t with fewer degrees of freedom has no variance."""


def _check(fit: Fit, name: Hashable) -> int:
    roles = fit.roles
    if not isinstance(name, Hashable) or (isinstance(name, tuple) and name not in roles.covariates):
        raise DataError(
            "moderation() takes the name of one covariate. Call it for each in turn, or make groups of "
            "several with mediate_by."
        )
    if name not in roles.covariates:
        raise DataError(
            f"{quoted(name)} is not a covariate of the fit. A moderator must be one, fixed before treatment. "
            f"{suggestion(name, roles.covariates)}",
            "unknown_column",
            [name],
        )
    if roles.ratio is not None:
        raise DataError(
            "A Ratio is of sums over a group, and so has no value at one point of a covariate. Cut the "
            "covariate into bins, and use mediate_by.",
            "not_applicable",
        )
    if name in dict(roles.fills or ()):
        raise DataError(
            f"The covariate {quoted(name)} has gaps, which have no place on its curve. Fit the rows that "
            "have it, with missing='drop'.",
            "missing_values",
            [name],
        )
    column = roles.columns.index(name)
    if fit.profile.levels[column]:
        raise DataError(
            f"The covariate {quoted(name)} is a category. For its effects level by level, use mediate_by.",
            "column_type",
            [name],
        )
    if (summary := fit.profile.summaries[column]).low == summary.high:
        raise DataError(
            f"The covariate {quoted(name)} is {summary.low:g} in all {counted(fit.profile.n)}. Choose one "
            "that varies.",
            "no_variation",
            [name],
        )
    return column


def _further_terms(fit: Fit, column: int) -> list[list[Encoded]]:
    """The moderator's square, and its products with the dose and mediators, let effects change with it."""
    roles = fit.roles
    partners: list[Encoded] = [{"Value": column}]
    for other in roles.numbers([*roles.exposure.in_basis, *roles.mediators]):
        levels = range(1, len(fit.profile.levels[other]))
        partners += [{"Level": (other, code)} for code in levels] if levels else [{"Value": other}]
    return [[{"Value": column}, partner] for partner in partners]


@dataclass(frozen=True, eq=False, repr=False)
class Curves(Stored):
    """The core's `Moderation`, with the fit that it is of."""

    fit: Fit
    centre: float
    deviation: float
    knots: tuple[float, ...]
    coefficients: Floats
    covariance: Floats

    @classmethod
    def of(cls, fit: Fit, name: Hashable) -> Curves:
        """Regress each mean's scores on a covariate."""
        column = _check(fit, name)
        (fit,) = ask(fit, [fit.question], keeps_links=False, further=_further_terms(fit, column))
        found = fit.moderation(name)
        return cls(
            fit,
            found.centre,
            found.deviation,
            tuple(found.knots),
            np.array(found.coefficients),
            found.covariance,
        )

    def _estimates(self, functions: Floats, share_of_rows: float) -> Estimates:
        """Give one sum of the coefficients in each mean. Only a share of the rows measure its noise."""
        means = estimates_of(self.fit)
        weights = np.kron(functions, np.eye(len(means.values)))
        noise = means.noise
        if noise is not None:
            noise = np.array([noise[0], np.maximum(noise[1] * share_of_rows, _LEAST_FREEDOM)])
        skewed = means.skewed
        if skewed is not None:
            skewed = np.column_stack([skewed[:, 0] / share_of_rows**0.5, skewed[:, 1:]])
        values = np.where(np.isnan(means.values), np.nan, weights @ np.nan_to_num(self.coefficients))
        floor = means.floor * float(np.abs(functions).max())
        return replace(
            means,
            values=values,
            within=weights @ self.covariance @ weights.T,
            noise=noise,
            floor=floor,
            skewed=skewed,
        )

    def slopes(self) -> Estimates:
        """Give each mean's change for one unit of the moderator."""
        functions = np.zeros(_LINE + 3 + len(self.knots))
        functions[1] = 1 / self.deviation
        return self._estimates(functions, 1 / _LINE)

    def at(self, value: float) -> Estimates:
        """Give the means at one value of the moderator."""
        x = (value - self.centre) / self.deviation
        curve = [1, x, x**2, *(max(x - knot, 0) ** 2 for knot in self.knots)]
        return self._estimates(np.array([*[0] * _LINE, *curve]), 1 / len(curve))
