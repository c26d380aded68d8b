"""Fits a caller's scikit-learn regressor out of fold, and words its failures."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._data.input.columns import Column
from .._data.input.keys import cluster_keys
from .._data.input.part import Part
from .._errors import DataError, counted, optional_module, quoted
from .._spec.arrays import Floats

FOLDS = 5
"""The usual number in double machine learning (Chernozhukov and others, 2018)."""
_COMMON_PATTERN = 30
"""Derived, as for our own trees: none of so many people with equal features counts for much in their mean."""


def check_learner(learner: Any) -> None:
    """Refuse anything but a regressor that can be cloned."""
    name = learner.__name__ if isinstance(learner, type) else type(learner).__name__
    is_estimator = all(hasattr(learner, method) for method in ("fit", "predict", "get_params"))
    if isinstance(learner, type) or not is_estimator or hasattr(learner, "predict_proba"):
        raise DataError(
            f"learner={name} is not an instance of a scikit-learn regressor. Give one such as "
            "HistGradientBoostingRegressor(). It serves for yes/no columns too."
        )


def weight_argument(learner: Any) -> str | None:
    """Name the argument of `fit` that takes sampling weights, if it has one."""
    if steps := getattr(learner, "steps", None):
        name, last = steps[-1]
        return (inner := weight_argument(last)) and f"{name}__{inner}"
    if hasattr(learner, "refit") and hasattr(learner, "estimator"):
        # A search over settings hands on what its estimator takes.
        return weight_argument(learner.estimator)
    validation = optional_module("sklearn.utils.validation", "learner")
    return "sample_weight" if validation.has_fit_parameter(learner, "sample_weight") else None


def _dealt(keys: NDArray[np.uint64]) -> NDArray[np.intp]:
    """Number the distinct keys at random, in whatever order the rows come."""
    return np.unique(pd.util.hash_array(keys), return_inverse=True)[1]


@dataclass(frozen=True)
class CrossFitting:
    """A learner, and the rows that it is to predict."""

    learner: Any
    folds: NDArray[np.intp]
    is_shared: NDArray[np.bool_]
    """The rows that every fold learns from. A pattern that is held out whole could not be learned."""
    weights: Floats | None

    @classmethod
    def of(cls, learner: Any, part: Part, inputs: Sequence[NDArray[Any]]) -> CrossFitting:
        """Deal the clusters into folds, or else the patterns of the columns that the learner reads.

        A fold must not depend on the outcome. The zeros of a pattern would be predicted from its other
        values, and so the prediction would give them away.
        """
        weights = None if part.weights is None else part.weights / part.weights.mean(dtype=np.float64)
        if part.counts is not None:
            weights = part.counts * (1.0 if weights is None else weights)
        if part.clusters is not None:
            return cls(learner, _dealt(part.clusters) % FOLDS, np.zeros(len(part.clusters), bool), weights)
        patterns = _dealt(cluster_keys([Column("number", values) for values in inputs]))
        people = np.bincount(patterns, part.counts)
        is_common = (people >= _COMMON_PATTERN) | (len(people) == 1)
        return cls(learner, patterns % FOLDS, is_common[patterns], weights)

    def _fitted(self, features: Floats, target: Floats, rows: NDArray[np.bool_]) -> Any:
        options = {}
        if self.weights is not None and (argument := weight_argument(self.learner)):
            options[argument] = self.weights[rows]
        model = optional_module("sklearn.base", "learner").clone(self.learner)
        return model.fit(features[rows], target[rows], **options) or model

    def predictions(
        self, name: Hashable, target: Floats, features: Floats, views: Sequence[Floats]
    ) -> list[Floats]:
        """Predict a column from features whose last ones are set to each view in turn. NaN marks a gap."""
        has_features = ~np.isnan(features).any(axis=1)
        found = np.zeros((len(views), len(target)))
        fault = f"The learner {type(self.learner).__name__}"
        try:
            for fold in np.unique(self.folds[has_features]):
                held_out = has_features & (self.folds == fold)
                is_read = has_features & (self.is_shared | ~held_out) & ~np.isnan(target)
                model = self._fitted(features, target, is_read)
                seen = features[held_out]
                for own, view in zip(found, views, strict=True):
                    seen[:, seen.shape[1] - len(view) :] = view
                    with warnings.catch_warnings():
                        # LightGBM names the columns of an array, and then misses those names.
                        warnings.filterwarnings("ignore", "X does not have valid feature names")
                        own[held_out] = np.ravel(model.predict(seen))
        except Exception as error:
            raise DataError(
                f"{fault} failed on {quoted(name)}, with {type(error).__name__}: {error}. Check its "
                "settings, or leave learner= out.",
                "learner_failed",
                [name],
            ) from error
        if lost := int((~np.isfinite(found)).any(axis=0).sum()):
            raise DataError(
                f"{fault} predicted NaN or infinity for {quoted(name)} in {counted(lost)}. Check its "
                "settings, or leave learner= out.",
                "learner_failed",
                [name],
            )
        # No link that balances the column holds the other rows.
        found[:, ~has_features] = found[:, has_features].mean(axis=1, keepdims=True)
        return list(found)
