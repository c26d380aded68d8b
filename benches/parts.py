"""The treatments, designs and shapes of the grid. Each changes a `World`. List a new one to add it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor
from scipy.special import expit

import calmed
from worlds import Array, World

HORIZON = 4.0


class Treatment(NamedTuple):
    """What people got, and what they would get under control and under treatment."""

    given: Array
    worlds: Callable[[int], Array]
    """Each call draws a merged arm's levels afresh."""


def _coin(world: World, log_odds: Array) -> Array:
    return (world.random.logistic(size=world.n) < log_odds) * 1.0


def two_arms(world: World) -> Treatment:
    return Treatment(_coin(world, world.to_treatment), lambda a: np.full(world.n, float(a)))


def merged_arms(world: World) -> Treatment:
    def level() -> Array:
        return 0.5 + _coin(world, 0.4 * world.columns["a"])

    world.options |= {"treated": [0.5, 1.5], "control": 0}
    return Treatment(_coin(world, world.to_treatment) * level(), lambda a: a * level())


def many_arms(world: World) -> Treatment:
    world.options |= {"over": "treated"}
    level = 1 - 0.5 * _coin(world, 0.4 * world.columns["a"])
    return Treatment(_coin(world, 0.7 + world.to_treatment) * level, lambda a: np.full(world.n, float(a)))


def _dosed(world: World, shape: Callable[[Array], Array], shift: float) -> Treatment:
    given = shape(0.7 * world.to_treatment + world.random.normal(size=world.n))
    world.options["treatment"] = calmed.Dose("t", shift)
    return Treatment(given, lambda a: given + a * shift)


def dose(world: World) -> Treatment:
    return _dosed(world, lambda z: z, 0.3)


def small_shift(world: World) -> Treatment:
    return _dosed(world, lambda z: z, 0.001)


def discrete_dose(world: World) -> Treatment:
    return _dosed(world, lambda z: np.round(2 * z).clip(-5, 5) / 2, 0.5)


def bounded_dose(world: World) -> Treatment:
    return _dosed(world, lambda z: 2 * expit(1.5 * z), 0.1)


def zero_inflated_dose(world: World) -> Treatment:
    return _dosed(world, lambda z: np.maximum(2 * z - 0.5, 0), 0.2)


TREATMENTS = [
    two_arms,
    merged_arms,
    many_arms,
    dose,
    small_shift,
    discrete_dose,
    bounded_dose,
    zero_inflated_dose,
]


def plain(world: World) -> None:
    pass


def weights(world: World) -> None:
    world.weights = world.columns["w"] = np.exp(
        0.3 * world.columns["a"] + 0.4 * world.random.normal(size=world.n)
    )
    world.options["weights"] = "w"


