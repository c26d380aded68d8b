"""The bounds past which a fit warns. `docs/troubleshooting.md` lists them.

All are tuned on the designs of `benches/`, to be quiet where the intervals cover.
"""

from __future__ import annotations

from typing import NamedTuple

DETERMINED = 1e-4
"""A standard error this far below that of a plain mean shows an outcome with no noise of its own."""
CLEAR_BIAS = (1.0, 5.0)
"""An estimated bias is reported past this many standard errors of its effect, and this many of its own.

Tuned on the real tables and the simulated designs, to be quiet where the intervals cover. The second
is high because its own error takes the neighbours' residuals as fixed, and so is too small.
"""
NOTABLE_CORRECTION = 0.5
"""The summary reports a correction past this many standard errors. Derived: it is twice its usual noise."""
RARE_EVENTS = 10
"""With fewer than this, and under a share `RARE_SHARE` of an arm, a mean is far from normal."""
RARE_SHARE = 0.1
RULED_BY_FEW = 0.6
"""Past this Lyapunov ratio, about three rows make up an effect's variance."""


class WeightLimits(NamedTuple):
    """Past these, the intervals of one kind of variance cover too seldom."""

    effective_rows: float
    share_of_rows: float
    weight: float
    """Of one row, out of 1."""
    share_of_squares: float
    """Of one row, in the sum of the squared weights."""


SANDWICH = WeightLimits(20, 0.2, 0.1, 0.25)
ADJUSTED = WeightLimits(7, 0.1, 0.3, 0.7)
"""Its degrees of freedom already allow for most unevenness."""
NEGATIVE_MASS = 0.5
"""Where the fit itself chose signed weights, a smaller sum of negative ones extrapolates little."""
OUTSIDE = (0.1, 0.45)
"""The share of a target past a cell's range that is worth a word: beyond chance, and within it."""
STEPS_OF_A_SCALE = 10
"""The longest rating scales in common use run from 0 to 10."""
SEPARATION = (1.5, 1.75)
"""Past this many standard deviations a bend can bias an effect unseen: in covariates, and with mediators."""


FEW_CLUSTERS = {"adjusted": (12, 5), "hc3": (30, 10), "hc0": (30, 10)}
"""Below this many in all, or in an arm, each variance's intervals cover too seldom."""
DEPENDENT = 0.01
"""The chance of a false alarm about censoring, or about gaps in a mediator."""
SOME_CENSORING = 0.05
"""A smaller share of censored rows can bias little, however they were chosen."""
UNFOLLOWED = 0.15
"""A smaller share of an arm whose follow-up ends early borrows too little of its curve to bias an effect."""
