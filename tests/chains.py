"""A naive estimator of any chain of calibrations. Its variance comes from numerical derivatives alone."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd


@dataclass
class Link:
    """Weight the `rows` to match on `terms`, which are pandas expressions. `view` changes the target."""

    rows: object
    terms: list
    view: dict = field(default_factory=dict)


def _matrix(data, terms):
    return np.column_stack([np.ones(len(data)), *(data.eval(term) for term in terms)]).astype(float)


def _weights(terms, base, target, is_signed):
    slopes = np.zeros(terms.shape[1])
    for _ in range(1 if is_signed else 9):
        weights = base * np.exp(terms @ slopes)
        slopes += np.linalg.solve(terms.T @ (terms * weights[:, None]), target - weights @ terms)
    return base * (1 + terms @ slopes if is_signed else np.exp(terms @ slopes))


def estimate(data, outcome, chains, weights=None, is_signed=False):
    """Give each chain's mean, and each row's share of its error."""
    base = np.ones(len(data)) if weights is None else data[weights].to_numpy(float)
    values, means, shares = data[outcome].fillna(0).to_numpy(float), {}, {}
    for name, chain in chains.items():
        links = [
            (
                np.broadcast_to(link.rows, len(data)),
                _matrix(data, link.terms),
                _matrix(data.assign(**link.view), link.terms),
            )
            for link in chain
        ]

        def mean(base, links=links):
            found = base / base.sum()
            for rows, terms, seen in links:
                found = _weights(terms, base * rows / (base @ rows), found @ seen, is_signed)
            return found @ values

        means[name] = mean(base)
        shares[name] = [(mean(base + step) - mean(base - step)) / 2e-4 for step in np.diag(1e-4 * base)]
    return pd.Series(means), pd.DataFrame(shares, data.index)


def independent_draws(data, own, other, is_signed=False):
    """Give the mean of y, and each row's share of its error, for a link with two parents.

    Its terms are x, k, m and k * m, and any dose t. `own` supplies k and `other` supplies m: each is some
    rows and a shift in the dose. The regressions of k and m on the covariates are held fixed.
    """
    (rows, shift), (other_rows, other_shift) = own, other
    has_dose = bool(shift or other_shift) or np.all(rows)

    @cache
    def u(by):
        return _matrix(data.assign(t=data.t + by), ["x", "t"] if has_dose else ["x"])

    def fitted(name, where):
        where = np.broadcast_to(where, len(data))
        slopes = np.linalg.lstsq(u(0)[where], data[name][where], rcond=None)[0]
        return lambda by: u(by) @ slopes

    k, m, g, h = data.k.to_numpy(), data.m.to_numpy(), fitted("k", rows), fitted("m", other_rows)
    v = np.column_stack([u(0), k, m, k * m])

    def mean(base):
        base = base / base.sum()
        first = _weights(u(0), base * rows / (base * rows).sum(), base @ u(shift), is_signed)
        second = _weights(
            u(0), base * other_rows / (base * other_rows).sum(), base @ u(other_shift), is_signed
        )
        product = (
            base @ (g(shift) * h(other_shift))
            + first @ (h(other_shift - shift) * (k - g(0)))
            + second @ (g(shift - other_shift) * (m - h(0)))
        )
        target = np.r_[base @ u(shift), first @ k, second @ m, product]
        return _weights(v, base * rows / (base * rows).sum(), target, is_signed) @ data.y.to_numpy()

    base = np.ones(len(data))
    return mean(base), [(mean(base + step) - mean(base - step)) / 2e-4 for step in 1e-4 * np.eye(len(data))]


def assert_agrees(result, means, shares):
    names = list(means.index)
    np.testing.assert_allclose(result.means.estimate[names], means, atol=1e-7)
    np.testing.assert_allclose(result.vcov.loc[names, names], shares.T @ shares, rtol=1e-4, atol=1e-9)
