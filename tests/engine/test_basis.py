"""The automatic basis, and terms named by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest

import calmed
from samples import SIMPLE, assert_same, fit, fragile, people


def test_the_default_finds_the_curves_that_a_linear_basis_misses():
    data, truth = calmed.simulate(20_000, design="curved", seed=0)
    auto, linear = (calmed.mediate(data, **SIMPLE, **options) for options in ({}, {"basis": "linear"}))
    assert {"x1^2", "x1*x2"} <= set(auto.basis.covariates)
    assert "m^2" in auto.basis.joint
    assert "m^2" in auto.summary()
    errors = [
        abs(r.effects.estimate["nie"] - truth["nie"]) / r.effects.std_error["nie"] for r in (auto, linear)
    ]
    assert errors[0] < 3 < 6 < errors[1]


@fragile
def test_default_intervals_cover():
    hits = []
    for seed in range(200):
        data, truth = calmed.simulate(600, design="curved", seed=seed)
        effects = calmed.mediate(data, **SIMPLE).effects
        hits.append((effects.ci_low < truth) & (truth < effects.ci_high))
    assert pd.DataFrame(hits).mean().between(0.9, 0.995).all()


def test_the_basis_and_the_passes_are_bounded_however_many_the_rows():
    data, _ = calmed.simulate(400_000, design="binary", seed=2)
    assert len(calmed.mediate(data, **SIMPLE).basis.covariates) <= 3
    bent = calmed.mediate(data.assign(y=data.y + np.abs(data.x1 + data.x2)), **SIMPLE)
    assert 3 < len(bent.basis.covariates) <= 30
    assert bent.n_passes <= 40


@fragile
def test_a_linear_study_seldom_gets_a_further_term():
    bases = [calmed.mediate(calmed.simulate(300, seed=seed).data, **SIMPLE).basis for seed in range(100)]
    assert np.mean([len(basis.covariates + basis.joint) > 3 for basis in bases]) < 0.2


@fragile
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"ordered": True, "weights": "pull"},
        {"population": "treated", "cluster": "school"},
        {"population": "untreated"},
    ],
)
def test_passing_the_basis_back_gives_the_same_fit(options):
    data = people(6000).rename(columns={"age": "age^2 [y]"})
    random = np.random.default_rng(0)
    data["debt"], data["visits"] = np.exp(random.normal(size=len(data))), random.poisson(2, len(data))
    data["score"] += (
        np.log(data.debt) + (data.town == "mill") * data.skill + (data["age^2 [y]"] / 15 - 3) ** 2
    )
    options |= {"covariates": ["age^2 [y]", "debt", "town", "visits"]}
    auto = fit(data, basis="auto", **options)
    assert "asinh(debt)" in auto.basis.covariates
    assert "town[mill]*skill" in auto.basis.joint
    assert_same(fit(data, basis=auto.basis, **options), auto)


def test_a_product_is_found_among_a_hundred_covariates():
    data, _ = calmed.simulate(4000, seed=1)
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(4000, 110))).add_prefix("z")
    data = data.join(noise).assign(y=lambda d: d.y + 0.5 * d.z17 * d.z93)
    assert "z17*z93" in calmed.mediate(data, **SIMPLE | {"covariates": ["x1", "x2", *noise]}).basis.covariates


def test_it_steps_back_from_terms_that_cannot_be_balanced():
    data, _ = calmed.simulate(2000, design="binary", seed=0)
    data["x1"] *= np.where(data.t == 1, 1, 6)
    data["x1"] -= data.groupby("t").x1.transform("mean")
    data["y"] += data.x1**2
    with pytest.raises(calmed.InfeasibleError):
        calmed.mediate(data, **SIMPLE, basis=calmed.Terms("x1^2"))
    with pytest.warns(calmed.CalmedWarning) as caught:
        result = calmed.mediate(data, **SIMPLE, balance="exact")
    assert any(
        "stepped back" in str(warning.message) and "x1^2" in str(warning.message) for warning in caught
    )
    assert result.effects.notna().all().all()


@pytest.mark.parametrize(
    ("kind", "shape"), [("step", lambda x: 1.0 * (x > 52)), ("hinge", lambda x: np.maximum(x - 52, 0) / 3)]
)
def test_a_jump_or_a_kink_is_found_and_read_back(kind, shape):
    data = people(30_000)
    data["score"] += 2 * shape(data.age)
    auto = fit(data, basis="auto")
    (knot,) = (
        float(term[len(kind) + 6 : -1]) for term in auto.basis.covariates if term.startswith(f"{kind}(age, ")
    )
    assert knot == pytest.approx(52, abs=0.3)
    assert_same(fit(data, basis=auto.basis), auto)
    made = fit(data.assign(bend=shape(data.age)), covariates=["age", "debt", "town", "bend"])
    assert_same(fit(data, basis=calmed.Terms(f"{kind}(age, 52)")), made)


@fragile
@pytest.mark.parametrize("variance", ["hc0", "hc3"])
@pytest.mark.parametrize("levels", [12, 520])
def test_a_category_kept_as_codes_is_the_same_as_its_indicators(levels, variance):
    data = people(30 * levels + 2000).assign(
        shop=lambda d: pd.Categorical(d.index % levels), school=lambda d: pd.Categorical(d.school % 10)
    )
    indicators = pd.get_dummies(data[["shop", "school"]], drop_first=True)
    coded = fit(data, covariates=["age", "shop", "school"], variance=variance)
    dense = fit(data.join(indicators), covariates=["age", *indicators], variance=variance)
    assert_same(coded, dense)
    np.testing.assert_allclose(
        *(one.bootstrap(8, seed=0, interval="percentile").draws for one in (coded, dense)), atol=1e-4
    )


def test_named_terms_are_the_same_as_columns_made_by_hand(data):
    named = fit(data, basis=calmed.Terms(covariates=["age**2", "town * age"], joint="age*skill"))
    made = data.assign(
        a=data.age**2,
        b=data.age * (data.town == "bay"),
        c=data.age * (data.town == "hill"),
        d=data.age * data.skill,
    )
    assert_same(
        named, fit(made, covariates=["age", "debt", "town", "a", "b", "c"], mediators=["skill", "hope", "d"])
    )


@fragile
def test_powers_without_interactions(data):
    powers = calmed.Terms(["age^3", "debt^3"], ["skill^3", "hope^3"])
    assert_same(fit(data, basis=calmed.Polynomial(3, interactions=False)), fit(data, basis=powers))


@pytest.mark.parametrize(
    ("basis", "message"),
    [
        (lambda: calmed.Terms("agee^2"), "Did you mean 'age'"),
        (lambda: calmed.Terms("age*skill"), "involves a mediator"),
        (lambda: calmed.Terms(joint="score^2"), "'score' is no covariate"),
        (lambda: calmed.Terms([2]), "as text"),
        (lambda: calmed.Polynomial(0), "degree=0"),
        (lambda: calmed.Polynomial(10**6), "limit is 2,000"),
        (lambda: calmed.Terms("*".join(["age"] * 50_000)), "more than 100 factors"),
        (lambda: calmed.Terms("step(age)"), "cannot be read"),
        (lambda: "cubic", "basis='cubic'"),
    ],
)
def test_a_bad_basis_is_refused(data, basis, message):
    with pytest.raises(calmed.DataError, match=message):
        fit(data, basis=basis())


@pytest.mark.parametrize("seed", range(3))
def test_wild_tails_get_no_high_powers(seed):
    random = np.random.default_rng(seed)
    x, (e, f) = random.standard_t(2, 200_000), random.normal(size=(2, 200_000))
    t = random.logistic(size=len(x)) < 0.5 * np.tanh(x)
    m = 0.5 * t + 0.4 * np.tanh(x) + e
    data = {"x": x, "t": t, "m": m, "y": 0.5 * t + 0.6 * m + np.arctan(x) + f}
    result = calmed.mediate(data, **SIMPLE | {"covariates": "x"})
    assert "asinh(x)^3" in result.basis.covariates
    assert "x^3" not in result.basis.covariates
    nde = result.effects.loc["nde"]
    assert abs(nde.estimate - 0.5) < 3 * nde.std_error < 0.1


@pytest.mark.parametrize("basis", ["auto", "linear", calmed.Terms("age*town")])
@pytest.mark.parametrize("absent", ["bay", "hill", "mi]l`l"])
def test_a_stored_basis_takes_rows_that_lack_a_level(data, basis, absent):
    data["town"] = data.town.replace("mill", "mi]l`l")
    stored = pickle.loads(pickle.dumps(fit(data, basis=basis).basis))
    week = data[data.town != absent]
    np.testing.assert_allclose(
        fit(week, basis=stored).means.estimate, fit(week, basis=basis).means.estimate, atol=0.01
    )
    with pytest.raises(calmed.DataError, match="cannot be read"):
        fit(week, basis=calmed.Terms("town[hil]"))


@pytest.mark.parametrize("options", [{}, {"balance": "soft"}, {"treatment": calmed.Dose("pull", 0.1)}])
def test_nearly_equal_columns_of_a_large_table_give_what_their_difference_does(options):
    """Only the second is replaced by its remainder. The category stays as codes, and has a rare level."""
    data = people(120_000)
    noise = np.random.default_rng(5).normal(size=len(data))
    data["school"] = pd.Categorical(np.where(data.index % 20_011 == 300, 99, data.school % 20))
    data.loc[data.school == 99, "arm"] = [0, 1] * 3
    options = options | {"covariates": ["age", "school", "again"]}
    near = fit(data.assign(again=data.age + 0.02 * noise), **options)
    apart = fit(data.assign(again=noise), **options)
    assert_same(near, apart, 1e-3 if "balance" in options else 1e-6)
    errors = apart.means.std_error
    gaps = near.bootstrap(100, seed=1).draws - apart.bootstrap(100, seed=1).draws
    assert (gaps[errors.index].abs().max() < (0.3 if "balance" in options else 0.01) * errors).all()
