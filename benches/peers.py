"""One adapter for each other package."""

import empirical_calibration
import numpy as np
import pandas as pd
import pingouin
import statsmodels.api as sm
from numpy.typing import NDArray
from statsmodels.stats.mediation import Mediation

from measure import names

Array = NDArray[np.float64]


class Interacted(sm.OLS):
    """Keeps the product of treatment and mediator current, as a formula would, at less cost."""

    def predict(self, params: Array, exog: Array | None = None) -> Array:
        exog = self.exog if exog is None else exog
        return exog[:, :-1] @ params[:-1] + exog[:, 0] * exog[:, -2] * params[-1]


def statsmodels_effects(
    data: pd.DataFrame, covariates: list[str], draws: int, method: str, seed: int = 0
) -> pd.DataFrame:
    """Imai, Keele and Tingley's estimator, with linear models and a treatment–mediator product."""
    x = np.column_stack(
        [data.t, np.ones(len(data)), pd.get_dummies(data[covariates], drop_first=True).to_numpy(float)]
    )
    outcome = Interacted(data.y.to_numpy(), np.column_stack([x, data.m, data.t * data.m]))
    analysis = Mediation(outcome, sm.OLS(data.m.to_numpy(float), x), [0, 0], x.shape[1])
    # The data were drawn from `seed` alone, and its simulated mediators must not repeat their noise.
    fitted = analysis.fit(method=method, n_rep=draws, rng=np.random.default_rng([seed, 1]))
    table = fitted.summary().loc[["ACME (treated)", "ADE (control)"]]
    return (
        table.iloc[:, :3]
        .set_axis(["nie", "nde"])
        .set_axis(["estimate", "ci_low", "ci_high"], axis=1)
        .astype(float)
    )


def statsmodels_slopes(data: pd.DataFrame, outcomes: list[str]) -> list[float]:
    """The product of coefficients for each outcome, from two least-squares fits."""
    x = sm.add_constant(data[["t", *names(data)]].astype(float))
    first, x = sm.OLS(data.m, x).fit(), x.assign(m=data.m)
    return [first.params["t"] * sm.OLS(data[name], x).fit().params["m"] for name in outcomes]


def pingouin_bootstrap(data: pd.DataFrame, replicates: int) -> pd.DataFrame:
    return pingouin.mediation_analysis(
        data, x="t", m="m", y="y", covar=names(data), n_boot=replicates, seed=0
    )


def empirical_calibration_means(data: pd.DataFrame) -> dict[str, float]:
    """The four entropy calibrations, with no variance."""
    arms, weights = [data[data.t == arm] for arm in (0, 1)], {}
    for a, b in ((1, 1), (0, 0), (1, 0), (0, 1)):
        columns, target = (names(data), data) if a == b else ([*names(data), "m"], arms[b])
        weights[a, b], _ = empirical_calibration.calibrate(
            arms[a][columns].to_numpy(),
            target[columns].to_numpy(),
            target_weights=None if a == b else weights[b, b],
            objective=empirical_calibration.Objective.ENTROPY,
        )
    return {f"y{a}{b}": w @ arms[a].y for (a, b), w in weights.items()}