def clusters(world: World, count: int = 50) -> None:
    count = world.n if world.is_population else count * max(world.n // 5000, 1)
    world.columns["site"] = site = world.random.integers(0, count, world.n)
    of_m, of_y, of_effect = world.random.normal(size=(3, count))[:, site]
    world.noise_of_m = 0.9 * world.noise_of_m + 0.3 * of_m
    world.noise_of_y = 0.9 * world.noise_of_y + 0.4 * of_y
    world.effect = world.effect + 0.2 * of_effect
    world.options["cluster"] = "site"


def strata(world: World) -> None:
    """Twenty strata of three clusters. A tenth of the rows are outside the domain, with a weight of zero."""
    clusters(world, 60)
    world.columns["stratum"] = stratum = world.columns["site"] % 20
    world.effect = world.effect + 0.1 * (stratum % 4)
    world.weights = world.columns["w"] = (1.0 + stratum % 3) * (world.random.random(world.n) > 0.1)
    world.options |= {"strata": "stratum", "weights": "w"}


def _rounded(shape: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda x: np.round(shape(x))


def counts(world: World) -> None:
    # The shapes came first, so their confounders are kept.
    before = World(np.random.default_rng(0), world.n)
    before.confound(world.columns["a"], world.columns["b"])
    added = world.to_outcome - before.to_outcome
    world.confound(np.round(world.columns["a"]), np.round(world.columns["b"]))
    world.add_confounder(added, 1)
    world.mediator_shape = _rounded(world.mediator_shape)
    world.outcome_shape = _rounded(world.outcome_shape)
    world.recorded = lambda data: data.groupby(list(data), observed=True).size().rename("count").reset_index()
    world.options["counts"] = "count"


def _lost(world: World, log_odds: Any) -> Array:
    return _coin(world, np.asarray(log_odds) + world.more_gaps) > 0


def drop_outs(world: World) -> None:
    world.recorded = lambda data: data.assign(
        y=data.y.mask(_lost(world, -1.2 + 0.4 * data.m.clip(-2, 2) - 0.3 * data.b))
    )
    world.options["missing"] = "weight"


def leavers(world: World) -> None:
    def recorded(data: pd.DataFrame) -> pd.DataFrame:
        has_left = _lost(world, -1.5 + 0.5 * data.b + 0.3 * data.t)
        has_no_outcome = has_left | _lost(world, -2 - world.more_gaps + 0.4 * data.m.clip(-2, 2))
        return data.assign(k=data.k.mask(has_left), m=data.m.mask(has_left), y=data.y.mask(has_no_outcome))

    world.recorded = recorded
    world.options["missing"] = "weight"


def imputed(world: World) -> None:
    """The curved confounder lacks a fifth of its values. The mediator lacks more at high outcomes."""

    def recorded(data: pd.DataFrame) -> pd.DataFrame:
        rank = data.y.rank(pct=True)
        lacks_a = _lost(world, -1.4 - world.more_gaps)
        return data.assign(a=data.a.mask(lacks_a), m=data.m.mask(_lost(world, 2 * rank - 2.5)))

    world.recorded = recorded
    world.imputes = True


def within(world: World) -> None:
    """Five rows for each unit, which has a trait that nobody measured."""
    world.columns["unit"] = unit = np.arange(world.n) // 5
    world.add_confounder(world.random.normal(size=unit[-1] + 1)[unit], 0.6)

    def members(t: Array) -> Array:
        is_compared = ~np.isnan(t) & ((t != 0.5) | ("over" not in world.options))
        arms = pd.Series(t > 0 if "treated" in world.options else t).where(is_compared)
        return is_compared & (arms.groupby(unit).transform("nunique") > 1).to_numpy()

    world.members = members
    world.options["within"] = "unit"


def new_users(world: World) -> None:
    """A third have no past, and being new is a confounder too."""
    past = world.random.normal(size=world.n)
    is_new = world.random.random(world.n) < 1 / 3
    world.add_confounder(np.where(is_new, -0.7, past), 0.3)
    world.columns["past"] = np.where(is_new, np.nan, past)
    world.options["covariates"] += ["past"]
    world.options["missing"] = "indicator"


def own_learner(world: World) -> None:
    world.options["learner"] = LGBMRegressor(
        n_estimators=40, learning_rate=0.2, num_leaves=12, n_jobs=1, verbose=-1
    )


def _timed(world: World, censoring: Callable[[pd.DataFrame], Any], rivals: float = 0, **options: Any) -> None:
    """The outcome's index is the logarithm of a hazard. `rivals` is the rate of a competing event."""
    life, other, lost = world.random.exponential(size=(3, world.n))
    other = other / (rivals * np.exp(0.4 * world.columns["b"])) if rivals else np.full(world.n, np.inf)

    def recorded(data: pd.DataFrame) -> pd.DataFrame:
        times = np.array([lost / censoring(data), data.y, other])
        return data.assign(y=times.min(axis=0), status=times.argmin(axis=0))

    world.outcome_shape = lambda index: 8 * life * np.exp(-0.6 * index)
    world.scored = lambda time: (time <= np.minimum(other, HORIZON)) * 1.0
    world.recorded = recorded
    world.options["outcome"] = calmed.Survival("y", "status", HORIZON, **options)


def survival(world: World) -> None:
    _timed(world, lambda data: 0.08)


def competing_events(world: World) -> None:
    _timed(world, lambda data: 0.08, rivals=0.08, cause=1)


def uneven_censoring(world: World) -> None:
    _timed(world, lambda data: 0.08 * np.exp(0.5 * data.a**2 - 0.5 + 0.4 * data.m.clip(-2, 2) + 0.3 * data.b))


TIMED = [survival, competing_events, uneven_censoring]
DESIGNS = [
    plain,
    weights,
    clusters,
    strata,
    counts,
    drop_outs,
    leavers,
    imputed,
    within,
    new_users,
    own_learner,
    *TIMED,
]


def normal(world: World) -> None:
    pass


def binary_outcome(world: World) -> None:
    world.outcome_shape = lambda index: (index > 1) * 1.0


def skewed_outcome(world: World) -> None:
    world.outcome_shape = lambda index: np.exp(0.6 * index)


def zero_inflated_outcome(world: World) -> None:
    world.outcome_shape = lambda index: (world.chance < expit(0.5 * index - 1.2)) * np.exp(1 + 0.4 * index)


def discrete_mediator(world: World) -> None:
    world.mediator_shape = lambda m: np.round(m).clip(-2, 2)


def bounded_mediator(world: World) -> None:
    world.mediator_shape = lambda m: 3 * expit(1.5 * m) - 1


def zero_inflated_mediator(world: World) -> None:
    world.mediator_shape = lambda m: np.maximum(m, 0)


def jumps(world: World) -> None:
    """The treatment's effect jumps, and so does a confounder's."""
    world.jump = 0.8
    world.add_confounder((world.columns["b"] > 0.5) - 0.4, 0.6)


def many_small_levels(world: World) -> None:
    count = world.n // 8 if world.is_population else min(world.n // 8, 400)
    level = world.random.integers(0, count, world.n)
    world.add_confounder(world.random.normal(size=count)[level], 0.5)
    world.columns["level"] = level
    world.options["covariates"] += ["level"]


def wide(world: World, count: int = 60) -> None:
    values = world.random.normal(size=(1 if world.is_population else count, world.n))
    world.add_confounder(values.sum(axis=0) / len(values) ** 0.5, 0.4)
    world.columns |= {f"x{number}": column for number, column in enumerate(values)}
    world.options["covariates"] += [f"x{number}" for number in range(len(values))]


def no_mediation(world: World) -> None:
    world.slope = 0


OUTCOMES = [binary_outcome, skewed_outcome, zero_inflated_outcome]
MEDIATORS = [discrete_mediator, bounded_mediator, zero_inflated_mediator]
SHAPES = [normal, *OUTCOMES, *MEDIATORS, jumps, many_small_levels, wide, no_mediation]
