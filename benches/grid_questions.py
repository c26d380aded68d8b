"""The questions of the grid. Each has its truth in a population, and the way to ask it of a fit."""

from collections.abc import Callable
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
        if "over" in world.options:
            return calmed.mediate_each(data, **world.options, threads=1)[1]
        return calmed.mediate(data, **world.options, threads=1)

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
        columns = [
            data.m,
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
        high = _averaged(effects, weights * is_high)
        low = _averaged(effects, weights * ~is_high)
        return {name: high[name] - low[name] for name in effects}

    def fit(self, data: pd.DataFrame, world: World) -> Any:
        return calmed.mediate_by(data.assign(high=data.b > 0), by="high", **world.options, threads=1)

    def table(self, found: Any) -> pd.DataFrame:
        return found.difference(True, False)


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
]
