"""Sums over the rows of what several fits give for each row."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from .._data.input.part import Part
from .._data.sources.base import Output
from .._spec.arrays import Floats
from .fit import Fit

_VALUES_AT_A_TIME = 2**22
"""The scores of all the fits are held for only so many rows at once."""


def _products(outputs: Sequence[Output], parts: Sequence[Part], threads: int) -> Floats:
    width = sum(output.width for output in outputs)
    length = max(int(part.positions.max(initial=0)) for part in parts) + 1
    products = np.zeros((width, width))
    step = min(length, 1 + _VALUES_AT_A_TIME // width)
    for start in range(0, length, step):
        scores = np.zeros((step, width))
        end = 0
        for output, part in zip(outputs, parts, strict=True):
            spans = (
                rows.start + np.searchsorted(part.positions[rows], [start, start + step])
                for rows in part.sections
            )
            some = part.take(np.concatenate([np.arange(*span) for span in spans]))
            end = end + output.width
            scores[some.positions - start, end - output.width : end] = output.values(some, threads)
        products += scores.T @ scores
    return products


def score_products(fits: Sequence[Fit]) -> Floats:
    """Sum the products of the scores of every mean of every fit, over the rows that they share."""
    outputs = [replace(fit.output("shares"), columns=fit.question.numbers, undefined=()) for fit in fits]
    others = [fit.source for fit in fits[1:]]
    return fits[0].source.reduce(others, fits[0].settings.workers, partial(_products, outputs))


def _histograms(
    output: Output, scales: Floats, edges: Floats, parts: Sequence[Part], threads: int
) -> NDArray[np.float64]:
    """Rows outside a mean's cell have a weight of exactly zero, and are not counted."""
    (part,) = parts
    people = np.ones(sum(part.sizes)) if part.counts is None else part.counts
    columns = zip(output.values(part, threads).T, scales, strict=True)
    each = (np.clip(weights / people * scale, edges[0], edges[-1]) for weights, scale in columns)
    return np.array([np.histogram(x[x != 0], edges, weights=people[x != 0])[0] for x in each], float)


def weight_histograms(fit: Fit, scales: Floats, edges: Floats) -> Floats:
    """Count the people by their weight in each shown mean, times that mean's scale."""
    output = replace(fit.output("weights"), undefined=())
    return fit.source.reduce([], fit.settings.workers, partial(_histograms, output, scales, edges))
