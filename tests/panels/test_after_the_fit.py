"""Impacts, tests, predictions, maps and simulation for panels, against dense formulas."""

import literal_panels as panels
import numpy as np
import pandas as pd
import pytest
from literal_panels import KEYS, N, T, W
from support import assert_same_fit, lattice, told
from test_panel_data import DYNAMIC, LAG, fit, on_map

import spreg_iv as siv
from spreg_iv.linalg import probes

EYE = np.eye(N)
DURBIN = "y ~ W*y + L(y) + W*L(y) + x1 + W*x1 + L(x1) + x2 | fe=unit"


def response(params, long):
    lam, gamma, eta, beta, theta, later = params[:6]
    now = np.linalg.inv(EYE - lam * W - long * (gamma * EYE + eta * W))
    return now @ ((beta + long * later) * EYE + theta * W)


@pytest.mark.parametrize("method", ["2sls", "ml"])
@pytest.mark.parametrize("long", [False, True])
def test_impacts_and_their_errors(method, long):
    result = fit(DURBIN, panels.sample(0.4), method=method)
    params, horizon = result.params.to_numpy(), "long" if long else "short"

    def summaries(values):
        s = response(values, long)
        return np.array([np.trace(s), s.sum() - np.trace(s), s.sum()]) / N

    slopes = np.array([summaries(params + h) - summaries(params - h) for h in 1e-6 * np.eye(7)]).T
    errors = np.sqrt(np.diag(slopes @ result.cov @ slopes.T)) / 2e-6
    table = result.impacts(horizon=horizon)
    assert list(table.index) == ["x1", "x2"]
    np.testing.assert_allclose(table.loc["x1"].iloc[:6], np.r_[summaries(params), errors], 1e-6)
    by_unit = result.impacts("unit", horizon=horizon).loc["x1"]
    np.testing.assert_allclose(by_unit.direct, np.diag(response(params, long)))
    np.testing.assert_allclose(by_unit.total, response(params, long).sum(axis=1))


def test_an_unbalanced_panel_averages_over_its_rows():
    data = panels.sample().query("index % 17 != 3")
    result = fit(LAG, data)
    s = np.linalg.inv(np.eye(len(data)) - result.params["W*y"] * panels.stacked(data, lambda _: W))
    direct = pd.Series(np.diag(s) * result.params["x1"], data.index)
    assert result.impacts().direct["x1"] == pytest.approx(direct.mean())
    np.testing.assert_allclose(
        result.impacts("unit").direct["x1"], direct.groupby(data.unit).mean()
    )


@pytest.mark.parametrize("side", [6, 24])
@pytest.mark.parametrize("eta", [0.1, -0.4])
def test_the_largest_root(side, eta):
    w, truth = lattice(side), {"W*y": 0.2, "L(y)": 0.4, "W*L(y)": eta, "x1": 1}
    data = siv.simulate(DYNAMIC, truth, W=w, periods=5, **KEYS)
    result, values = fit(DYNAMIC, data, W=w), np.linalg.eigvals(w.toarray())
    lam, gamma, eta = result.params.iloc[:3]
    root = np.abs((gamma + eta * values) / (1 - lam * values)).max()
    assert result.diagnostics().statistic["largest_root"] == pytest.approx(root, rel=1e-4)


def test_an_explosive_estimate_has_no_long_run_and_no_correction():
    data = panels.sample(0.8)
    result, text = told(siv.fit, DYNAMIC.replace(" + year", ""), data, W=W, **KEYS)
    assert "never fades" in text
    with pytest.raises(siv.OptionError, match="no long run"):
        result.impacts(horizon="long")
    with pytest.raises(siv.OptionError, match="assumes a stable process"):
        fit(DYNAMIC.replace(" + year", ""), data, method="ml")


