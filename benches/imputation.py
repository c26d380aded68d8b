"""`impute` beside statsmodels' MICE. Usage: python benches/imputation.py [bias] [coverage] [speed]

bias      one large sample of each study: the pooled effects less those of the rows with no gaps
coverage  many small samples of each
speed     the time of twenty copies, as the columns grow
"""

import measure  # isort: skip

import argparse
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from multiprocessing import Pool

import numpy as np
import pandas as pd
from numpy.random import Generator
from statsmodels.imputation.mice import MICEData

import calmed
from designs import Array

EFFECTS = ["total", "nie", "nde"]
LARGE = 100_000
SMALL = 400
COPIES = 5
PEER_SWEEPS = 5
"""As in R's mice."""

Study = Callable[[Generator, int], tuple[pd.DataFrame, pd.DataFrame, dict[str, object]]]
"""It gives the whole rows, which values are lost, and any further arguments."""


def plain(random: Generator, n: int, confounder: Array, **covariates: Array) -> pd.DataFrame:
    t = 1 * (random.logistic(size=n) < 0.5 * confounder)
    m = 0.5 * t + 0.4 * confounder + random.normal(size=n)
    y = 0.3 * t + (0.5 + 0.2 * t) * m + 0.8 * confounder + random.normal(size=n)
    return pd.DataFrame(covariates | {"t": t, "m": m, "y": y})


def at_random(random: Generator, n: int, **shares: float) -> pd.DataFrame:
    return pd.DataFrame({name: random.random(n) < share for name, share in shares.items()})


def every_column(random: Generator, n: int):
    x, z = random.normal(size=(2, n))
    lost = at_random(random, n, x=0.3, z=0.3, t=0.1, m=0.3, y=0.3)
    return plain(random, n, x + 0.5 * z, x=x, z=z + 0.5 * x), lost, {}


def by_the_outcome(random: Generator, n: int):
    x = random.normal(size=n)
    data = plain(random, n, x, x=x)
    return data, pd.DataFrame({name: random.logistic(size=n) < 0.7 * data.y - 1 for name in "xm"}), {}


def weight_and_bmi(random: Generator, n: int):
    z, height = random.normal([[0], [1.7]], [[1], [0.09]], (2, n))
    bmi = 27 + 4.5 * z
    lost = at_random(random, n, weight=0.3, height=0.05)
    data = plain(random, n, z, height=height, weight=bmi * height**2, bmi=bmi)
    return data, lost.assign(bmi=lost.any(axis=1)), {}


def items_of_a_scale(random: Generator, n: int):
    x = random.normal(size=n)
    data = plain(random, n, x, x=x)
    items = {f"item{j}": data.m + random.normal(size=n) for j in range(5)}
    data = data.assign(**items, m=np.mean(list(items.values()), axis=0))
    lost = at_random(random, n, **dict.fromkeys(items, 0.08)) | (random.random((n, 1)) < 0.2)
    return data, lost.assign(m=lost.any(axis=1)), {"auxiliary": list(items)}


def subsample(random: Generator, n: int):
    x = random.normal(size=n)
    return plain(random, n, x, x=x), at_random(random, n, m=0.85), {}


def rare_outcome(random: Generator, n: int):
    x = random.normal(size=n)
    data = plain(random, n, x, x=x).assign(m=lambda d: 1.0 * (d.m > 0.5))
    data["y"] = 1.0 * (random.logistic(size=n) < -3.5 + 0.5 * data.t + 2 * data.m + x)
    return data, at_random(random, n, x=0.2, m=0.4, y=0.2), {}


def skewed(random: Generator, n: int):
    x = random.normal(size=n)
    data = plain(random, n, x, x=np.exp(x))
    return data.assign(m=np.exp(0.7 * data.m), y=np.exp(0.4 * data.y)), at_random(random, n, x=0.3, m=0.4), {}


def u_shape(random: Generator, n: int):
    x = random.normal(size=n)
    return plain(random, n, 0.7 * (x * x - 1), x=x), at_random(random, n, x=0.4), {}


