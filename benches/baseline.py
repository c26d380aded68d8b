"""The same estimator in careful NumPy: entropy weights, hc0, and BLAS for every product.

The rows are split by arm once, the basis is orthonormalised, Gram matrices go to syrk and are
kept for the variance, and a bootstrap replicate starts from the full sample's solution.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from measure import names

Array = NDArray[np.float64]


@dataclass
class Calibration:
    terms: Array
    coefficients: Array
    weights: Array
    hessian: Array

    def regress(self, values: Array) -> Array:
        return np.linalg.solve(self.hessian, self.terms @ (self.weights * values))


def calibrate(terms: Array, base: Array, target: Array, start: Array | None, tolerance: float) -> Calibration:
    coefficients = np.zeros(len(terms)) if start is None else start.copy()
    base, hessian = base / base.sum(), np.eye(len(terms))
    for _ in range(100):
        weights = np.exp(coefficients @ terms) * base
        gap = target - terms @ weights
        if np.linalg.norm(gap, np.inf) < tolerance:
            return Calibration(terms, coefficients, weights, hessian)
        rooted = terms * np.sqrt(weights)
        hessian = rooted @ rooted.T
        coefficients += np.linalg.solve(hessian, gap)
    raise ArithmeticError("Newton's method did not converge")


class Study:
    def __init__(self, data: pd.DataFrame, degree: int = 1) -> None:
        variables, self.n = [*names(data), "m"], len(data)
        monomials = [
            factors
            for power in range(degree + 1)
            for factors in combinations_with_replacement(variables, power)
        ]
        monomials.sort(key=lambda factors: "m" in factors)
        self.own = sum("m" not in factors for factors in monomials)
        arms = [data[data.t == arm] for arm in (0, 1)]
        raw = [np.ones((len(monomials), len(arm))) for arm in arms]
        for arm, terms in zip(arms, raw, strict=True):
            for line, factors in zip(terms, monomials, strict=True):
                for name in factors:
                    line *= arm[name].to_numpy()
        whitening = np.linalg.inv(np.linalg.cholesky((raw[0] @ raw[0].T + raw[1] @ raw[1].T) / self.n))
        self.terms, self.y = [whitening @ terms for terms in raw], [arm.y.to_numpy() for arm in arms]
        self.is_treated = data.t.to_numpy() == 1
        self.solution = self.solve([np.ones(len(arm)) for arm in arms], {}, 1e-10)

    def solve(self, base: list[Array], starts: dict[str, Array], tolerance: float) -> dict[str, Calibration]:
        everyone = (self.terms[0][: self.own] @ base[0] + self.terms[1][: self.own] @ base[1]) / sum(
            map(np.sum, base)
        )
        found: dict[str, Calibration] = {}
        for a, b in ((1, 1), (0, 0), (1, 0), (0, 1)):
            target = everyone if a == b else self.terms[b] @ found[f"y{b}{b}"].weights
            found[f"y{a}{b}"] = calibrate(
                self.terms[a][: len(target)], base[a], target, starts.get(f"y{a}{b}"), tolerance
            )
        return found

    def means(self, solution: dict[str, Calibration]) -> dict[str, float]:
        return {name: at.weights @ self.y[int(name[1])] for name, at in solution.items()}

    def table(self) -> pd.DataFrame:
        """The four means and their standard errors."""
        rows = {}
        for name, mean in self.means(self.solution).items():
            a, b = int(name[1]), int(name[2])
            values, scores = self.y[a], [0.0, 0.0]
            if a != b:
                slopes = self.solution[name].regress(values)
                scores[a] = self.solution[name].weights * (values - slopes @ self.terms[a])
                values = slopes @ self.terms[b]
            own = self.solution[f"y{b}{b}"]
            slopes = own.regress(values)
            fitted = [slopes @ terms[: self.own] for terms in self.terms]
            scores[b] = own.weights * (values - fitted[b])
            scores = [score + (part - mean) / self.n for score, part in zip(scores, fitted, strict=True)]
            rows[name] = {"estimate": mean, "std_error": np.sqrt(sum(score @ score for score in scores))}
        return pd.DataFrame(rows).T

    def tables(self, outcomes: pd.DataFrame) -> Iterator[pd.DataFrame]:
        """The same for each of several outcomes, which share the weights."""
        for _, outcome in outcomes.items():
            self.y = [outcome.to_numpy()[rows] for rows in (~self.is_treated, self.is_treated)]
            yield self.table()

    def bootstrap(self, replicates: int) -> pd.DataFrame:
        random = np.random.default_rng(0)
        starts = {name: at.coefficients for name, at in self.solution.items()}
        bases = ([random.exponential(size=len(y)) for y in self.y] for _ in range(replicates))
        return pd.DataFrame([self.means(self.solve(base, starts, 1e-7)) for base in bases])
