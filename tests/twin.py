"""A naive estimator, straight from the paper's stacked moment conditions.

It holds the whole basis, solves all the conditions with a general root finder, and takes the
sandwich from a numerical Jacobian. It shares no formula for the scores with calmed.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.linalg
import scipy.optimize


def polynomial(data, columns, degree):
    x = pd.get_dummies(data[columns], drop_first=True).to_numpy(float)
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    chosen = (
        itertools.combinations_with_replacement(range(x.shape[1]), power) for power in range(degree + 1)
    )
    monomials = np.column_stack([x[:, list(factors)].prod(axis=1) for factors in itertools.chain(*chosen)])
    return scipy.linalg.orth(monomials, rcond=1e-10) * np.sqrt(len(data))


def weight(index, theta):
    return (
        np.exp(-index)
        if theta == 0
        else 1 - index
        if theta == 1
        else np.abs(1 - theta * index) ** (1 / theta)
    )


@dataclass
class Twin:
    means: np.ndarray
    """y11, y10, y01 and y00."""
    scores: np.ndarray
    vcov: np.ndarray


def estimate(
    data,
    *,
    outcome,
    treatment,
    mediators,
    covariates,
    degree=1,
    theta=0,
    population="all",
    weights=None,
    cluster=None,
):
    t, y = data[treatment].to_numpy(float), data[outcome].to_numpy(float)
    s = np.ones(len(data)) if weights is None else data[weights].to_numpy(float)
    s = s / s.sum()
    u, v = polynomial(data, covariates, degree), polynomial(data, covariates + mediators, degree)
    target = {"all": np.ones(len(data)), "treated": t, "untreated": 1 - t}[population]
    cuts = np.cumsum([u.shape[1], u.shape[1], v.shape[1], v.shape[1]])

    def conditions(parameters):
        *coefficients, means = np.split(parameters, cuts)
        places = zip((t, 1 - t, t, 1 - t), (u, u, v, v), coefficients, strict=True)
        p, q, r, w = (
            arm * weight(arm * (basis @ c), theta) * (s @ target) / (s @ arm) for arm, basis, c in places
        )
        balances = [
            (p - target)[:, None] * u,
            (q - target)[:, None] * u,
            (r - q)[:, None] * v,
            (w - p)[:, None] * v,
        ]
        return np.column_stack(
            [*balances, np.column_stack([p, r, w, q]) * y[:, None] - np.outer(target, means)]
        )

    def total(parameters):
        return s @ conditions(parameters)

    def jacobian(at):
        return (
            np.column_stack([total(at + step) - total(at - step) for step in 1e-6 * np.eye(len(at))]) / 2e-6
        )

    start = np.zeros(cuts[-1] + 4)
    solution = scipy.optimize.least_squares(
        total, start, jacobian, x_scale=0.01, xtol=1e-14, ftol=None, gtol=None
    ).x
    assert np.abs(total(solution)).max() < 1e-10
    scores = -np.linalg.solve(jacobian(solution), conditions(solution).T)[-4:].T
    units = pd.DataFrame(s[:, None] * scores)
    if cluster is not None:
        units = units.groupby(data[cluster].to_numpy()).sum()
        units *= np.sqrt(len(units) / (len(units) - 1))
    return Twin(solution[-4:], scores, (units.T @ units).to_numpy())
