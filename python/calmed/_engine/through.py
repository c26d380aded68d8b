"""Adds to an ordered fit the effect through some of its mediators."""

from __future__ import annotations

from .._errors import DataError, listed, quoted, suggestion
from .._spec.questions import through
from .._spec.roles import Names, Roles, as_names
from .estimate import judged
from .fit import Fit
from .further import ask, first_hand


def _stages(roles: Roles, names: Names) -> tuple[int, ...]:
    if not roles.ordered:
        raise DataError(
            "through() needs the mediators in their causal order. Fit with ordered=True, or use "
            "interventional(), which needs none.",
            "not_applicable",
        )
    if not (chosen := as_names("through", names)):
        raise DataError(f"through() needs at least one mediator or block. Choose from {listed(roles.paths)}.")
    stages = set()
    for name in chosen:
        if name in roles.paths:
            stages.add(1 + roles.paths.index(name))
            continue
        if name not in roles.mediators:
            known = dict.fromkeys([*roles.paths, *roles.mediators])
            raise DataError(
                f"{quoted(name)} is no mediator or block of the fit. {suggestion(name, known)}",
                "unknown_column",
                [name],
            )
        block, columns = roles.blocks[roles.stages[name] - 1]
        if not set(columns) <= set(chosen):
            raise DataError(
                f"The mediator {quoted(name)} has no order within its block {quoted(block)}. Choose the "
                "whole block, or fit again with the block split.",
                columns=[name],
            )
        stages.add(roles.stages[name])
    return tuple(sorted(stages))


def effects_through(fit: Fit, names: Names) -> Fit:
    """Estimate the effect through some mediators or blocks, on the basis of a fit."""
    roles = first_hand(fit, "through").roles
    (found,) = ask(fit, [through(roles.outline, fit.question, _stages(roles, names))])
    return judged(found)
