"""The questions of the grid. Each has its truth in a population, and the way to ask it of a fit."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import calmed
from parts import Treatment
from worlds import Array, World


def _five_effects(y: Callable[[int, int], Array]) -> dict[str, Array]:
    y11, y10, y01, y00 = y(1, 1), y(1, 0), y(0, 1), y(0, 0)
    return {"total": y11 - y00, "nie": y11 - y10, "nde": y10 - y00, "pie": y01 - y00, "tde": y11 - y01}


def _averaged(effects: dict[str, Array], weights: Array) -> dict[str, float]:
    return {name: float(np.average(values, weights=weights)) for name, values in effects.items()}


def _slopes(response: Array, columns: list[Array], weights: Array) -> Array:
    x = np.column_stack([np.ones(len(response)), *columns])
    return np.linalg.lstsq((x.T * weights) @ x, (x.T * weights) @ response, rcond=None)[0]


def _fitted(data: pd.DataFrame, options: dict[str, Any]) -> Any:
    if "over" in options:
        return calmed.mediate_each(data, **options, threads=1)[1]
    return calmed.mediate(data, **options, threads=1)


class Natural:
    def prepare(self, world: World) -> None:
        pass

    def outcomes(self, world: World, treatment: Treatment) -> Callable[[int, int], Array]:
        t = [treatment.worlds(a) for a in (0, 1)]
        k = [world.k(one) for one in t]
        return lambda a, b: world.y(t[a], k[b], world.m(t[b], k[b]))

    def effects(self, world: World, treatment: Treatment) -> dict[str, Array]:
        return _five_effects(self.outcomes(world, treatment))

    def truth(self, world: World, treatment: Treatment, weights: Array) -> dict[str, float]:
        return _averaged(self.effects(world, treatment), weights)

    def fit(self, data: pd.DataFrame, world: World) -> Any:
        """Give something that pools."""
        return _fitted(data, world.options)

    def table(self, found: Any) -> pd.DataFrame:
        return found.effects


class Ordered(Natural):
    def prepare(self, world: World) -> None:
        world.has_k = True
        world.options |= {"mediators": ["k", "m"], "ordered": True}

    def effects(self, world: World, treatment: Treatment) -> dict[str, Array]:
        low, high = (treatment.worlds(a) for a in (0, 1))
        through_k = world.y(high, world.k(low), world.m(high, world.k(low)))
        via_k = world.y(high, world.k(high), world.m(high, world.k(high))) - through_k
        return super().effects(world, treatment) | {"nie_via_k": via_k}


class Controlled(Ordered):
    def held(self, world: World) -> float:
        return float(world.mediator_shape(np.array(0.4)))

    def effects(self, world: World, treatment: Treatment) -> dict[str, Array]:
        low, high = (world.y(t, world.k(t), self.held(world)) for t in map(treatment.worlds, (0, 1)))
        total = Natural.effects(self, world, treatment)["total"]
        return {"total": total, "cde": high - low, "eliminated": total - high + low}

    def fit(self, data: pd.DataFrame, world: World) -> Any:
        return super().fit(data, world).controlled({"m": self.held(world)})


class Interventional(Natural):
    def prepare(self, world: World) -> None:
        world.has_k = True
        world.options["mediators"] = ["k", "m"]

    def effects(self, world: World, treatment: Treatment) -> dict[str, Array]:
        own = [treatment.worlds(a) for a in (0, 1)]
        order = world.random.permutation(world.n)
        other_noise = world.noise_of_k[order] - world.noise_of_k
        drawn = [
            world.m(t, world.k(t) + other_noise, world.noise_of_m[order])
            for t in map(treatment.worlds, (0, 1))
        ]
        return _five_effects(lambda a, b: world.y(own[a], world.k(own[a]), drawn[b]))

    def fit(self, data: pd.DataFrame, world: World) -> Any:
        return super().fit(data, world).interventional()["m"]


class Paths(Natural):
    NODES = 25

    def truth(self, world: World, treatment: Treatment, weights: Array) -> dict[str, float]:
        low, high = (world.m(t, world.k(t)) for t in map(treatment.worlds, (0, 1)))
        data = world.observe(treatment.given)
        y = world.scored(data.y.to_numpy())
        is_fitted = (
            world.imputes | world.recorded(data).y.notna().to_numpy()
            if "counts" not in world.options
            else True
        )
        is_fitted &= (data.t != 0.5).to_numpy() if "over" in world.options else True
        t = treatment.given
        # The slope is of what the treatment and the confounders leave of the mediator, however they bend it.
        noises = np.quantile(world.noise_of_m, (np.arange(self.NODES) + 0.5) / self.NODES)
        expected = np.mean([world.m(t, world.k(t), noise) for noise in noises], axis=0)
        columns = [
            data.m,
            expected,
            t,
            t**2,
            t > 0.5,
            world.to_treatment,
            world.to_mediator,
            world.to_outcome,
            data.a,
            data.b,
        ]
        return _averaged({"a": high - low}, weights) | {"b": _slopes(y, columns, weights * is_fitted)[1]}

    def table(self, found: Any) -> pd.DataFrame:
        return found.paths().loc["m"]


class Moderation(Natural):
    VALUE = 1.0

    def truth(self, world: World, treatment: Treatment, weights: Array) -> dict[str, float]:
        b = world.columns["b"]
        near = np.abs(b - self.VALUE) < 0.4
        effects = self.effects(world, treatment)
        slopes = {f"slope of {name}": _slopes(values, [b], weights)[1] for name, values in effects.items()}
        return slopes | _averaged(effects, weights * near)

    def fit(self, data: pd.DataFrame, world: World) -> Any:
        return super().fit(data, world).moderation("b")

    def table(self, found: Any) -> pd.DataFrame:
        return pd.concat([found.slopes.add_prefix("slope of ", axis=0), found.at(self.VALUE).droplevel(0)])


class Levels(Natural):
    CUTS = (0.0, 1.2)

    def prepare(self, world: World) -> None:
        shape = world.outcome_shape
        world.outcome_shape = lambda index: np.digitize(shape(index), self.CUTS) * 1.0
        world.scored = lambda level: (level == 2) * 1.0

    def fit(self, data: pd.DataFrame, world: World) -> Any:
        return calmed.mediate_each(data, over="levels", **world.options, threads=1)[2]


class Bootstrap(Natural):
    REPLICATES = 400

    def table(self, found: Any) -> pd.DataFrame:
        return found.bootstrap(self.REPLICATES, seed=0).effects


class Ratios(Natural):
    """They are judged by their logarithms."""

    def prepare(self, world: World) -> None:
        shape = world.outcome_shape
        world.outcome_shape = lambda index: np.maximum(shape(index), 0)

    def truth(self, world: World, treatment: Treatment, weights: Array) -> dict[str, float]:
        y = self.outcomes(world, treatment)
        return _five_effects(lambda a, b: np.log(np.average(y(a, b), weights=weights)))

    def table(self, found: Any) -> pd.DataFrame:
        return np.log(found.ratios()[["estimate", "ci_low", "ci_high"]])


class Subgroups(Natural):
    """The difference between those with a high `b` and the rest."""

    def truth(self, world: World, treatment: Treatment, weights: Array) -> dict[str, float]:
        effects = self.effects(world, treatment)
        is_high = world.columns["b"] > 0
        high, low = (
            _averaged(effects, weights * is_in * world.members(np.where(is_in, treatment.given, np.nan)))
            for is_in in (is_high, ~is_high)
        )
        return {name: high[name] - low[name] for name in effects}

    def fit(self, data: pd.DataFrame, world: World) -> Any:
        return calmed.mediate_by(data.assign(high=data.b > 0), by="high", **world.options, threads=1)

    def table(self, found: Any) -> pd.DataFrame:
        return found.difference(True, False)


class Lifts(Ratios):
    def truth(self, world: World, treatment: Treatment, weights: Array) -> dict[str, float]:
        y = self.outcomes(world, treatment)
        base = np.average(y(0, 0), weights=weights)
        return _five_effects(lambda a, b: np.average(y(a, b), weights=weights) / base)

    def table(self, found: Any) -> pd.DataFrame:
        return found.lifts()


class PerSession(Natural):
    """The mediator sets each row's sessions, of which many have none. The outcome is of one session."""

    @staticmethod
    def sessions(m: Any) -> Any:
        return np.ceil(m).clip(0, 3)

    def truth(self, world: World, treatment: Treatment, weights: Array) -> dict[str, float]:
        t = [treatment.worlds(a) for a in (0, 1)]
        k = [world.k(one) for one in t]
        m = list(map(world.m, t, k))
        return _five_effects(
            lambda a, b: np.average(world.y(t[a], k[b], m[b]), weights=weights * self.sessions(m[b]))
        )

    def fit(self, data: pd.DataFrame, world: World) -> Any:
        sessions = self.sessions(data.m)
        options = world.options | {"outcome": calmed.Ratio("revenue", "sessions")}
        return _fitted(data.assign(sessions=sessions, revenue=sessions * data.y), options)


