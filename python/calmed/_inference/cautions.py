"""The signs that a fit is fragile or incomplete, the gravest first. A healthy fit has none."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeVar

import numpy as np

from .._core import ROUNDING
from .._data.input.doubts import doubts
from .._engine.failures import cause, remedy
from .._engine.fit import Fit
from .._engine.request import Method
from .._errors import Check, counted, gravest_first, listed, quoted
from .._spec.estimands import TOTAL
from . import design_cautions, weight_cautions
from .limits import CLEAR_BIAS, DETERMINED, RARE_EVENTS, RARE_SHARE, RULED_BY_FEW
from .signs import effects_sign, sign
from .study import Study

Key = TypeVar("Key")


@sign("effects_missing", "grave")
def _gaps(fit: Fit) -> Iterator[str]:
    question = fit.question
    failures = fit.findings.failures
    if not (absent := fit.solution.lost_means) and not failures:
        return
    explained = set[str]()
    is_exact = not Method.of(fit.settings, fit.choice, fit.roles).may_soften
    for failure in failures:
        lost = question.effects_of(question.links[failure.link])
        explained.update(lost)
        yield (
            f"The effects {', '.join(lost)} are NaN, because no weights "
            f"{'exist' if failure.proven else 'were found'} for them. {cause(failure, fit.words)} The other "
            f"{'decomposition stands' if len(question.estimand.decompositions) > 1 else 'effects stand'}. "
            f"{remedy([failure], fit.words, is_exact)}"
        )
    lost = [
        name for name, parts in question.effects.items() if absent & parts.keys() and name not in explained
    ]
    if lost and question.kind != "natural":
        yield (
            f"The effects {', '.join(lost)} are NaN, because the fit has no weights for "
            f"{', '.join(sorted(absent))}. See its warnings."
        )


@effects_sign("no_noise", "grave")
def _noiseless(study: Study) -> Iterator[str]:
    fit = study.fit
    roles = fit.roles
    profile = fit.profile
    arms = (
        []
        if roles.survival or roles.ratio
        else [(section, profile.by_section[0][section]) for section in fit.roles.exposure.compared]
    )
    if flat := [(section, arm) for section, arm in arms if arm.low == arm.high]:
        yield (
            f"The outcome {quoted(roles.outcome)} is {flat[0][1].low:g} in all "
            f"{counted(int(flat[0][1].count))} of the {roles.exposure.rows(flat[0][0])}. Those rows show no "
            "variance, so the intervals leave theirs out and may be too narrow. Choose an outcome that "
            "varies in both arms."
        )
        return
    sums = study.sums
    rows = zip(sums.names, sums.estimate.tolist(), sums.errors.tolist(), strict=True)
    errors = {name: error for name, estimate, error in rows if not math.isnan(estimate)}
    least = DETERMINED * fit.findings.deviation / math.sqrt(profile.n)
    direct = fit.question.estimand.direct_effects[0]
    given = {TOTAL: "covariates", direct: "covariates and mediators"}
    # Where a mediator is held at a level, only its rows count. Those who never take a step of a funnel have
    # no outcome, and that is no fault.
    if any(link.cell.equal for link in fit.question.links):
        del given[direct]
    for name, columns in given.items():
        if errors.get(name, least) < least:
            yield (
                f"The treatment and the {columns} determine the outcome {quoted(roles.outcome)} exactly in "
                f"these {counted(profile.n)}, so {name} has no sampling error. Look for a column that was "
                "made from the outcome, or of which it is a sum."
            )
            return


@sign("rare_events")
def _rare_events(fit: Fit) -> Iterator[str]:
    roles = fit.roles
    profile = fit.profile
    follow_up = fit.follow_up
    whole = profile.summaries[0]
    found = []
    for section in fit.roles.exposure.compared:
        arm = profile.by_section[0][section]
        if follow_up is not None:
            events = round(follow_up.events[section] * arm.count)
        elif whole.is_two_valued and arm.low < arm.high:
            share = (arm.mean - whole.low) / (whole.high - whole.low)
            events = round(min(share, 1 - share) * arm.count)
        else:
            continue
        if events < min(RARE_EVENTS, RARE_SHARE * arm.count):
            found.append(f"{events:,} of {counted(int(arm.count))} in the {roles.exposure.rows(section)}")
    if found:
        yield (
            f"Events in {quoted(roles.outcome)} are rare: {' and '.join(found)}. The intervals may be too "
            "narrow. Read them as rough, or choose a commoner outcome."
        )


@sign("long_tail")
def _long_tail(fit: Fit) -> Iterator[str]:
    if (
        max((*fit.solution.lyapunov_ratios, *(fit.origin or fit).solution.lyapunov_ratios), default=0)
        > RULED_BY_FEW
    ):
        yield (
            f"A few large values of {quoted(fit.roles.outcome)}, in {counted(fit.profile.n)}, rule the "
            "effects. The intervals allow for a skew, but may still be too narrow. Cap the outcome at a high "
            "value that is fixed beforehand, or analyse its logarithm or whether it is above zero."
        )


@sign("impossible_mean", "grave")
def _impossible_means(fit: Fit) -> Iterator[str]:
    if fit.roles.ratio is not None:
        low = 0 if fit.profile.summaries[0].low >= 0 else -math.inf
        high = math.inf
    elif (survival := fit.roles.survival) is None:
        low = fit.profile.summaries[0].low
        high = fit.profile.summaries[0].high
    else:
        low = 0
        high = 1 if survival.measure == "risk" else survival.horizon
    slack = ROUNDING * (fit.findings.deviation if math.isinf(high) else high - low)
    means = {name: fit.solution.means[number] for name, number in fit.question.shown_numbers.items()}
    if found := [
        f"{name} is {mean:.3g}" for name, mean in means.items() if mean < low - slack or mean > high + slack
    ]:
        remedy = (
            "Hold the mediator at a commoner value" if fit.question.held else "Check the overlap of the arms"
        )
        yield (
            f"The outcome {quoted(fit.roles.outcome)} runs from {low:.4g} to {high:.4g}, but "
            f"{' and '.join(found)}. The weights extrapolate past the values that it can take. {remedy}."
        )


@sign("more_terms_than_rows", "grave")
def _more_terms_than_rows(fit: Fit) -> Iterator[str]:
    if fit.n_terms > fit.profile.n:
        yield (
            f"There are {counted(fit.n_terms, 'term')} and only {counted(fit.profile.n)}, so the weights "
            "can balance them only in part. If a few columns confound strongly, the effects are biased by "
            "more than their intervals allow. Keep the columns that are known to matter, or summarise them."
        )


@sign("basis_stepped_back")
def _basis(fit: Fit) -> Iterator[str]:
    if abandoned := fit.solution.abandoned:
        yield (
            f"The automatic basis stepped back: no weights could also balance {listed(abandoned)}. "
            "The data suggest that these terms matter, so some bias may remain. Check the overlap of the "
            "arms."
        )
    if fit.findings.lacks_correction:
        yield (
            "No weights could also take the correction for the bias that learning leaves, so some of that "
            "may remain. Check the overlap of the arms."
        )


@effects_sign("bias_left", "grave")
def _bias_left(study: Study) -> Iterator[str]:
    # What the basis misses, it misses for a further question too.
    if study.fit.origin is not None:
        study = Study((study.fit.origin,))
    fit = study.fit
    if (bias := fit.findings.bias) is None:
        return
    sums = study.sums
    errors = sums.errors.tolist()
    gradients = sums.gradients.tolist()
    of_means = bias.means
    harmful, clear = CLEAR_BIAS
    sizes = []
    for name, error, gradient in zip(sums.names, errors, gradients, strict=True):
        size = abs(sum(map(operator.mul, gradient, of_means)))
        if not 0 < harmful * error < size:
            continue
        variance = np.array(gradient) @ bias.covariance @ gradient
        if size > clear * math.sqrt(abs(variance)):
            sizes.append(f"{name} ({size / error:.1f})")
    if sizes:
        yield (
            f"The answer leans on its basis: among rows that are alike, what the basis misses of "
            f"{quoted(fit.roles.outcome)} still goes with the treatment. That points to a bias, in standard "
            f"errors, of at least about: {', '.join(sizes)}. The intervals leave it out. Look for "
            "transforms of the covariates in which the outcome is nearer to a straight line, and add them as "
            "covariates."
        )
    elif bias.is_rugged:
        yield (
            f"The answer leans on its basis: {quoted(fit.roles.outcome)} turns faster than these rows can "
            "show, and the arms differ where it does. The effects may be biased by more than their intervals "
            "allow. Look for transforms of the covariates in which the outcome is nearer to a straight line, "
            "and add them as covariates."
        )


@sign("idle_column")
def _idle(fit: Fit) -> Iterator[str]:
    if idle := [name for name in fit.roles.mediators if name in fit.solution.dropped]:
        yield (
            f"Mediator {listed(map(str, idle))} is constant, or is determined by the columns before it, "
            "so no effect runs through it here. Check that it is the intended column."
        )
    if (dose := fit.roles.exposure.column) in fit.solution.dropped:
        yield (f"The covariates determine the dose {quoted(dose)}. Leave out the one that repeats it.")


SIGNS = (
    weight_cautions.few_overlap,
    _gaps,
    _basis,
    _bias_left,
    _idle,
    _noiseless,
    weight_cautions.few_rows,
    weight_cautions.extrapolation,
    weight_cautions.heap,
    weight_cautions.leaning,
    _impossible_means,
    _more_terms_than_rows,
    _rare_events,
    _long_tail,
    weight_cautions.heavy_rows,
    weight_cautions.negative,
    weight_cautions.lone_rows,
    design_cautions.ratio_within_units,
    design_cautions.telling_gap,
    design_cautions.censoring,
    design_cautions.unfollowed,
    design_cautions.few_clusters,
    design_cautions.lone_units,
)


def _proportion(study: Study) -> Iterator[str]:
    if (share := study.fit.question.estimand.share) is None:
        return
    effects = study.effects
    total, indirect = (
        effects.estimate[effects.names.index(name)] for name in (share.denominator, share.numerator)
    )
    if math.isnan(indirect):
        return
    if effects.may_be_zero(share.denominator):
        yield (
            "The proportion mediated is not meaningful: the total effect cannot be told from zero. "
            "Report the direct and indirect effects instead."
        )
    elif not 0 <= indirect / total <= 1 + ROUNDING:
        yield (
            "The proportion mediated is not meaningful: the direct and indirect effects have opposite signs, "
            "so it lies outside 0 to 1. Report the two effects instead."
        )


def by_code(each: Mapping[Key, Iterable[Check]]) -> Iterable[dict[Key, Check]]:
    """Give each kind of warning, in every analysis that has it."""
    kinds: dict[str, dict[Key, Check]] = {}
    for key, own in each.items():
        for check in own:
            kinds.setdefault(check.code, {})[key] = check
    return kinds.values()


def _of_fit(study: Study) -> Iterator[Check]:
    yield from filter(None, (one.of(study) for one in SIGNS))
    yield from doubts(study.fit.profile, study.fit.roles)


def cautions(study: Study, of_proportion: bool = True) -> tuple[Check, ...]:
    """Word every warning, the gravest first. Of several fits, one is cited for each kind."""
    count = len(study.fits)
    found = []
    each = [study] if count == 1 else [Study((fit,)) for fit in study.fits]
    for kind in by_code({number: _of_fit(one) for number, one in enumerate(each, 1)}):
        number, check = next(iter(kind.items()))
        found.append(check._replace(message=f"In fit {number} of {count}: " * (count > 1) + check.message))
    if of_proportion:
        found += [Check("proportion_not_meaningful", text, (), "note") for text in _proportion(study)]
    return gravest_first(found)