def test_the_correction_without_period_effects_and_in_other_units():
    whole = panels.sample(0.4)
    data, formula = whole[N:], "y ~ L(y) + W*L(y) + x1 + W*y | fe=unit"
    expected = panels.dynamic_ml(data.y.to_numpy(), whole.y[:-N], data[["x1"]].to_numpy(), False)
    for scale in (1, 30):
        result = fit(formula, whole.assign(y=scale * whole.y, x1=scale * whole.x1), method="ml")
        np.testing.assert_allclose([result.params, result.std_errors], expected, atol=1e-7)
    assert result.details.uncorrected["L(y)"] < result.params["L(y)"]


def test_the_past_outcome_is_an_instrument_without_being_a_regressor():
    whole, f = panels.sample(0.4), panels.forward(T - 1)
    result = fit("y ~ W*L(y) + x1 | fe=unit", whole, instruments=siv.Lags(1))
    base = np.c_[f @ whole.x1[N:], panels.past_instruments(whole.y[:-N])]
    lagged = np.kron(np.eye(T - 2), W) @ base
    np.testing.assert_allclose(result.matrices().instruments, np.c_[base, lagged], atol=1e-12)
    assert "nan" not in str(result.explain())


def test_traces_are_probed_on_the_units_of_a_large_panel(monkeypatch):
    w = lattice(12)
    data = siv.simulate(LAG, {"W*y": 0.4, "x1": 1, "x2": 1}, W=w, periods=4, **KEYS)
    exact = fit(LAG, data, W=w, method="ml")
    monkeypatch.setattr(probes, "EXACT_UNITS", 200)
    assert_same_fit(fit(LAG, data, W=w, method="ml"), exact)
    monkeypatch.setattr(probes, "EXACT_UNITS", 100)
    assert_same_fit(fit(LAG, data, W=w, method="ml"), exact, 5e-3)


def test_random_effects_by_ml_without_spatial_terms_and_their_ratio_test():
    data = panels.sample()
    plain, lag = (fit(f"y ~ {x}x1 + x2 | re=unit", data, method="ml") for x in ("", "W*y + "))
    theta, x = plain.diagnostics().statistic["theta"], np.c_[np.ones(N * T), data.x1, data.x2]

    def loglik(theta):
        whiten = np.eye(N * T) - theta * panels.P
        squares = np.linalg.lstsq(whiten @ x, whiten @ data.y, rcond=None)[1][0]
        return N * np.log(1 - theta) - N * T / 2 * (np.log(2 * np.pi * squares / (N * T)) + 1)

    assert plain.details.loglik == pytest.approx(loglik(theta))
    assert loglik(theta) > max(loglik(theta - 1e-4), loglik(theta + 1e-4))
    ratio = 2 * (lag.details.loglik - plain.details.loglik)
    assert lag.diagnostics().statistic["lr_lag"] == pytest.approx(ratio)


@pytest.mark.parametrize("method", ["2sls", "ml"])
def test_effects_without_variance_give_the_pooled_fit(method):
    data = panels.sample()
    data[["y", "x1"]] = (panels.Q + 0.01 * panels.P) @ data[["y", "x1"]]
    result = fit("y ~ W*y + x1 | re=unit", data, method=method)
    assert "estimated as zero" in " ".join(result.notes)
    if method == "ml":
        assert_same_fit(result, fit("y ~ W*y + x1", data, method="ml"), 1e-6)


def test_hausman_is_the_test_of_the_units_means():
    data = panels.sample()
    data[["m1", "m2"]] = panels.P @ data[["x1", "x2"]]
    model = "y ~ x1 + x2 + X + C(year) | re=unit"
    row = fit(model, data).diagnostics().loc["hausman"]
    within = fit("y ~ x1 + x2 | fe=unit + year", data, cov="classical", small=True)
    between = siv.fit("y ~ x1 + x2 + X", data.groupby("unit").mean(), cov="classical", small=True)
    names = ["x1", "x2"]
    gap, cov = within.params - between.params[names], within.cov + between.cov.loc[names, names]
    assert (row.statistic, row.df) == (pytest.approx(gap @ np.linalg.solve(cov, gap)), 2)


