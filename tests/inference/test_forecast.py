"""Responses by period and forecasts, against reference values and literal recursions."""

import literal_panels as panels
import numpy as np
import pandas as pd
import pytest
from columbus_cases import CASES
from scipy.signal import lfilter
from support import told

import spreg_iv as siv

KLEIN = siv.datasets.load("klein")
MODEL = "consump ~ L(consump) + wages + L(wages)"
FUTURE = KLEIN.assign(consump=KLEIN.consump.where(KLEIN.year < 1939))


def klein(formula=MODEL, **options):
    return told(siv.fit, formula, KLEIN[KLEIN.year < 1939], **{"time": "year", **options})[0]


def with_errors(result, function):
    """A function of the coefficients, and its standard errors from complex steps."""
    b = result.params.to_numpy()
    slopes = np.array([function(b + 1e-20j * unit).imag * 1e20 for unit in np.eye(len(b))])
    return function(b).real, np.sqrt(np.diag(slopes.T @ result.cov.to_numpy() @ slopes))


def test_reference_values():
    case, result = CASES["dynamic"], klein(cov="classical")
    table = result.impacts("period", max_order=3).loc["wages"]
    for name, values in case["by_period"].items():
        np.testing.assert_allclose(table[name], values, rtol=1e-5)
    long_run = result.impacts(horizon="long").loc["wages", ["total", "total_se"]]
    np.testing.assert_allclose(long_run, list(case["long_run"]["wages"].values()), rtol=1e-5)
    far = result.impacts("period", max_order=90).iloc[-1]
    np.testing.assert_allclose(far[["cumulative", "cumulative_se"]], long_run)
    table = result.forecast(FUTURE[::-1])[::-1]
    assert list(KLEIN.year[table.index]) == [1939, 1940, 1941]
    for name in ("forecast", "std_error"):
        np.testing.assert_allclose(table[name], case["forecast"][name], rtol=1e-5)
    np.testing.assert_allclose(table.high - table.forecast, 1.959964 * table.std_error, rtol=1e-6)
    assert "cover less often" in str(result.impacts("period"))


@pytest.mark.parametrize("method", ["2sls", "c2sls"])
def test_forecasts_equal_a_literal_recursion(method):
    formula = (
        "np.log(consump) ~ L(np.log(consump)) + L(np.log(consump), 3) + [wages ~ govExp + taxes]"
    )
    result = klein(formula, method=method)

    def path(b):
        y = list(np.log(FUTURE.consump.dropna()))
        for wages in KLEIN.wages[-3:]:
            y.append(b @ [1, y[-1], y[-3], wages])
        return np.array(y[-3:])

    value, error = with_errors(result, path)
    a = result.params.iloc[1]
    noise = (result.resid**2).mean() * np.cumsum([1, a**2, a**4])
    table = result.forecast(FUTURE.tail(6))
    np.testing.assert_allclose(table.forecast, value)
    np.testing.assert_allclose(table.std_error**2, error**2 + noise)
    assert "set from outside" in str(table)


def test_a_pure_autoregression_and_a_static_model_are_forecast():
    pure = klein("consump ~ 0 + L(consump)")
    expected = FUTURE.consump.dropna().iloc[-1] * pure.params.iloc[0] ** np.arange(1, 4)
    np.testing.assert_allclose(pure.forecast(FUTURE).forecast, expected)
    static = klein("consump ~ wages + C(year % 2)")
    later = FUTURE.tail(3).drop(index=FUTURE.index[-2])
    np.testing.assert_allclose(static.forecast(later).forecast, static.predict(later))


