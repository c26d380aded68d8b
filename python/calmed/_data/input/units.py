"""Each unit's means of the treatment and the covariates (Mundlak, 1978).

The weights balance them, beside the unit's effects on the treatment and the mediators, which the core finds.
They come from sums by unit, which add over parts, so the units may be millions and their rows in any order.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._core import FEW_LEVELS, MAX_TERMS
from ..._errors import DataError, counted, quoted
from ..._spec.arrays import Floats
from ..._spec.derived import UnitMean, Units
from ..._spec.roles import Roles
from .part import GAP, Part
from .profile import Profile

_KEPT_BITS = 30
"""Derived: sources differ only past the 45th, and an error in the 30th moves no result."""
_ROUNDING = 1e-10
"""A smaller share of a sum of squares is rounding."""
_HEAP = 0.2
"""This share of the rows at an end of a dose's range is a heap. Derived: the heap's warning has the same."""


class UnitSums(NamedTuple):
    """For each unit and quantity, the sum of the weights, of the weighted values and of their squares."""

    keys: NDArray[np.uint64]
    powers: Floats
    """Indexed by power, quantity and unit."""


class _Quantity(NamedTuple):
    name: UnitMean
    column: int | None
    """Without one, it is the indicator of a section."""
    code: int | None
    origin: float = 0.0
    end: float | None = None
    """With one, it is the indicator of that end of a dose's range."""

    def values(self, part: Part) -> Floats:
        """Give them less their origin, with NaN for a gap."""
        if self.column is None:
            return np.repeat(np.arange(len(part.sizes)) == self.code, part.sizes).astype(np.float64)
        values = part.columns[self.column]
        if self.end is not None:
            return np.where(values == self.end, 1.0, 0.0)
        if self.code is None:
            return values.astype(np.float64) - self.origin
        return np.where(values == GAP, np.nan, values == self.code)


def _quantities(profile: Profile, roles: Roles) -> Iterator[_Quantity]:
    for section in range(1, roles.exposure.sections):
        label = ", ".join(map(str, profile.arm_levels(section, roles)))
        yield _Quantity(UnitMean(roles.exposure.column, label), None, section)
    if (dose := roles.exposure.dose) is not None:
        column = roles.columns.index(dose.column)
        for end in (profile.summaries[column].low, profile.summaries[column].high):
            yield _Quantity(UnitMean(dose.column, f"{end:.15g}"), column, None, end=end)
    # A unit's mean of a mediator follows from the row's own treatment, and so is no covariate.
    for name in (name for name in roles.stages if name not in roles.mediators):
        column = roles.columns.index(name)
        if not (levels := profile.levels[column]):
            yield _Quantity(UnitMean(name), column, None, profile.summaries[column].low)
        elif len(levels) <= FEW_LEVELS:
            # A larger category enters through the units' effects, which the core finds.
            yield from (
                _Quantity(UnitMean(name, level), column, code) for code, level in enumerate(levels) if code
            )


def _rounded(means: Floats, spread: float) -> Floats:
    """Round away the digits that depend on the order of a sum, so that every source has the same means."""
    unit = math.ldexp(1, math.frexp(spread)[1] - _KEPT_BITS)
    rounded: Floats = np.round(means / unit) * unit
    return rounded


def _check_terms(n_terms: int, roles: Roles) -> None:
    """Refuse too many terms before a column is made for each. The analyses of spare ones have fewer."""
    if n_terms > MAX_TERMS and not set(roles.spare) & set(roles.mediators):
        raise DataError(
            f"The columns and their means within {quoted(roles.within)} make at least {n_terms:,} terms, and "
            f"the limit is {MAX_TERMS:,}. Merge levels, or leave out a category that has many.",
            "too_many_terms",
        )