def test_the_tests_of_the_residuals():
    data = panels.sample()
    result = fit("y ~ x1 + x2", data)
    e, tests = result.resid.to_numpy().reshape(T, N), result.diagnostics().statistic
    pairs = np.corrcoef(e.T)[np.triu_indices(N, 1)]
    assert tests["pesaran_cd"] == pytest.approx(np.sqrt(2 * T / (N * (N - 1))) * pairs.sum())
    ratio = np.sum(e.sum(axis=0) ** 2) / np.sum(e**2)
    assert tests["lm_unit_effects"] == pytest.approx(N * T / (2 * (T - 1)) * (ratio - 1) ** 2)
    for periods in ("| fe=year", "+ C(year)", "| fe=year, weights=w"):
        assert "period effects" in fit(f"y ~ x1 {periods}", data).diagnostics().note["pesaran_cd"]


def test_predicting_the_next_period():
    data = panels.sample(0.4)
    result = fit(DURBIN, data.query("year < 2011"))
    last, new = (data.query(f"year == {year}") for year in (2010, 2011))
    y, x = last.y.to_numpy(), new.x1.to_numpy()
    trend = np.c_[y, W @ y, x, W @ x, last.x1, new.x2] @ result.params.iloc[1:]
    expected = np.linalg.solve(
        EYE - result.params["W*y"] * W, trend + result.fixed_effects()["unit"]
    )
    found = result.predict(panels.shuffled(pd.concat([last, new.assign(y=np.nan)])))
    np.testing.assert_allclose(found[new.index], expected)
    assert found[last.index].isna().all()
    with pytest.raises(siv.DataError, match="Add the rows of the 1 period before"):
        result.predict(new)


def test_predicting_one_period_or_some_units():
    data = panels.sample()
    result, year = fit(LAG, data), data.query("year == 2004")
    np.testing.assert_allclose(result.predict(year), result.predict()[year.index])
    with pytest.warns(siv.SpregIVWarning, match="In year 2004 these rows lack units"):
        result.predict(year[1:])
    with pytest.raises(siv.WeightsError, match="do not have unit 99"):
        result.predict(year.replace({"unit": {3: 99}}))
    with pytest.raises(siv.DataError, match="year has the level 2030"):
        result.predict(year.assign(year=2030))


def test_the_best_prediction_uses_a_units_other_periods():
    data = panels.sample()
    result = fit("y ~ W*y + x1 | re=unit", data)
    measures, hidden = result.diagnostics().statistic, (data.year == 2011).to_numpy()
    spread = np.kron(np.eye(T), np.linalg.inv(EYE - result.params["W*y"] * W))
    cov = (
        spread
        @ (measures["sigma2"] * np.eye(N * T) + T * measures["sigma2_unit"] * panels.P)
        @ spread.T
    )
    mean = result.predict().to_numpy()
    gap = np.linalg.solve(cov[~hidden][:, ~hidden], (data.y - mean)[~hidden])
    found = result.predict(data.assign(y=data.y.mask(hidden)), kind="best")
    np.testing.assert_allclose(found[hidden], mean[hidden] + cov[hidden][:, ~hidden] @ gap)


@pytest.mark.parametrize("rows", ["unit >= 0", "index % 17 != 3"])
def test_a_map_shows_one_period(rows):
    data = on_map(panels.sample().query(rows))
    result, plain = (
        fit(LAG, panels.shuffled(data)),
        fit(LAG, pd.DataFrame(data).drop(columns="geometry")),
    )
    shown, by_unit = data.query("year == 2004"), data.drop_duplicates("unit")[::-1]
    for ax in (
        result.plot("residuals", period=2004),
        plain.plot("residuals", period=2004, geometry=by_unit.reset_index(drop=True)),
        plain.plot("residuals", period=2004, geometry=data.geometry),
    ):
        np.testing.assert_allclose(ax.collections[0].get_array(), result.resid[shown.index])
        corners = [path.vertices.min(axis=0) for path in ax.collections[0].get_paths()]
        np.testing.assert_allclose(corners, shown[["X", "Y"]])
    lag = result.params["W*y"] * panels.stacked(shown, lambda _: W)
    change = np.linalg.inv(np.eye(len(shown)) - lag)[1:, 0] * result.params["x1"]
    ax = result.plot("spillover", variable="x1", unit=0, period=2004)
    np.testing.assert_allclose(ax.collections[0].get_array(), change)
    assert result.plot("links").get_title() == "Links of W, year 2011"
    assert result.plot("moran", period=2004).figure
    with pytest.raises(siv.OptionError, match="year runs from 2000 to 2011"):
        result.plot("fitted", period=1999)


