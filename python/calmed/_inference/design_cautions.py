"""The signs that the design of a study gives its intervals little to go on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from .._engine.fit import Fit
from .._errors import counted, listed, p_text, quoted
from .._spec.roles import columns_of
from .limits import DEPENDENT, FEW_CLUSTERS, SOME_CENSORING, UNFOLLOWED
from .signs import sign


@sign("few_clusters")
def few_clusters(fit: Fit) -> Iterator[str]:
    """Say when the clusters are too few."""
    if not fit.profile.clusters:
        return
    total = len(fit.solution.cluster_keys)
    arms = [len(fit.profile.clusters[section]) for section in fit.roles.exposure.compared]
    in_all, in_an_arm = FEW_CLUSTERS[fit.solution.variance]
    if total < in_all or min(arms) < in_an_arm:
        split = f", with treated rows in {arms[1]:,} and controls in {arms[0]:,}" if arms[1:] else ""
        yield (
            f"There are few clusters in {listed(fit.roles.cluster)}: {total:,} in all{split}. The intervals "
            "may be too narrow."
        )


@sign("lone_cluster")
def lone_units(fit: Fit) -> Iterator[str]:
    """Say when a stratum has one cluster, or one row."""
    if lone := [key for key in fit.profile.strata if fit.profile.units[key] == 1]:
        yield (
            f"Stratum {listed(lone)} of {quoted(fit.roles.strata)} has one "
            f"{'cluster' if fit.roles.cluster else 'row'} "
            f"({counted(sum(fit.profile.strata[key] for key in lone))} in all). Its sum is measured from the "
            "mean of the whole sample, which widens the intervals. Merge it with a similar stratum to "
            "avoid that."
        )


@sign("ratio_within_units")
def ratio_within_units(fit: Fit) -> Iterator[str]:
    """Say when a unit's effect cannot add to the numerator, as the step within units assumes."""
    roles = fit.roles
    if roles.ratio is None or roles.within is None:
        return
    denominator = fit.profile.summaries[roles.columns.index(columns_of(roles.outcome)[1])]
    if denominator.low < denominator.high:
        yield (
            f"What is fixed about a unit of {quoted(roles.within)} moves {quoted(roles.ratio.numerator)} by "
            f"more where {quoted(roles.ratio.denominator)} is larger, and only a constant effect is taken "
            "out. The total stands, but its split into direct and indirect effects may be biased. Compare "
            "the split of the numerator alone, or pass the units' traits as covariates."
        )


@sign("dependent_censoring")
def censoring(fit: Fit) -> Iterator[str]:
    """Say when censoring depends on the covariates or the mediators, and that was not allowed for."""
    if (
        (follow_up := fit.follow_up) is None
        or (found := follow_up.dependence) is None
        or follow_up.is_corrected
    ):
        return
    censored = [follow_up.censored[section] for section in fit.roles.exposure.compared]
    if found.p_value < DEPENDENT and max(censored) > SOME_CENSORING:
        yield (
            f"Censoring depends on {quoted(fit.words.terms.name(found.term))} ({p_text(found.p_value)}), "
            f"and about {_people(fit, follow_up.censored)} are censored before the horizon. The effects "
            "assume that it does not, and may be biased. Fit with Survival(..., censoring='dependent')."
        )


def _people(fit: Fit, shares: Sequence[float]) -> str:
    return counted(
        round(sum(shares[section] * fit.profile.people[section] for section in fit.roles.exposure.compared))
    )


@sign("short_follow_up")
def unfollowed(fit: Fit) -> Iterator[str]:
    """Say when some kinds of people are never followed to the horizon."""
    if (follow_up := fit.follow_up) is None or not follow_up.unfollowed:
        return
    if max(follow_up.unfollowed[section] for section in fit.roles.exposure.compared) > UNFOLLOWED:
        yield (
            f"About {_people(fit, follow_up.unfollowed)} are of a kind that is almost never followed in "
            f"{quoted(fit.roles.columns[0])} to the horizon. Other people's later course stands for theirs, "
            "so the effects may be biased. Choose an earlier horizon."
        )


@sign("telling_gaps")
def telling_gap(fit: Fit) -> Iterator[str]:
    """Say when the lack of a mediator goes with an outcome that was seen."""
    if (found := fit.findings.telling_gap) is not None and found.p_value < DEPENDENT:
        column = found.term[0].column or 0
        yield (
            f"The {counted(fit.profile.n - fit.profile.present(column))} that lack "
            f"{quoted(fit.roles.columns[column])} have other outcomes than like rows that have it "
            f"({p_text(found.p_value)}). missing='weight' assumes that they do not, so the effects may be "
            "biased. Use impute(), which draws on the outcome, and pool() the fits."
        )
