"""Mediation by double machine learning with LightGBM, as a careful user would write it.

The score is that of Tchetgen Tchetgen and Shpitser (2012), in the form of Farbmacher et al. (2022),
which needs no density of the mediator.
"""

import lightgbm
import numpy as np
import pandas as pd

FOLDS = 3
MOST_TREES = 300
PATIENCE = 10
WATCHED_SHARE = 0.15
"""Of the training rows. They say when to stop."""
LEAST_CHANCE = 0.02


def trained(x: pd.DataFrame, y: np.ndarray, objective: str = "regression") -> lightgbm.Booster:
    is_watched = np.random.default_rng(0).random(len(y)) < WATCHED_SHARE
    rows = lightgbm.Dataset(x[~is_watched], y[~is_watched])
    return lightgbm.train(
        {"objective": objective, "learning_rate": 0.15, "lambda_l2": 1, "verbose": -1},
        rows,
        MOST_TREES,
        valid_sets=[rows.create_valid(x[is_watched], y[is_watched])],
        callbacks=[lightgbm.early_stopping(PATIENCE, verbose=False)],
    )


def features(data: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    labels = [name for name in names if not pd.api.types.is_numeric_dtype(data[name])]
    return data[names].astype(dict.fromkeys(labels, "category"))


def out_of_fold(x: pd.DataFrame, y: np.ndarray) -> np.ndarray:
    folds = np.random.default_rng(0).integers(0, FOLDS, len(y))
    predictions = np.empty(len(y))
    for fold in range(FOLDS):
        held = folds == fold
        predictions[held] = trained(x[~held], y[~held]).predict(x[held])
    return predictions


def mediate(
    data: pd.DataFrame, outcome: str, treatment: str, mediators: list[str], covariates: list[str]
) -> dict[str, tuple[float, float]]:
    """The estimate and standard error of `nie`, `nde` and `total`."""
    x = features(data, covariates)
    xm = features(data, covariates + mediators)
    y = data[outcome].to_numpy(float)
    t = data[treatment].to_numpy(float)
    folds = np.random.default_rng(0).integers(0, FOLDS, len(y))
    p, q, treated, control, joint, nested = np.empty((6, len(y)))
    for fold in range(FOLDS):
        held = folds == fold
        ones = ~held & (t == 1)
        zeros = ~held & (t == 0)
        p[held] = trained(x[~held], t[~held], "binary").predict(x[held])
        q[held] = trained(xm[~held], t[~held], "binary").predict(xm[held])
        treated[held] = trained(x[ones], y[ones]).predict(x[held])
        control[held] = trained(x[zeros], y[zeros]).predict(x[held])
        regression = trained(xm[ones], y[ones])
        joint[held] = regression.predict(xm[held])
        nested[held] = trained(x[zeros], regression.predict(xm[zeros])).predict(x[held])
    p, q = np.clip([p, q], LEAST_CHANCE, 1 - LEAST_CHANCE)
    y11 = treated + t / p * (y - treated)
    y00 = control + (1 - t) / (1 - p) * (y - control)
    y10 = nested + (1 - t) / (1 - p) * (joint - nested) + t * (1 - q) / (q * (1 - p)) * (y - joint)
    scores = {"nie": y11 - y10, "nde": y10 - y00, "total": y11 - y00}
    return {name: (score.mean(), score.std() / len(y) ** 0.5) for name, score in scores.items()}