@pytest.mark.parametrize(
    ("formula", "truth"),
    [
        (f"{LAG}, errors=SAR(W)", {"W*y": 0.3, "x1": 1, "x2": -1, "rho": 0.4}),
        ("y ~ W*y + [z ~ i] + x1 | re=unit", {"W*y": 0.3, "z": 1, "x1": 1}),
        (
            "y ~ W*y + L(y) + W*L(y) + L(x1) + [z ~ i] | fe=unit",
            {"W*y": 0.3, "L(y)": 0.4, "W*L(y)": -0.1, "L(x1)": 1, "z": 1},
        ),
    ],
)
def test_simulated_panels_have_their_coefficients(formula, truth):
    w = siv.designs.lattice(20)
    long = panels.shuffled(
        pd.DataFrame({"unit": np.arange(4000) % 400, "year": np.arange(4000) // 400})
    )
    for rows in ({"periods": 10}, {"data": long}):
        data = told(siv.simulate, formula, truth, W=w, **rows, **KEYS)[0]
        table = fit(formula, data, W=w).tidy().set_index("term").loc[list(truth)]
        assert (abs(table.estimate - pd.Series(truth)) < 3.5 * table.std_error).all()
        assert table.std_error.max() < 0.05
    pd.testing.assert_frame_equal(data[["unit", "year"]], long)


def test_the_burn_in_takes_the_first_periods_weights():
    options = {"params": {"W*y": 0.3, "L(y)": 0.4, "W*L(y)": 0, "x1": 1}, "periods": 3, **KEYS}
    frames = (siv.simulate(DYNAMIC, W=x, **options) for x in (W, {1: W, 2: W, 3: W}))
    pd.testing.assert_frame_equal(*frames)


def test_monte_carlo_shows_nickells_bias():
    methods = {"dummies": {"formula": "y ~ L(y) + x + C(unit)"}, "forward": "2sls"}
    options = {"n": 60, "periods": 4, "methods": methods, "replications": 20, **KEYS}
    bias = siv.monte_carlo(
        "y ~ L(y) + x | fe=unit", {"L(y)": 0.5, "x": 1}, **options
    ).table.mean_bias
    assert bias["dummies", "L(y)"] < -0.15 < -0.05 < bias["forward", "L(y)"]


def test_weights_may_still_be_called_time():
    w, truth = siv.designs.lattice(4), {"time*y": 0.3, "x": 1}
    same = siv.simulate("y ~ W*y + x", {"W*y": 0.3, "x": 1}, W=w)
    pd.testing.assert_frame_equal(siv.simulate("y ~ time*y + x", truth, time=w), same)


@pytest.mark.parametrize("effects", ["unit", "year", "unit + year"])
@pytest.mark.parametrize("moments", ["het", "hom", "kp98"])
def test_the_moments_of_one_period_equal_those_of_all_rows(effects, moments):
    data, formula = panels.sample().assign(one=1), f"y ~ W*y + [z ~ i1] + x1 | fe={effects}"
    options = {"M": panels.M, "method": siv.GS2SLS(moments)}
    quick, whole = (
        fit(f"{formula}, errors=SAR(M){x}", data, **options) for x in ("", ", weights=one")
    )
    assert_same_fit(quick, whole)
    assert quick.confidence_set("z").p_value(0.9) == pytest.approx(
        whole.confidence_set("z").p_value(0.9)
    )
