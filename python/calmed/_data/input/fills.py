"""What stands in a covariate's gaps, beside their indicator.

With the indicator in the basis, no value changes a polynomial's span. A typical one keeps the terms well
conditioned, and leaves the column's shape as it is for the search.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator

import numpy as np

from ..._spec.roles import Roles
from .profile import Profile


def fills_for(profile: Profile, roles: Roles) -> Iterator[tuple[Hashable, Hashable]]:
    """Give each covariate that has gaps its commonest level, its lower of two values, or its mean."""
    for name, column in zip(roles.covariates, roles.numbers(roles.covariates), strict=True):
        summary = profile.summaries[column]
        if profile.present(column) == profile.n:
            continue
        if levels := profile.levels[column]:
            yield name, max(levels, key=profile.level_counts[column].__getitem__)
        elif not summary.count:
            yield name, 0.0
        elif summary.is_two_valued:
            yield name, summary.low
        else:
            # Rounded, so that every source has the same one.
            yield name, float(np.clip(float(f"{summary.mean:.9g}"), summary.low, summary.high))