def test_each_unit_of_a_pooled_panel_is_forecast_from_its_own_past():
    data = panels.sample(0.4, panels.T + 1)
    result = told(siv.fit, "y ~ L(y) + x1", data, **panels.KEYS)[0]
    first, last = data.unit == data.unit.iloc[0], data.year.max()
    future = data.assign(y=data.y.where(data.year < last - first))
    table = result.forecast(panels.shuffled(future).set_index(["unit", "year"]))
    assert len(table) == data.unit.nunique() + 1
    c, a, b = result.params
    own = data[first].set_index("year")
    step = c + a * own.y[last - 2] + b * own.x1[last - 1]
    expected = [step, c + a * step + b * own.x1[last]]
    np.testing.assert_allclose(table.forecast.loc[data.unit.iloc[0]].sort_index(), expected)
    drawn = result.plot("forecast", data=future, unit=data.unit.iloc[0]).get_lines()[1]
    np.testing.assert_allclose(drawn.get_ydata(), expected)
    with pytest.raises(siv.OptionError, match="unit="):
        result.plot("forecast", data=future)


@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        (MODEL, KLEIN[:0], "no rows"),
        ("consump ~ I(wages - wages.mean())", FUTURE, "other rows"),
        (MODEL, KLEIN, "nothing is left to forecast"),
        (MODEL, FUTURE[FUTURE.year != 1940], "left out before year 1941"),
        (MODEL, FUTURE[FUTURE.year != 1939], "left out before year 1940"),
        (MODEL, FUTURE.assign(wages=KLEIN.wages.where(KLEIN.year != 1941)), "1941.*fill in wages"),
        ("consump ~ L(consump)", FUTURE.tail(3), "Pass the past"),
        ("consump ~ L(consump, 2)", FUTURE.tail(4), "2 periods before"),
        ("consump ~ I(L(consump)**2)", FUTURE, "plain lag"),
        ("consump ~ L(consump) | weights=wages", FUTURE, "variances of their own"),
        ("I(consump - L(consump)) ~ wages", FUTURE, "make it a column"),
    ],
)
def test_forecasts_that_cannot_be_made_are_refused(formula, data, message):
    with pytest.raises(siv.SpregIVError, match=message):
        klein(formula).forecast(data)


def dynamic_panel(formula, data=None, **options):
    data = panels.sample(0.4, panels.T + 1) if data is None else data
    return told(siv.fit, formula, data, **panels.KEYS, **options)[0]


def test_responses_in_a_spatial_panel_equal_a_dense_recursion():
    w = (panels.W > 0) / 4  # Unequal row sums, so that the order of the products matters.
    formula = "y ~ W*y + L(y) + W*L(y) + x1 + M*L(x1) | fe=unit"
    result = dynamic_panel(formula, W=w, M=(panels.M > 0) / 8, method="2sls")
    w, m = (result.weights[name].sparse[: w.shape[0], : w.shape[0]].toarray() for name in "WM")

    def path(b):
        change, found = np.zeros(len(w)), []
        for push in (b[3] * np.ones(len(w)), b[4] * m.sum(axis=1), 0, 0):
            carried = b[1] * change + b[2] * w @ change
            change = np.linalg.solve(np.eye(len(w)) - b[0] * w, push + carried)
            found.append(change.mean())
        return np.r_[found, np.cumsum(found)]

    table = result.impacts("period", max_order=3)
    found = [table[[f"response{x}", f"cumulative{x}"]].T.to_numpy().ravel() for x in ("", "_se")]
    np.testing.assert_allclose(found, with_errors(result, path), rtol=1e-6)
    drawn = result.plot("responses", max_order=3, cumulative=True).get_lines()[1]
    np.testing.assert_allclose(drawn.get_ydata(), table.cumulative)
    with pytest.raises(siv.OptionError, match="without spatial terms"):
        result.forecast(panels.sample())


