"""The default call on ten samples of the ACIC 2016 data challenge (Dorie et al., 2019), beside LightGBM.

They have 4,802 rows of 58 real covariates, with a simulated treatment and outcome. `causallib` ships them.
There is no mediator, so one of pure noise is added, and `total` is judged against the sample's own effect.
"""

import measure  # isort: skip

import warnings

import numpy as np
import pandas as pd
from causallib.datasets import load_acic16

import boosted_peer
import calmed
from measure import duration, timed

SAMPLES = range(1, 11)


def scores(sample: int) -> dict[str, list[float]]:
    """For each method: its error over the outcome's spread, whether it covers and warns, and its time."""
    covariates, outcomes = load_acic16(sample, raw=True)
    y = outcomes.y1.where(outcomes.z == 1, outcomes.y0)
    data = covariates.assign(t=outcomes.z, y=y, m=np.random.default_rng(sample).normal(size=len(y)))
    roles = {"outcome": "y", "treatment": "t", "mediators": ["m"], "covariates": list(covariates)}
    truth = (outcomes.mu1 - outcomes.mu0).mean()
    found = {}
    for name, options in (("default", {}), ("linear basis", {"basis": "linear", "balance": "soft"})):
        result, time = timed(calmed.mediate, data, **roles, **options, progress=False)
        total = result.effects.loc["total"]
        is_warned = any("proportion" not in text for text in result.warnings)
        found[name] = [
            (total.estimate - truth) / y.std(),
            total.ci_low < truth < total.ci_high,
            is_warned,
            time,
        ]
    effects, time = timed(boosted_peer.mediate, data, **roles)
    estimate, error = effects["total"]
    found["LightGBM"] = [(estimate - truth) / y.std(), abs(estimate - truth) < 1.96 * error, np.nan, time]
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    each = [scores(sample) for sample in SAMPLES]
    rows = []
    for method in each[0]:
        own = pd.DataFrame(
            [one[method] for one in each], columns=["error", "covers", "warned", "time"], dtype=float
        )
        warned = "–" if own.warned.isna().all() else f"{own.warned.sum():.0f}"
        rmse = f"{(own.error**2).mean() ** 0.5:.3f}"
        rows.append([method, rmse, f"{own.covers.sum():.0f}", warned, duration(own.time.median())])
    measure.table("ACIC 2016", ["method", "error", "samples covered", "samples warned", "median time"], rows)
