"""Time lags go by period."""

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
        ("y ~ L(y)", "g", "repeats .*panels are not supported"),
        ("y ~ L(y)", "x", "whole numbers, dates or periods"),
        ("y ~ L(y, 200)", "index", "leaves no row"),
        ("y ~ L(np.log(x))", "index", "infinite or undefined"),
        ("y ~ L(poly(x, 2))", "index", "Put L inside"),
    ],
)
def test_mistakes(plain, formula, time, message):
    with pytest.raises(siv.SpregIVError, match=message):
        siv.fit(formula, plain, time=time)
