"""Whatever the frame, there are two outcomes: weights that balance, or a CalmedError."""

import warnings

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import calmed

COLUMNS = {
    "normal": lambda random, n: random.normal(size=n),
    "ties": lambda random, n: random.integers(0, 3, n).astype(np.uint8),
    "flag": lambda random, n: random.random(n) < 0.5,
    "rare": lambda random, n: pd.array(random.random(n) < 0.03, "boolean"),
    "constant": lambda random, n: np.full(n, 0.1),
    "half": lambda random, n: random.normal(size=n).astype(np.float16),
    "wild": lambda random, n: random.standard_cauchy(n) ** 3,
    "huge": lambda random, n: random.normal(size=n) * 10.0 ** random.integers(-200, 200),
    "far": lambda random, n: random.integers(0, 1000, n) + 10**12,
    "outlier": lambda random, n: np.append(random.normal(size=n - 1), 1e9),
    "zeros": lambda random, n: np.maximum(random.normal(size=n), 0) ** 3,
    "gaps": lambda random, n: np.where(random.random(n) < 0.1, np.nan, random.normal(size=n)),
    "text": lambda random, n: random.choice(["a", "b", "c"], n, p=[0.6, 0.35, 0.05]),
}
kinds = st.sampled_from(list(COLUMNS))
options = st.fixed_dictionaries(
    {
        "basis": st.sampled_from(
            ["auto", "linear", calmed.Polynomial(2), calmed.Polynomial(4, interactions=False)]
        ),
        "distance": st.sampled_from(["auto", "entropy", "empirical_likelihood", "quadratic", -2, 0.5]),
        "balance": st.sampled_from(["auto", "exact", "soft"]),
        "population": st.sampled_from(["all", "treated", "untreated"]),
        "weights": st.sampled_from([None, "w"]),
        "cluster": st.sampled_from([None, "c"]),
        "ordered": st.booleans(),
    }
)


def check_balance(data, covariates, mediators, result, options):
    weights = result.weights()
    used = data.loc[weights.index]
    base = (used.w if options["weights"] else 1.0) * used.t.isin(
        {"all": [0, 1], "treated": [1], "untreated": [0]}[options["population"]]
    )
    targets = {"y11": base / base.sum(), "y00": base / base.sum(), "y10": weights.y00, "y01": weights.y11}
    is_exact = (result.diagnostics.balance == "exact").all()
    for name in weights.columns[result.means.estimate.notna()]:
        x = pd.get_dummies(used[["y", *covariates, *(mediators if name[1] != name[2] else [])]]).to_numpy(
            float
        )
        x = (x - x.min(axis=0)) / np.where(np.ptp(x, axis=0) > 0, np.ptp(x, axis=0), 1)
        assert abs(weights[name].sum() - 1) < 1e-6
        assert (
            np.abs((weights[name] - targets[name]).to_numpy() @ x[:, 1:]).max(initial=0) < 1e-6
            or not is_exact
        )
        assert np.isfinite(result.means.loc[name]).all()


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 10**6),
    n=st.sampled_from([3, 8, 25, 80, 300, 1000]),
    share=st.sampled_from([0.05, 0.5]),
    outcome=kinds,
    covariates=st.lists(kinds, max_size=3),
    mediators=st.lists(kinds, min_size=1, max_size=2),
    options=options,
)
def test_weights_balance_or_the_error_is_ours(seed, n, share, outcome, covariates, mediators, options):
    random = np.random.default_rng(seed)
    x, m = (
        {f"{stem}{i}": COLUMNS[kind](random, n) for i, kind in enumerate(chosen)}
        for stem, chosen in (("x", covariates), ("m", mediators))
    )
    design = {
        "t": (random.random(n) < share) * 1,
        "w": random.lognormal(size=n),
        "c": random.integers(0, 12, n),
    }
    data = pd.DataFrame(x | m | design | {"y": COLUMNS[outcome](random, n)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", calmed.CalmedWarning)
        try:
            result = calmed.mediate(
                data,
                outcome="y",
                treatment="t",
                mediators=list(m),
                covariates=list(x),
                missing="drop",
                **options,
            )
        except calmed.CalmedError:
            return
        check_balance(data, list(x), list(m), result, options)
        assert result.effects.estimate.notna().all() or result.warnings
        for report in (result, result.bootstrap(8, seed=0, interval="bca"), result.sensitivity()):
            assert "nie" in report.summary()
        gaps = result.balance().query("in_basis").smd_after.abs()
        assert (gaps < (1e-5 if result.to_dict()["balance"] == "exact" else np.inf)).all()
