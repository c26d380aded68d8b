"""A simulated population, which the parts of the grid change one field at a time."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

Array = np.ndarray
POPULATION = 400_000
"""The truth is the average over this many people."""


def itself(x: Any) -> Any:
    return x


@dataclass
class World:
    """People with two confounders `a` and `b`, and all that any treatment would bring them.

    The mediator is `m`. An earlier one, `k`, is there if the question needs it.
    """

    random: Generator
    n: int
    columns: dict[str, Array] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    """Of `mediate`."""

    def __post_init__(self) -> None:
        a, b = self.random.uniform(-1.7, 1.7, (2, self.n))
        self.options |= {"outcome": "y", "treatment": "t", "mediators": ["m"], "covariates": ["a", "b"]}
        self.confound(a, b)
        self.noise_of_k, self.noise_of_m, self.noise_of_y = self.random.normal(size=(3, self.n))
        self.chance = self.random.random(self.n)
        self.weights = np.ones(self.n)
        self.effect = np.full(self.n, 0.4)
        self.slope = 0.4
        self.jump = 0.0
        self.widening = 0.0
        """How much the treatment spreads the mediator."""
        self.more_gaps = 0.0
        """What is added to the log odds of a gap."""
        self.has_k = False
        self.noise_of_j: Array | None = None
        """If there is a first wave `j`, which moves `k`."""
        self.mediator_shape: Callable[[Array], Array] = itself
        self.outcome_shape: Callable[[Array], Array] = itself
        self.scored: Callable[[Array], Array] = itself
        """What the effects are of, given the outcome."""
        self.members: Callable[[Array], Array] = np.ones_like
        """Who is in the population, given the treatments. Those of another subgroup are NaN."""
        self.recorded: Callable[[pd.DataFrame], pd.DataFrame] = itself
        self.imputes = False

    def confound(self, a: Array, b: Array) -> None:
        """Set the confounders, and what they add to the treatment, the mediator and the outcome."""
        self.columns |= {"a": a, "b": b}
        bend = a**2 - 1
        self.to_treatment = 0.3 * bend + 0.3 * b
        self.to_mediator = 0.2 * bend + 0.3 * b
        self.to_outcome = 0.4 * bend + 0.4 * b + 0.2 * a

    def add_confounder(self, values: Array, size: float) -> None:
        self.to_treatment = self.to_treatment + size * values
        self.to_mediator = self.to_mediator + size * values
        self.to_outcome = self.to_outcome + size * values

    @property
    def is_population(self) -> bool:
        return self.n == POPULATION

    def j(self, t: Array) -> Array:
        return 0 * t if self.noise_of_j is None else 0.4 * t + 0.5 * self.to_mediator + self.noise_of_j

    def k(self, t: Array, j: Array | float | None = None) -> Array:
        earlier = 0.5 * (self.j(t) if j is None else j)
        return (0.4 * t + earlier + 0.2 * self.columns["b"] + self.noise_of_k) * self.has_k

    def m(self, t: Array, k: Array, noise: Array | None = None) -> Array:
        moved = (0.4 + 0.1 * self.columns["b"]) * t + 0.3 * k + self.to_mediator
        spread = np.exp(self.widening * np.tanh(t))
        return self.mediator_shape(moved + spread * (self.noise_of_m if noise is None else noise))

    def index(self, t: Array, k: Array, m: Array) -> Array:
        """The outcome before its shape."""
        through = self.slope * (m + 0.25 * t * m + 0.25 * k * m) + 0.3 * k
        return self.effect * t + self.jump * (t > 0.5) + through + self.to_outcome + self.noise_of_y

    def y(self, t: Array, k: Array, m: Array) -> Array:
        return self.scored(self.outcome_shape(self.index(t, k, m)))

    def observe(self, t: Array) -> pd.DataFrame:
        k = self.k(t)
        m = self.m(t, k)
        first = {} if self.noise_of_j is None else {"j": self.j(t)}
        return pd.DataFrame(
            self.columns | first | {"t": t, "k": k, "m": m, "y": self.outcome_shape(self.index(t, k, m))}
        )