def test_marginal_responses_and_refusals():
    result = klein("consump ~ L(consump) + np.log(wages) + np.log(L(wages))")
    table = result.impacts("period", max_order=200, marginal=True)
    assert table.response.iloc[0] == pytest.approx(result.impacts(marginal=True).total.wages)
    long_run = result.impacts(marginal=True, horizon="long").total.wages
    assert table.cumulative.iloc[-1] == pytest.approx(long_run)
    holes = panels.sample(0.4, panels.T + 1).iloc[3:]
    for call, message in (
        (lambda: klein("consump ~ wages").impacts("period"), "no time lags"),
        (lambda: klein("consump ~ wages:L(consump)").impacts("period"), "plain lag"),
        (lambda: klein("consump ~ wages", time=None).forecast(FUTURE), "time="),
        (lambda: dynamic_panel("y ~ L(y) + x1 | fe=unit").forecast(holes), "effects"),
        (lambda: dynamic_panel("y ~ W*L(x1)", holes, W=panels.W).impacts("period"), "balanced"),
    ):
        with pytest.raises(siv.OptionError, match=message):
            call()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("length", "targets"), [(50, [0.85, 0.94, 0.93]), (200, [0.92, 0.95, 0.95])]
)
def test_coverage_of_the_long_run_and_of_forecasts(length, targets):
    covered = []
    for seed in range(2000):
        x, e = np.random.default_rng([length, seed]).normal(size=(2, length + 105))
        data = pd.DataFrame({"x": x, "y": lfilter([1], [1, -0.7], 1 + x + e)})[100:]
        result = told(siv.fit, "y ~ L(y) + x", data[:-4], time="index")[0]
        long_run = result.impacts(horizon="long").loc["x"]
        table = result.forecast(data.assign(y=data.y[:-4]))
        inside = data.y[-4:].between(table.low, table.high).to_numpy()
        covered.append([long_run.total_low < 1 / 0.3 < long_run.total_high, *inside[[0, 3]]])
    print(length, np.mean(covered, axis=0))
    np.testing.assert_allclose(np.mean(covered, axis=0), targets, atol=0.024)


def serial_sample(length, seed):
    """Six instruments, and errors that follow an autoregression, as everything else does."""
    columns = lfilter(
        [0.75**0.5], [1, -0.5], np.random.default_rng(seed).normal(size=(9, length + 50))
    )
    x, u, v, *instruments = columns[:, 50:]
    z = 0.3 * sum(instruments) + 0.6 * u + 0.8 * v
    named = {f"i{j}": values for j, values in enumerate(instruments)}
    return pd.DataFrame({"y": 1 + x + z + u, "x": x, "z": z, **named})


def test_the_jackknife_takes_newey_west_only_without_endogenous_lags():
    data, options = serial_sample(100, 0), {"time": "index", "method": "jackknife"}
    result = told(siv.fit, 'y ~ x + [z ~ columns("i*")]', data, cov=siv.NeweyWest(3), **options)[0]
    arrays = result.matrices()
    hat = arrays.instruments @ np.linalg.lstsq(arrays.instruments, arrays.regressors, rcond=None)[0]
    scores = np.linalg.pinv(hat) * result.resid.to_numpy()
    kernel = np.maximum(1 - np.abs(np.subtract.outer(*[np.arange(100)] * 2)) / 4, 0)
    np.testing.assert_allclose(result.cov, scores @ kernel @ scores.T)
    with pytest.raises(siv.OptionError, match="no valid instrument"):
        siv.fit("y ~ L(y) + x", data, cov=siv.NeweyWest(3), **options)


@pytest.mark.slow
@pytest.mark.parametrize(("length", "lags"), [(100, 4), (400, 8)])
def test_the_jackknife_with_newey_west_covers_as_2sls_does(length, lags):
    cov, covered = siv.NeweyWest(lags), []
    for seed in range(2000):
        data, row = serial_sample(length, [length, seed]), []
        for method, kind in (("jackknife", cov), ("2sls", cov), ("jackknife", "robust")):
            options = {"time": "index", "method": method, "cov": kind}
            ends = told(siv.fit, 'y ~ x + [z ~ columns("i*")]', data, **options)[0].conf_int()
            row.append(ends.lower.z < 1 < ends.upper.z)
        covered.append(row)
    jackknife, two_stage, white = np.mean(covered, axis=0)
    print(length, jackknife, two_stage, white)
    assert jackknife > max(two_stage - 0.015, white)
