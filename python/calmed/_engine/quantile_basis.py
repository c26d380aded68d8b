"""The weights from which quantiles are read."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .controlled import terms_for_holding
from .estimate import Request
from .fit import Fit
from .further import ask
from .progress import ProgressBar
from .request import Method
from .term_names import TermNames


def for_quantiles(fit: Fit) -> Fit:
    """Choose an automatic basis again, for the outcome's tails too. A confounder may move only the spread."""
    if fit.choice != "auto":
        return fit
    origin = fit.origin or fit
    roles = fit.roles
    settings = fit.settings
    names = TermNames(roles, fit.profile.levels)
    method = Method.of(settings, fit.choice, roles)
    basis: dict[str, object] = {"basis": "Automatic", "serves_quantiles": True}
    with ProgressBar(settings.progress, "Fitting") as bar:
        (solution,) = Request(names, [origin.question], method, basis).solve(
            fit.source, settings.workers, bar
        )
    found = replace(origin, solution=solution)
    if fit.origin is not None:
        blocks = [roles.numbers(block) for _, block in roles.blocks if fit.question.drawn]
        (found,) = ask(
            found, [fit.question], further=terms_for_holding(found, fit.question.held), blocks=blocks
        )
    is_lost = np.isnan(found.solution.means) & ~np.isnan(fit.solution.means)
    return fit if is_lost.any() else found