@dataclass(frozen=True)
class Totals:
    """What to sum for each unit."""

    roles: Roles
    quantities: tuple[_Quantity, ...]
    n_terms: int
    """The linear terms besides the means, with the intercept."""

    @classmethod
    def of(cls, profile: Profile, roles: Roles) -> Totals:
        """List the quantities that the rows hold."""
        levels = (profile.levels[column] for column in roles.numbers(roles.stages))
        n_terms = 1 + sum(max(len(own) - 1, 1) for own in levels)
        _check_terms(n_terms, roles)
        return cls(roles, tuple(_quantities(profile, roles)), n_terms)

    def sum(self, part: Part) -> UnitSums:
        """Sum one part, whose clusters are the units."""
        assert part.clusters is not None
        keys, units = np.unique(part.clusters, return_inverse=True)
        weights = np.ones(len(units))
        # No mean has a weight on a row that lacks a mediator.
        mediators = self.roles.numbers(name for name in self.roles.mediators if name not in self.roles.spare)
        for factor in (part.weights, part.counts, part.is_complete(mediators)):
            weights *= 1 if factor is None else factor
        powers = np.empty((3, len(self.quantities), len(keys)))
        for place, quantity in enumerate(self.quantities):
            values = quantity.values(part)
            term = weights * ~np.isnan(values)
            for power in range(3):
                powers[power, place] = np.bincount(units, term, len(keys))
                term = term * np.nan_to_num(values)
        return UnitSums(keys, powers)

    @staticmethod
    def add(each: list[UnitSums]) -> UnitSums:
        """Add the sums of several parts."""
        keys, units = np.unique(np.concatenate([sums.keys for sums in each]), return_inverse=True)
        powers = np.zeros((*each[0].powers.shape[:2], len(keys)))
        ends = np.cumsum([len(sums.keys) for sums in each])
        for sums, own in zip(each, np.split(units, ends), strict=False):
            powers[:, :, own] += sums.powers
        return UnitSums(keys, powers)

    def _idle_ends(self, totals: Floats, weights: Floats) -> set[int]:
        """Find the ends of a dose's range that hold no heap, or that hold every row between them.

        A heap hides how far below the scale its rows would lie. A unit's share of rows there tells that, and
        its mean dose does not.
        """
        ends = [place for place, one in enumerate(self.quantities) if one.end is not None]
        shares = totals[ends].sum(axis=1) / weights[ends].sum(axis=1)
        is_two_valued = shares.sum() > 1 - _ROUNDING
        return {place for place, share in zip(ends, shares, strict=True) if is_two_valued or share < _HEAP}

    def units(self, sums: UnitSums) -> Units:
        """Keep the units whose treatment varies, and the means that say more than their columns do."""
        weights, totals, squares = sums.powers
        means = np.divide(totals, weights, out=np.zeros(totals.shape), where=weights > 0)
        varies = squares - means * totals > _ROUNDING * squares
        is_treatment = [
            one.name.column == self.roles.exposure.column and one.end is None for one in self.quantities
        ]
        is_kept = varies[is_treatment].any(axis=0)
        if np.count_nonzero(is_kept) < 2:
            raise DataError(
                f"The treatment {quoted(self.roles.exposure.column)} changes in "
                f"{np.count_nonzero(is_kept)} of the {counted(len(is_kept), 'unit')} of "
                f"{quoted(self.roles.within)}, so they cannot be compared with themselves. If whole units "
                "were treated, pass that column as cluster= and not as within=.",
                "invalid_design",
                [self.roles.exposure.column, self.roles.within],
            )
        spreads = np.sqrt(squares.sum(axis=1) / np.maximum(weights.sum(axis=1), np.finfo(float).tiny))
        found = {}
        idle = self._idle_ends(totals[:, is_kept], weights[:, is_kept])
        for place, quantity in enumerate(self.quantities):
            own = _rounded(means[place, is_kept], spreads[place])
            if place not in idle and varies[place, is_kept].any() and np.ptp(own):
                found[quantity.name] = quantity.origin + own
        _check_terms(self.n_terms + len(found), self.roles)
        shares = means[is_treatment][:, is_kept]
        return Units(
            sums.keys[is_kept],
            found,
            int(np.count_nonzero(~is_kept)),
            have_effects=True,
            have_every_arm=bool(shares.min() > 0 and shares.sum(axis=0).max() < 1 - _ROUNDING),
        )
