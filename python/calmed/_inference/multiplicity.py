"""P-values adjusted for the number of tests."""

from __future__ import annotations

import numpy as np

from .._errors import one_of
from .._spec.arrays import Floats


def adjusted(p_values: Floats, method: str) -> Floats:
    """Apply Holm's (1979) steps down, or Benjamini and Hochberg's (1995) steps up. NaN is no test."""
    one_of("method", method, ("holm", "bh"))
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    ranked = p_values[order]
    ranks = np.arange(1, len(order) + 1)
    if method == "holm":
        ranked = np.maximum.accumulate(ranked * ranks[::-1])
    else:
        ranked = np.minimum.accumulate((ranked * len(order) / ranks)[::-1])[::-1]
    found = np.full(len(p_values), np.nan)
    found[order] = np.minimum(ranked, 1)
    return found
