"""Censored times, against SciPy's Kaplan–Meier curve, Greenwood's formula and the uncensored data."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import calmed
from samples import assert_same, fit, fragile, people

RISK, TIME = (calmed.Survival("years", "died", 4, measure) for measure in ("risk", "rmst"))


def followed(n, dependence=0):
    """Times are rounded up to quarters, so events and losses tie."""
    data, random = people(n), np.random.default_rng(1)
    life = np.ceil(random.exponential(24 * np.exp(0.3 * data.arm + 0.5 * data.skill))) / 4
    lost = np.ceil(random.exponential(40 * np.exp(dependence * data.skill))) / 4
    return data.assign(life=life, years=np.minimum(life, lost), died=life <= lost)


@fragile
def test_with_no_covariates_it_is_kaplan_and_meiers():
    data = followed(800)
    risk, time = (fit(data, outcome=one, covariates=None, variance="hc0").means for one in (RISK, TIME))
    for arm, rows in data.groupby("arm"):
        curve = scipy.stats.ecdf(scipy.stats.CensoredData.right_censored(rows.years, ~rows.died)).sf
        name, times = f"y{arm}{arm}", np.unique(rows.years[rows.years <= 4])
        events = np.array([(rows.died & (rows.years == one)).sum() for one in times])
        at_risk = np.array([(rows.years >= one).sum() for one in times])
        greenwood = curve.evaluate(4) * np.sqrt((events / (at_risk * (at_risk - events))).sum())
        np.testing.assert_allclose(risk.loc[name].iloc[:2], [1 - curve.evaluate(4), greenwood])
        assert time.estimate[name] == pytest.approx(curve.evaluate(np.arange(0, 4, 0.25)).sum() / 4)


@pytest.mark.parametrize(
    ("outcome", "plain"), [(RISK, lambda d: d.life <= 4), (TIME, lambda d: d.life.clip(upper=4))]
)
def test_it_recovers_the_uncensored_effects(outcome, plain):
    data = followed(80_000).assign(score=plain)
    want, got = fit(data), fit(data, outcome=outcome)
    assert ((got.effects.estimate - want.effects.estimate).abs() < 1.5 * got.effects.std_error).all()
    assert_same(fit(data.assign(years=data.life, died=True), outcome=outcome), want)


@fragile
def test_whole_weights_and_counts_are_copies_of_rows():
    data = followed(1500).assign(pull=lambda d: d.pull.round())
    copies = fit(data.loc[data.index.repeat(data.pull)], outcome=TIME)
    np.testing.assert_allclose(fit(data, outcome=TIME, weights="pull").means.estimate, copies.means.estimate)
    assert_same(fit(data, outcome=TIME, counts="pull"), copies)


def test_a_stream_gives_the_same(elsewhere):
    data, options = followed(3000), {"outcome": RISK, "basis": "auto", "cluster": "school", "weights": "pull"}
    there, here = fit(elsewhere(data), **options), fit(data, **options)
    assert_same(there, here)
    np.testing.assert_allclose(there.bootstrap(1000, seed=0).means.std_error, here.means.std_error, rtol=0.15)


def test_events_may_be_words_and_times_durations():
    data = followed(1500)
    worded = data.assign(
        died=np.where(data.died, "Dead", "alive"), years=pd.to_timedelta(data.years, unit="D")
    )
    assert_same(fit(worded, outcome=RISK), fit(data, outcome=RISK))


def test_censoring_that_is_called_independent_and_is_not_is_warned_of():
    outcome = dataclasses.replace(RISK, censoring="independent")
    with pytest.warns(calmed.CalmedWarning, match=r"Censoring depends on 'skill' \(p < 0.0001"):
        result = fit(followed(3000, dependence=0.5), outcome=outcome)
    with pytest.warns(calmed.CalmedWarning, match="Censoring depends on 'skill'"):
        result.controlled({"hope": 0})


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            lambda d: d.assign(years=d.years.clip(upper=3 + 9 * d.arm)),
            {},
            "past the follow-up of the control arm",
        ),
        (lambda d: d.assign(years=d.years - 1), {}, "'years' are negative"),
        (lambda d: d.assign(died=d.died + 1), {}, "'died' runs from 1 to 2.*ambiguous"),
        (lambda d: d.assign(died=d.died * (1 + d.arm)), {}, "ambiguous"),
        (lambda d: d.assign(died=False), {}, "nobody"),
        (
            lambda d: d.assign(years=d.years.mask(d.index == 3)),
            {"missing": "weight"},
            "does not apply to a Survival",
        ),
    ],
)
def test_times_that_cannot_be_read_are_refused(change, options, message):
    with pytest.raises(calmed.DataError, match=message):
        fit(change(followed(500)), outcome=RISK, **options)
