"""Time lags go by period."""

import re

import numpy as np
import pandas as pd
import pytest
from support import assert_same_fit

import spreg_iv as siv

PERIODS = {
    "years": np.arange(1900, 1990),
    "every five years": np.arange(90) * 5.0,
    "month ends": pd.date_range("2000-01-31", periods=90, freq="ME"),
    "quarters": pd.period_range("2000Q1", periods=90, freq="Q"),
    "year starts": pd.date_range("1900-01-01", periods=90, freq="YS"),
    "weeks": pd.date_range("2000-01-03", periods=90, freq="7D"),
    "weekdays": pd.bdate_range("2000-01-03", periods=90),
    "days across summer time": pd.date_range("2020-02-01", periods=90, tz="Europe/Paris"),
    "hours": pd.date_range("2020-02-01", periods=90, freq="h"),
    "text": pd.date_range("2000-01-01", periods=90, freq="MS").strftime("%Y-%m-%d"),
}


@pytest.mark.parametrize("kind", PERIODS)
def test_lags_equal_shifts_in_any_row_order(plain, kind):
    shifted = plain.assign(a=plain.y.shift(), b=np.exp(plain.x.shift(2)), c=plain.z.shift())
    expected = siv.fit("y ~ a + b + [z ~ c + i1]", shifted[2:])
    data = plain.assign(t=PERIODS[kind]).sample(frac=1, random_state=0)
    formula = "y ~ L(y) + L(np.exp(x), 2) + [z ~ L(z) + i1]"
    for result in (
        siv.fit(formula, data, time="t"),
        siv.fit(formula, data.set_index("t"), time="t"),
    ):
        assert_same_fit(result, expected)
    assert "2 earlier rows as initial values" in " ".join(str(result).split())


def test_lags_inside_calls_and_of_factors(plain):
    shifted = plain.assign(d=plain.y.diff(), a=plain.y.diff().shift(), b=plain.g.shift())
    result = siv.fit("I(y - L(y)) ~ L(I(y - L(y))) + L(C(g))", plain, time="index")
    assert_same_fit(result, siv.fit("d ~ a + b", shifted[2:]))


def test_a_gap_is_never_bridged(plain):
    with pytest.warns(siv.SpregIVWarning, match=r"L\(y\) \(1 row: 41\)"):
        result = siv.fit("y ~ L(y)", plain.drop(index=40), time="index")
    assert_same_fit(
        result, siv.fit("y ~ a", plain.assign(a=plain.y.shift()).drop(index=[0, 40, 41]))
    )


@pytest.mark.parametrize(
    ("formula", "time", "message"),
    [
        ("y ~ L(y)", "g", "repeats .*for a panel, pass as id="),
        ("y ~ L(y)", "x", "whole numbers, dates or periods"),
        ("y ~ L(y, 200)", "index", "leaves no row"),
        ("y ~ L(np.log(x))", "index", "infinite or undefined"),
        ("y ~ L(poly(x, 2))", "index", "Put L inside"),
    ],
)
def test_mistakes(plain, formula, time, message):
    with pytest.raises(siv.SpregIVError, match=message):
        siv.fit(formula, plain, time=time)


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("freq", ["365D", "13W", "100us"])
def test_evenly_spaced_dates_count_as_their_numbers_do(plain, freq):
    data = plain.assign(t=pd.date_range("2000-01-01", periods=90, freq=freq)).drop(index=40)
    by_date, by_number = (siv.fit("y ~ L(y)", data, time=time) for time in ("t", "index"))
    assert by_date.params.equals(by_number.params)


def test_a_transform_and_its_lag_share_their_scaling(plain):
    scaled, raw = (siv.fit(f, plain, time="index") for f in ("scale(y) ~ L(scale(y))", "y ~ L(y)"))
    assert scaled.params.iloc[1] == pytest.approx(raw.params.iloc[1])


def test_a_ratio_inside_a_lag_is_not_read_as_nesting(plain):
    with pytest.raises(siv.FormulaError, match="For arithmetic"):
        siv.fit("y ~ L(y/x)", plain, time="index")


@pytest.mark.parametrize(
    ("dates", "step"),
    [
        (PERIODS["year starts"], 1),
        (PERIODS["year starts"].date, 1),
        (pd.period_range("1900", periods=90, freq="Y"), 1),
        (pd.date_range("1960-01-01", periods=90, freq="QS"), 1),
        (PERIODS["quarters"], 1),
        (PERIODS["month ends"], 1),
        (PERIODS["weeks"], 7),
    ],
)
def test_dates_as_a_trend_are_refused_with_an_expression_that_works(plain, dates, step):
    data = plain.assign(t=dates)
    with pytest.raises(siv.DataError, match="neither numbers nor text") as caught:
        siv.fit("y ~ x + t", data)
    advice = re.search(r"write (I\(.+\))(?:, which|; for)", str(caught.value))[1]
    counted = siv.fit("y ~ x + t", plain.assign(t=step * np.arange(90)))
    np.testing.assert_allclose(siv.fit(f"y ~ x + {advice}", data).params[1:], counted.params[1:])


@pytest.mark.parametrize(
    "term",
    ["x:t", "L(t)", "I(t**2)", "I(t - 1900)", "np.log(t)", "center(t)", "I(x + (t == 1950))"],
)
def test_dates_are_never_taken_for_numbers(plain, term):
    with pytest.raises(siv.DataError, match=r"I\(t\.dt\.year\)"):
        siv.fit(f"y ~ {term}", plain.assign(t=PERIODS["year starts"]), time="t")


def test_dates_that_are_used_as_dates(plain):
    data = plain.assign(t=PERIODS["year starts"], q=PERIODS["quarters"], k=np.arange(90))
    expected = siv.fit("y ~ I(k >= 50) + I(k % 4 == 3)", data)
    assert_same_fit(siv.fit('y ~ I(t >= "1950") + I((q + 1).dt.quarter == 1)', data), expected)