class Metrics(Natural):
    """One cell of a grid of outcomes, and of any arms."""

    def fit(self, data: pd.DataFrame, world: World) -> Any:
        has_arms = "over" in world.options
        options = {"outcome": ["other", "y"], "over": ["treated", "outcome"] if has_arms else "outcome"}
        grid = calmed.mediate_each(
            data.assign(other=np.tanh(data.y + data.m)), **world.options | options, threads=1
        )
        return grid[(1, "y") if has_arms else "y"]


class Quantiles(Natural):
    LEVELS = (0.3, 0.9)

    def truth(self, world: World, treatment: Treatment, weights: Array) -> dict[str, float]:
        y = self.outcomes(world, treatment)

        @cache
        def quantiles(a: int, b: int) -> Array:
            return np.quantile(y(a, b), self.LEVELS, weights=weights, method="inverted_cdf")

        each = _five_effects(quantiles).items()
        return {f"{name} at {level}": own[at] for name, own in each for at, level in enumerate(self.LEVELS)}

    def table(self, found: Any) -> pd.DataFrame:
        table = found.quantiles(self.LEVELS)
        return table.set_axis([f"{name} at {level}" for level, name in table.index])


class Through(Natural):
    """Two waves, `j` and `m`, with the confounder `k` between them."""

    def prepare(self, world: World) -> None:
        world.has_k = True
        world.noise_of_j = world.random.normal(size=world.n)
        world.options |= {"mediators": ["j", "k", "m"], "ordered": True}

    def outcomes(self, world: World, treatment: Treatment) -> Callable[[int, int], Array]:
        t = [treatment.worlds(a) for a in (0, 1)]

        def y(a: int, b: int) -> Array:
            k = world.k(t[a], world.j(t[b]))
            # A merged arm's level is drawn afresh at each change of arm.
            return world.y(
                t[a] if a == b else treatment.worlds(a),
                k,
                world.m(t[b] if a == b else treatment.worlds(b), k),
            )

        return y

    def fit(self, data: pd.DataFrame, world: World) -> Any:
        return super().fit(data, world).through(["j", "m"])


class HeldWaves(Through):
    held = Controlled.held

    def effects(self, world: World, treatment: Treatment) -> dict[str, Array]:
        low, high = (world.y(t, world.k(t, 0.2), self.held(world)) for t in map(treatment.worlds, (0, 1)))
        return {"cde": high - low}

    def fit(self, data: pd.DataFrame, world: World) -> Any:
        return Natural.fit(self, data, world).controlled({"j": 0.2, "m": self.held(world)})


QUESTIONS = [
    Natural,
    Ordered,
    Controlled,
    Interventional,
    Paths,
    Moderation,
    Levels,
    Bootstrap,
    Ratios,
    Subgroups,
    Lifts,
    PerSession,
    Metrics,
    Quantiles,
    Through,
    HeldWaves,
]