def product(random: Generator, n: int):
    x, z = random.normal(size=(2, n))
    return plain(random, n, 0.7 * x * z + 0.5 * x, x=x, z=z), at_random(random, n, x=0.3), {}


def sites(random: Generator, n: int, **shares: float):
    count = min(n // 20, 300)
    site = random.integers(count, size=n)
    data = plain(random, n, random.normal(size=count)[site], site=pd.Categorical(site))
    return data, at_random(random, n, **shares or {"m": 0.4, "y": 0.2}), {}


def unknown_sites(random: Generator, n: int):
    return sites(random, n, site=0.25)


def chessboard(random: Generator, n: int, **shares: float):
    a, b = random.uniform(-1, 1, (2, n))
    data = plain(random, n, np.sign(np.sin(4 * a) * np.sin(4 * b)), a=a, b=b)
    return data, at_random(random, n, **shares or {"m": 0.4, "y": 0.3}), {}


def unknown_squares(random: Generator, n: int):
    return chessboard(random, n, a=0.2)


def schools(random: Generator, n: int):
    school = np.arange(n) // 8
    size, trait, chance = random.normal(size=(3, school[-1] + 1))[:, school]
    data = plain(random, n, size, size=size, school=school)
    data = data.assign(m=data.m + 0.5 * trait, y=data.y + trait)
    return data, at_random(random, n, m=0.4, y=0.3).assign(size=chance > 0.7), {"cluster": "school"}


def panel(random: Generator, n: int):
    unit = np.arange(n) // 4
    x = random.normal(size=n)
    data = plain(random, n, 0.5 * x + random.normal(size=unit[-1] + 1)[unit], x=x, unit=unit)
    return data, at_random(random, n, x=0.2, m=0.4, y=0.3), {"within": "unit"}


STUDIES: list[Study] = [
    every_column,
    by_the_outcome,
    weight_and_bmi,
    items_of_a_scale,
    subsample,
    rare_outcome,
    skewed,
    u_shape,
    product,
    sites,
    unknown_sites,
    chessboard,
    unknown_squares,
    schools,
    panel,
]


def drawn(study: Study, n: int, seed: int) -> tuple[pd.DataFrame, pd.DataFrame, dict, list[str]]:
    """Give the whole rows, those with gaps, the arguments of the fit, and the auxiliary columns."""
    data, lost, options = study(np.random.default_rng([n, seed]), n)
    auxiliary = options.pop("auxiliary", [])
    covariates = [name for name in data if name not in (*"tmy", *auxiliary, *options.values())]
    roles = {"outcome": "y", "treatment": "t", "mediators": "m", "covariates": covariates, "threads": 1}
    gaps = data.assign(**{name: data[name].mask(lost[name]) for name in lost})
    return data, gaps.dropna(how="all"), roles | options, auxiliary


def peer_copies(gaps: pd.DataFrame, roles: dict, count: int) -> Iterator[pd.DataFrame]:
    """Each arm is imputed by itself where it is known, and a complete category is one in the formulas."""
    levels = list(gaps.select_dtypes("category"))
    units = [roles[role] for role in ("cluster", "within") if role in roles]
    coded = gaps.drop(columns=units).astype(dict.fromkeys(levels, float))
    arms = [coded] if coded.t.isna().any() else [rows.drop(columns="t") for _, rows in coded.groupby("t")]
    chains = [MICEData(rows.reset_index(drop=True)) for rows in arms]
    for chain in chains:
        terms = {
            name: f"C({name})" if name in levels and gaps[name].notna().all() else name for name in chain.data
        }
        for name in chain._cycle_order:
            chain.set_imputer(name, " + ".join(term for other, term in terms.items() if other != name))
        chain.update_all(PEER_SWEEPS)
    for _ in range(count):
        for chain in chains:
            chain.update_all(PEER_SWEEPS)
        filled = pd.concat(chain.data.set_axis(rows.index) for chain, rows in zip(chains, arms, strict=True))
        yield (
            gaps.assign(**filled).astype(dict.fromkeys(levels, int)).astype(dict.fromkeys(levels, "category"))
        )


def pooled(copies, roles: dict) -> pd.DataFrame:
    return calmed.pool([calmed.mediate(one, **roles) for one in copies]).effects.loc[EFFECTS]


def bias(study: Study, has_peer: bool) -> list[str]:
    warnings.simplefilter("ignore")
    data, gaps, roles, auxiliary = drawn(study, LARGE, 0)
    whole = calmed.mediate(data, **roles).effects.estimate[EFFECTS]
    copies, time = measure.timed(
        calmed.impute, gaps, **roles, auxiliary=auxiliary, imputations=COPIES, seed=0
    )

    def gaps_to_whole(own: Iterable[pd.DataFrame]) -> str:
        found = pooled(own, roles)
        return " ".join(f"{z:+.1f}" for z in (found.estimate - whole) / found.std_error)

    try:
        peer = [gaps_to_whole(peer_copies(gaps, roles, COPIES))] if has_peer else []
    except ValueError:
        peer = ["failed"]
    return [study.__name__, gaps_to_whole(copies), *peer, measure.duration(time)]


def coverage(study: Study, samples: int) -> list[str]:
    """The truth is the mean of the estimates with no gaps, so that only the imputation is judged."""
    warnings.simplefilter("ignore")
    wholes = []
    found = []
    for seed in range(samples):
        data, gaps, roles, auxiliary = drawn(study, SMALL, seed)
        wholes.append(calmed.mediate(data, **roles).effects.estimate[EFFECTS])
        found.append(
            pooled(calmed.impute(gaps, **roles, auxiliary=auxiliary, imputations=COPIES, seed=seed), roles)
        )
    truth = pd.DataFrame(wholes).mean()
    covers = pd.DataFrame([(one.ci_low < truth) & (truth < one.ci_high) for one in found]).mean()
    errors = pd.DataFrame([one.estimate - truth for one in found])
    return [
        study.__name__,
        *(f"{share:.0%}" for share in covers),
        f"{(errors.mean() / errors.std()).abs().max():.2f}",
    ]


def speed() -> Iterator[list[str]]:
    for rows, columns in ((100_000, 20), (10_000, 20), (10_000, 40), (10_000, 80), (10_000, 160)):
        random = np.random.default_rng(0)
        x = random.normal(size=(columns - 3, rows)) + random.normal(size=rows)
        covariates = {f"x{number}": values for number, values in enumerate(x)}
        data = plain(random, rows, x.mean(axis=0), **covariates)
        gaps = data.mask(random.random(data.shape) < 0.1)
        roles = {"outcome": "y", "treatment": "t", "mediators": "m", "covariates": list(covariates)}
        ours = measure.timed(calmed.impute, gaps, **roles, seed=0, progress=False)[1]
        # The peer is timed on one sweep. Twenty copies take it `PEER_SWEEPS` each.
        theirs = 20 * PEER_SWEEPS * measure.timed(MICEData(gaps).update_all, 1)[1]
        yield [
            f"{rows:,} × {columns}",
            measure.duration(ours),
            measure.duration(theirs),
            f"{theirs / ours:.0f}",
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("sections", nargs="*", default=["bias", "coverage", "speed"])
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--no-peer", action="store_true")
    parser.add_argument("--studies", nargs="*")
    arguments = parser.parse_args()
    studies = [one for one in STUDIES if one.__name__ in (arguments.studies or [one.__name__])]
    with Pool() as workers:
        if "bias" in arguments.sections:
            header = ["study", "calmed", *["MICE"] * (not arguments.no_peer), "time"]
            found = workers.imap(partial(bias, has_peer=not arguments.no_peer), studies)
            measure.table("Gaps in total, nie and nde, in standard errors", header, found)
        if "coverage" in arguments.sections:
            found = workers.imap(partial(coverage, samples=arguments.samples), studies)
            measure.table("Coverage", ["study", *EFFECTS, "most bias, in deviations"], found)
    if "speed" in arguments.sections:
        measure.table("Twenty copies", ["rows × columns", "calmed", "MICE", "times as fast"], speed())
