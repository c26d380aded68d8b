"""What `to_dict` holds."""

from __future__ import annotations

import dataclasses

from .._core import VERSION
from .._inference import derived
from .._inference.study import Study
from .._spec.measures import Dose, Ratio, Survival
from .._spec.settings import distance_name


def _one_or_listed(values: tuple[object, ...]) -> object:
    return values if len(values) > 1 else next(iter(values), None)


def _spelt_out(role: object) -> object:
    return dataclasses.asdict(role) if isinstance(role, Dose | Ratio | Survival) else role


def contents(study: Study) -> dict[str, object]:
    """Give the settings and tables of a result."""
    fit = study.fit
    roles = fit.roles
    settings = fit.settings
    control, treated = fit.profile.compared_levels(roles)
    return {
        "version": VERSION,
        "outcome": _spelt_out(roles.outcome),
        "treatment": _spelt_out(roles.treatment),
        "treated": _one_or_listed(treated),
        "control": _one_or_listed(control),
        "mediators": dict(roles.blocks),
        "held": fit.words.held,
        "drawn": [roles.columns[column] for column in fit.question.drawn],
        "through": [roles.paths[stage - 1] for stage in fit.question.through],
        "covariates": roles.covariates,
        "ordered": roles.ordered,
        "weights": roles.weights,
        "counts": roles.counts,
        "cluster": _one_or_listed(roles.cluster),
        "strata": roles.strata,
        "within": roles.within,
        "missing": roles.missing,
        "learner": roles.learner,
        "population": settings.population,
        "distance": distance_name(fit.findings.weightings[0].distance)
        if settings.theta is None
        else settings.distance,
        "balance": "soft" if any(one.is_soft for one in study.fits) else "exact",
        "variance": fit.solution.variance,
        "level": settings.level,
        "n": fit.profile.n,
        "effects": derived.effects(study),
        "means": derived.means(study),
        "vcov": study.covariance_table(),
    }
