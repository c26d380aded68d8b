"""The tables that describe one fit's weights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._engine.fit import Fit
from .._errors import DataError
from .._spec.captions import Captions
from .._spec.settings import distance_name

_MEASURES = ["iterations", "n_terms", "max_imbalance", "ess", "max_weight", "n_negative"]
_PAPERS_NAMES = {"y11": "p", "y00": "q", "y10": "r", "y01": "w"}


class Sandwich(NamedTuple):
    """The paper's two matrices."""

    L: pd.DataFrame
    P: pd.DataFrame


def diagnostics(fit: Fit) -> pd.DataFrame:
    """Tabulate each set of weights."""
    rows = [
        {name: getattr(found, name) for name in _MEASURES} if found else {}
        for found in fit.diagnostics.values()
    ]
    table = pd.DataFrame(rows, index=list(fit.diagnostics), columns=_MEASURES)
    table.insert(0, "converged", list(map(bool, rows)))
    table["balance"] = ["soft" if one.softness else "exact" for one in fit.weightings.values()]
    table["distance"] = [distance_name(one.distance) for one in fit.weightings.values()]
    return table


def balance(fit: Fit, label: Captions | None = None) -> pd.DataFrame:
    """Tabulate each term's gap to its target, under each set of weights."""
    rows = fit.balance()
    terms = (fit.words if label is None else replace(fit.words, label=label)).terms
    named = [
        (name, terms.name(row.term), row.before, row.after, row.in_basis)
        for name, link in fit.question.calibrations.items()
        for row in rows
        if row.link == link
    ]
    table = pd.DataFrame(named, columns=["weights", "term", "smd_before", "smd_after", "in_basis"])
    types = {"smd_before": np.float64, "smd_after": np.float64, "in_basis": np.bool_}
    return table.astype(types).set_index(["weights", "term"])


def mean_balance(fits: Sequence[Fit], label: Captions | None = None) -> pd.DataFrame:
    """Average the gaps of several fits."""
    grouped = pd.concat([balance(fit, label) for fit in fits]).groupby(["weights", "term"], sort=False)
    return grouped.agg({"smd_before": "mean", "smd_after": "mean", "in_basis": "all"})


def sandwich(fit: Fit) -> Sandwich:
    """Label the paper's matrices."""
    if fit.roles.ratio is not None:
        raise DataError(
            "The paper's matrices are of plain means. For a Ratio, see influence().", "not_applicable"
        )
    found = fit.sandwich()
    means = list(fit.question.shown)
    names = {link: _PAPERS_NAMES.get(name, f"{name}:") for name, link in fit.question.calibrations.items()}
    conditions = [
        f"{names[link]}{term}"
        for link, size in zip(found.links, found.sizes, strict=True)
        for term in range(size)
    ]
    conditions += means
    return Sandwich(
        pd.DataFrame(found.left, means, conditions),
        pd.DataFrame(fit.profile.n * found.middle, conditions, conditions),
    )
