"""The power of a planned study, by simulating calmed's own default call."""

from __future__ import annotations

import math
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from .._data.sources.memory import MemorySource
from .._engine.estimate import Estimator
from .._engine.progress import ProgressBar
from .._engine.term_names import TermNames
from .._errors import CalmedError, Check, DataError, one_of, warn
from .._inference import derived
from .._inference.legs import joint_table
from .._inference.study import Study
from .._spec.arrays import Floats
from .._spec.measures import Dose
from .._spec.roles import Roles, as_blocks
from .._spec.settings import Progress, Settings, real_number, whole_number

_TESTS = ("nie", "indirect", "joint")
_SHIFT = 0.1
"""Of a dose, in its standard deviations. Where all is linear, any small one has the same power."""
_FEWEST_ROWS = 10
_MANY_REFUSED = 0.01
"""A smaller share of refusals moves a power by less than its own noise."""


def _share(argument: str, value: float) -> float:
    if not 0 <= real_number(value) < 1:
        raise DataError(f"{argument}={value!r} is not allowed. Give a share from 0 to below 1.")
    return float(value)


def _effect(argument: str, value: float) -> float:
    if not math.isfinite(real_number(value)):
        raise DataError(f"{argument}={value!r} is not allowed. Give a finite number.")
    return float(value)


@dataclass(frozen=True)
class _Planned:
    """A study in which all is linear and normal."""

    a: float
    b: float
    direct: float
    treated_share: float | None
    """A dose has none."""
    explained: float
    drop_out: float
    settings: Settings

    @property
    def roles(self) -> Roles:
        treatment = Dose("t", _SHIFT) if self.treated_share is None else "t"
        covariates = ("before_m", "before_y") if self.explained else ()
        return Roles("y", treatment, as_blocks("m", False), covariates, missing="weight")

    def _sample(self, rows: int, random: np.random.Generator) -> dict[str, Floats]:
        dose, *normals = random.normal(size=(5, rows))
        t = dose if self.treated_share is None else (np.arange(rows) < round(self.treated_share * rows)) * 1.0
        known = np.array(normals[:2])
        noises = math.sqrt(self.explained) * known + math.sqrt(1 - self.explained) * np.array(normals[2:])
        m = self.a * t + noises[0]
        y = self.direct * t + self.b * m + noises[1]
        y[random.random(rows) < self.drop_out] = np.nan
        return {"t": t, "m": m, "y": y, "before_m": known[0], "before_y": known[1]}

    def p_values(self, rows: int, seed: np.random.SeedSequence) -> list[float]:
        """Test one simulated sample. One that is refused gives NaN."""
        roles = self.roles
        try:
            source = MemorySource.open(self._sample(rows, np.random.default_rng(seed)), roles, 1)
            estimator = Estimator(self.settings, "auto", TermNames(roles, source.profile.levels))
            study = Study((estimator.fit(source, roles, ProgressBar(False, "")),))
            tests = [study.sums["nie"], derived.halves(study)["indirect"]]
            return [*(one.p_value() for one in tests), joint_table(study).p_value["m"]]
        except CalmedError:
            return [math.nan] * len(_TESTS)


def power(
    *,
    a: float,
    b: float,
    n: int | Iterable[int],
    direct: float = 0,
    treatment: Literal["arms", "dose"] = "arms",
    seed: int | None = None,
    treated_share: float | None = None,
    explained: float = 0,
    drop_out: float = 0,
    level: float = 0.95,
    simulations: int = 500,
    threads: int | None = None,
    progress: Progress = "auto",
) -> pd.DataFrame:
    """Estimate how often a randomised study would find an indirect effect.

    It simulates ``m = a t + noise`` and ``y = direct t + b m + noise``, and runs the default call of
    `mediate` on each sample. Both noises are normal, with a standard deviation of 1.

    Parameters
    ----------
    a, b : float
        The treatment's effect on the mediator, and the mediator's on the outcome.
    n : int or list of int
        The numbers of people to try, in all the arms together and before any drop out.
    direct : float, default 0
        The direct effect.
    treatment : {"arms", "dose"}, default "arms"
        Two arms, or a standard normal dose.
    seed : int, optional
        Fixes the samples, on any number of threads.
    treated_share : float, optional
        The share of the people in the treated arm. The default is a half.
    explained : float, default 0
        The share of each noise's variance that a covariate explains, such as a measure at baseline.
    drop_out : float, default 0
        The share whose outcome is lost at random. The fit weights for them.
    level : float, default 0.95
        A test is significant if its p-value is below 1 less this.
    simulations : int, default 500
        For each size. These give a power to within about 0.04.
    threads, progress
        As for `mediate`.

    Returns
    -------
    pandas.DataFrame
        Indexed by ``n``, with the power of the tests of ``nie``, of the ``indirect`` effect of
        `Result.averaged`, and of the ``joint`` test. A sample that is refused finds nothing.

    Examples
    --------
    >>> table = calmed.power(a=0.5, b=0.4, n=[60, 300], seed=1, simulations=50)
    >>> bool(table.joint[60] < 0.8 < table.joint[300])
    True
    """
    one_of("treatment", treatment, ("arms", "dose"))
    if treatment == "dose" and treated_share is not None:
        raise DataError("A dose has no arms to split. Leave treated_share= out.", "not_applicable")
    share = 0.5 if treated_share is None else _share("treated_share", treated_share)
    given: list[object] = list(n) if isinstance(n, Iterable) else [n]
    sizes = list(dict.fromkeys(whole_number("n", size, _FEWEST_ROWS) for size in given or [None]))
    if min(share, 1 - share) * min(sizes) < 2:
        raise DataError(
            f"treated_share={share:g} leaves an arm under 2 of {min(sizes):,} people. Give one nearer a half."
        )
    settings = Settings("all", "auto", "auto", level, threads, progress)
    planned = _Planned(
        _effect("a", a),
        _effect("b", b),
        _effect("direct", direct),
        share if treatment == "arms" else None,
        _share("explained", explained),
        _share("drop_out", drop_out),
        replace(settings, threads=1, progress=False),
    )
    root = np.random.SeedSequence(None if seed is None else whole_number("seed", seed, 0))
    seeds = root.spawn(whole_number("simulations", simulations, 1))
    found = []
    total = len(sizes) * len(seeds)
    with (
        ProgressBar(progress, "Simulating", "samples", total) as bar,
        ThreadPoolExecutor(settings.workers) as pool,
    ):
        for size in sizes:
            for p_values in pool.map(partial(planned.p_values, size), seeds):
                found.append(p_values)
                bar.show(len(found))
    table = np.reshape(found, (len(sizes), len(seeds), len(_TESTS)))
    refused = np.isnan(table).any(axis=2).mean(axis=1)
    if refused.max() > _MANY_REFUSED:
        message = (
            f"With {sizes[refused.argmax()]:,} people, {refused.max():.0%} of the samples had no answer, and "
            "count as finding nothing. The study is too small, or its arms' mediators barely overlap."
        )
        warn(Check("samples_refused", message))
    return pd.DataFrame((table < 1 - level).mean(axis=1), pd.Index(sizes, name="n"), list(_TESTS))
