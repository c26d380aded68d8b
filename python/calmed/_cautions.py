"""The signs that a fit is fragile or incomplete. A healthy fit has none."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ._effects import Layout
from ._errors import counted, listed, quoted
from ._estimates import Estimates
from ._failures import cause, remedy
from ._fit import Fit
from ._input.treatment import ARMS

FEW_ROWS = 20
LOW_SHARE_OF_ROWS = 0.2
HEAVY_WEIGHT = 0.1
HEAVY_SHARE_OF_SQUARES = 0.25
FEW_CLUSTERS = 30
FEW_CLUSTERS_IN_AN_ARM = 10


def cautions(fit: Fit, with_proportion: bool = True) -> tuple[str, ...]:
    """Word every warning about a fit."""
    proportion = proportion_cautions(fit.layout, fit.estimates) if with_proportion else ()
    return (*_gaps(fit), *_weights(fit), *_clusters(fit), *proportion)


def _gaps(fit: Fit) -> Iterator[str]:
    survey, layout = fit.source.survey, fit.layout
    for failure in fit.failures:
        lost = [
            name
            for name, pair in layout.pairs.items()
            if any(mean % 2 == failure["calibration"] % 2 and fit.diagnostics[mean] is None for mean in pair)
        ]
        yield (
            f"The effects {', '.join(lost)} are NaN, because no weights "
            f"{'exist' if failure['proven'] else 'were found'} for them. {cause(failure, fit.roles, survey)} "
            f"The other decomposition stands. {remedy([failure], fit.roles, survey)}"
        )
    if fit.abandoned:
        yield (
            f"The automatic basis stepped back: no weights could also balance {listed(fit.abandoned)}. "
            "The data suggest that these terms matter, so some bias may remain. Check the overlap of the "
            "arms."
        )
    if idle := [name for name in fit.roles.mediators if name in fit.dropped]:
        yield (
            f"Mediator {listed(map(str, idle))} is constant, or is determined by the columns before it, "
            "so no effect runs through it here. Check that it is the intended column."
        )


def _weights(fit: Fit) -> Iterator[str]:
    found = {
        name: (row, number % 2)
        for name, number in fit.layout.means.items()
        if (row := fit.diagnostics[number])
    }
    counts = fit.source.survey.counts
    thin = [
        f"{name} ({row['ess']:,.1f} of {counts[arm]:,} {ARMS[arm]} rows)"
        for name, (row, arm) in found.items()
        if row["ess"] < max(FEW_ROWS, LOW_SHARE_OF_ROWS * counts[arm])
    ]
    if thin:
        yield (
            f"The effective sample size is low for {', '.join(thin)}. The intervals may be too narrow. "
            "Check the overlap of the arms with plot_weights(), or use fewer terms."
        )
    heavy = [
        f"{100 * row['max_weight']:.2g}% of {name}"
        for name, (row, arm) in found.items()
        if row["max_weight"] > max(HEAVY_WEIGHT, 2 / counts[arm])
        or (row["max_weight"] ** 2 * row["ess"] > HEAVY_SHARE_OF_SQUARES and counts[arm] >= FEW_ROWS)
    ]
    if heavy:
        yield f"A few rows carry much of the weight: one row is {', '.join(heavy)}. Find them with weights()."
    if negative := [
        f"{row['n_negative']:,} for {name}" for name, (row, _) in found.items() if row["n_negative"]
    ]:
        yield (
            f"Some weights are negative ({', '.join(negative)}), so those means extrapolate. "
            "distance='entropy' keeps them positive."
        )
    if alone := max(row["n_full_leverage"] for row, _ in found.values()):
        yield (
            f"The leverage is 1 in {counted(alone)}: each is alone in its arm with some level or term. Its "
            "noise cannot be measured, so the standard errors leave it out. Merge rare levels, or use fewer "
            "terms."
        )


def _clusters(fit: Fit) -> Iterator[str]:
    arms = [len(keys) for keys in fit.source.survey.clusters]
    if arms and (len(fit.cluster_keys) < FEW_CLUSTERS or min(arms) < FEW_CLUSTERS_IN_AN_ARM):
        yield (
            f"There are few clusters in {quoted(fit.roles.cluster)}: {len(fit.cluster_keys):,} in all, with "
            f"treated rows in {arms[1]:,} and controls in {arms[0]:,}. The intervals may be too narrow."
        )


def proportion_cautions(layout: Layout, estimates: Estimates) -> Iterator[str]:
    """Say when the proportion mediated is not a meaningful number."""
    contrasts = layout.contrasts[:3]
    (_, _, low, high, _), (indirect, *_), (direct, *_) = estimates.infer(
        estimates.combine(contrasts), contrasts
    )
    if np.isnan(indirect):
        return
    if low <= 0 <= high:
        yield (
            "The proportion mediated is not meaningful: the total effect cannot be told from zero. "
            "Report the direct and indirect effects instead."
        )
    elif np.sign(indirect) * np.sign(direct) < 0:
        yield (
            "The proportion mediated is not meaningful: the direct and indirect effects have opposite signs, "
            "so it lies outside 0 to 1. Report the two effects instead."
        )
