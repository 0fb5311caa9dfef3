import itertools

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import lattice

import spreg_iv as siv
from spreg_iv import designs

W, M = designs.lattice(100), designs.circle(10_000, 2)
FAMILIES = {
    "linear": (
        "np.log(y) ~ x + C(g)",
        {"Intercept": 1, "x": 1, "C(g)[T.1]": 2, "C(g)[T.2]": -1},
        {},
    ),
    "instruments": (
        "y ~ x + [a + b + a:x ~ i + j + k + i:x]",
        {"x": 1, "a": 2, "b": -1, "a:x": 0.5},
        {},
    ),
    "two lags": (
        "y ~ W*y + M*y + x + W*x",
        {"W*y": 0.3, "M*y": 0.4, "x": 1, "W*x": 1},
        {"W": W, "M": M},
    ),
    "SARAR": (
        "y ~ W*y + x + [z ~ i] | errors=SAR(M)",
        {"W*y": 0.4, "x": 1, "z": 1, "rho": 0.5},
        {"W": W, "M": M},
    ),
    "MESS": ("MESS(W)*y ~ x + W*x + [z ~ i]", {"alpha": -0.7, "x": 1, "W*x": 1, "z": 1}, {"W": W}),
    "dynamic": (
        "y ~ L(y) + L(y, 2) + L(x) + [p ~ L(p) + i]",
        {"L(y)": 0.5, "L(y, 2)": 0.2, "L(x)": 1, "p": -1},
        {},
    ),
}


@pytest.mark.parametrize("errors", ["normal", "skewed", "heavy", "heteroskedastic"])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_large_sample_recovers_the_truth(family, errors):
    formula, truth, weights = FAMILIES[family]
    data = siv.simulate(formula, truth, n=10_000, errors=errors, **weights)
    result = siv.fit(formula, data, time="time" if "time" in data else None, **weights)
    expected = pd.Series(truth).reindex(result.params.index, fill_value=0)
    assert result.nobs == 10_000
    assert ((result.params - expected).abs() < 4 * result.std_errors).all()
    assert (result.std_errors < 0.06).all()


def test_the_options_mean_what_they_say():
    options = {"n": 100_000, "sigma": 2, "strength": 0.2, "correlation": -0.7}
    data = siv.simulate("y ~ x + [z ~ i + j]", {"x": 1, "z": 0}, **options)
    first = siv.fit("z ~ i + j", data)
    assert 1 - first.resid.var() / data.z.var() == pytest.approx(0.2, abs=0.01)
    assert first.resid.corr(data.y - data.x) == pytest.approx(-0.7, abs=0.01)
    for errors in ("normal", "skewed", "heavy", "heteroskedastic"):
        data = siv.simulate("y ~ x", {"x": 0}, n=100_000, sigma=2, errors=errors)
        assert data.y.std() == pytest.approx(2, rel=0.03)
        assert (stats.skew(data.y) > 1) == (errors == "skewed")
        assert (stats.kurtosis(data.y) > 1) == (errors != "normal")
        assert ((data.y**2).corr(data.x**2) > 0.2) == (errors == "heteroskedastic")


def test_fixed_data_and_recipes(columbus):
    before = columbus.copy()
    data = siv.simulate(
        "y ~ W*y + INC", {"W*y": 0.5, "INC": 1}, data=columbus, W="queen", sigma=1e-6
    )
    pd.testing.assert_frame_equal(columbus, before)
    assert data.geometry.equals(columbus.geometry)
    assert siv.fit("y ~ W*y + INC", data, W="queen").params.tolist() == pytest.approx(
        [0, 0.5, 1], abs=1e-4
    )


def test_layouts():
    for queen in (False, True):
        np.testing.assert_allclose(
            designs.lattice(4, queen=queen).sparse.toarray(), lattice(4, queen).toarray()
        )
    assert designs.lattice(2, 3, normalize=None).sparse.toarray()[0].tolist() == [0, 1, 0, 1, 0, 0]
    assert designs.circle(6, 2).sparse.toarray()[0].tolist() == [0, 0.25, 0.25, 0, 0.25, 0.25]
    assert designs.groups([2, 3]).links == 8
    assert designs.random_polygons(200).area.sum() == pytest.approx(100**2)
    assert 5 < designs.random_map(200).links / 200 < 6


@pytest.mark.parametrize(
    "name", ["gupta", "jin_lee_2015", "jin_lee_2018", "phillips_liu_evans", "shen_xia"]
)
def test_the_papers_designs_fit_their_formulas(name):
    scenario = getattr(designs, name)()
    assert siv.simulate(scenario, seed=1).equals(siv.simulate(scenario, seed=1))
    table = siv.monte_carlo(scenario, replications=20).table
    assert (table.median_bias[table.truth.notna()].abs() < 0.4).all()
    assert table.truth.count() == len(scenario.truth)


@pytest.mark.parametrize(
    ("formula", "params", "options", "message"),
    [
        ("y ~ W*y + x", {"W*y": 1.2, "x": 1}, {}, r"W\*y is 1.2.*explosive"),
        ("y ~ x | errors=SAR(W)", {"rho": -1.5, "x": 1}, {}, "rho is -1.5.*explosive"),
        ("y ~ L(y) + L(y, 2)", {"L(y)": 0.7, "L(y,2)": 0.4}, {}, "root of modulus 1.07"),
        ("y ~ [z ~ i]", {"z": 1}, {"correlation": 1.5}, "between -1 and 1"),
        ("y ~ [z ~ i]", {"z": 1}, {"strength": 10}, "share of variance"),
        ("y ~ x", {"x": 1, "w": 2}, {}, "no coefficient w"),
        ("y ~ x + v", {"x": 1}, {}, "true value for v"),
        ("y ~ x", [1], {}, "by name"),
        ("y ~ x", {"x": 1}, {"n": None}, "number of rows"),
        ("y ~ x", {"x": 1}, {"sigmaa": 2}, "Did you mean sigma="),
        ("y ~ W*x", {"W*x": 1}, {"n": 30}, "n is 30.*25 units"),
        ("y ~ [I(z**2) ~ i]", {}, {}, "stand plainly"),
        ("I(y**2) ~ x", {}, {}, "name or its log"),
        ("MESS(W)*y ~ x", {"x": 1, "alpha": -1000}, {}, "too large"),
        ("y ~ L(y)", {"L(y)": 0.5}, {"data": {"time": [2, 1, 0]}, "n": None}, "in order"),
        ("y ~ L(y):x", {"L(y):x": 0.1}, {}, "linear dynamics"),
    ],
)
def test_impossible_parameters(formula, params, options, message):
    weights = {"W": designs.lattice(5)} if "W" in formula else {}
    with pytest.raises(siv.SpregIVError, match=message):
        siv.simulate(formula, params, **{"n": 25} | options, **weights)


def experiment(**options):
    methods = {"OLS": {"formula": "y ~ x + z"}, "GS2SLS": None}
    truth = {"W*y": 0.3, "x": 1, "z": 0, "rho": 0.2}
    options = {"replications": 50, "methods": methods, "W": designs.lattice(8)} | options
    return siv.monte_carlo("y ~ W*y + x + [z ~ i] | errors=SAR(W)", truth, **options)


def test_the_table_follows_from_the_estimates():
    run = experiment(replications=200, record=lambda result: {"n": result.nobs})
    rows = run.estimates.query("method == 'GS2SLS' and term == 'x'")
    row, error = run.table.loc["GS2SLS", "x"], rows.estimate - 1
    covered = (error.abs() < 1.959964 * rows.std_error).mean()
    expected = [
        error.mean(),
        error.median(),
        (error**2).mean() ** 0.5,
        np.ptp(error.quantile([0.1, 0.9])),
        covered,
    ]
    assert row[
        ["mean_bias", "median_bias", "rmse", "spread", "coverage"]
    ].tolist() == pytest.approx(expected)
    assert row.mean_bias_se == pytest.approx(error.std() / 200**0.5, rel=0.2)
    assert run.table.rejection["OLS", "z"] > 0.5 > run.table.rejection["GS2SLS", "z"]
    assert run.records.n.tolist() == [64] * 400
    assert f"{row.rmse:.3f}" in str(run)
    assert [ax.get_title() for ax in run.plot()] == ["W*y", "x", "z", "rho"]


def test_workers_do_not_change_the_table():
    from dask.distributed import Client, LocalCluster

    expected = experiment().table
    pd.testing.assert_frame_equal(experiment(n_jobs=2).table, expected, check_exact=True)
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        LocalCluster(
            host="127.0.0.1", scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **options
        ) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        pd.testing.assert_frame_equal(experiment().table, expected, check_exact=True)
    assert not experiment(seed=1).table.equals(expected)


def test_the_median_absolute_error_and_the_mean_standard_error():
    methods = {"wider": {"formula": "y ~ x + I(x**2)"}}
    run = siv.monte_carlo("y ~ x", {"x": 2}, n=30, methods=methods, replications=60)
    rows, table = run.estimates.set_index("term"), run.table.loc["wider"]
    assert table.median_abs_error["x"] == pytest.approx((rows.estimate["x"] - 2).abs().median())
    for term in table.index:
        assert table.mean_std_error[term] == pytest.approx(rows.std_error[term].mean())
    assert table.mean_std_error_se["x"] == pytest.approx(rows.std_error["x"].sem(), rel=0.2)
    assert np.isnan(table.median_abs_error.iloc[-1])  # The square has no true value.


def test_failed_fits_are_counted_and_shown():
    def draw(rng):
        return pd.DataFrame({"y": rng.normal(size=8), "x": rng.binomial(1, 0.1, 8)})

    with pytest.warns(siv.SpregIVWarning, match="fits failed"):
        run = siv.monte_carlo(siv.Scenario("y ~ x", {"x": 0}, draw), replications=40)
    row = run.table.loc["ols", "x"]
    assert 0 < row.failed == len(run.failures) == 40 - row.fits
    assert "x is zero in every row" in " ".join(str(run).split())


def test_an_interrupt_keeps_what_is_done():
    calls = []

    def impatient(result):
        calls.append(result)
        if len(calls) > 90:
            raise KeyboardInterrupt
        return {}

    with pytest.warns(siv.SpregIVWarning, match="first 45 of 50"):
        run = experiment(record=impatient)
    pd.testing.assert_frame_equal(run.table, experiment(replications=45).table)


def test_mistakes_show_before_the_run():
    with pytest.raises(siv.OptionError, match="no method 'best'"):
        experiment(methods=["best"])
    with pytest.raises(siv.OptionError, match="fixes its own process"):
        siv.monte_carlo(designs.gupta(), n=50)


def test_a_method_may_use_other_weights_than_the_true_ones():
    methods = {"right": {}, "wrong": {"W": designs.circle(100, 9)}}
    options = {"W": designs.lattice(10), "methods": methods, "replications": 40}
    rmse = siv.monte_carlo("y ~ W*y + x", {"W*y": 0.6, "x": 2}, **options).table.rmse
    assert rmse["wrong", "W*y"] > 2 * rmse["right", "W*y"]


def test_a_failing_record_does_not_select_the_table():
    def refuse(result):
        raise siv.OptionError("no impacts")

    with pytest.warns(siv.SpregIVWarning, match="record= failed for 100 fits"):
        run = experiment(record=refuse)
    pd.testing.assert_frame_equal(run.table, experiment().table)


def test_transforms_and_constants_mean_the_same_in_simulate_and_fit():
    k, formula = 2, "y ~ L(y) + poly(x, 1) + I(v**k)"  # noqa: F841
    truth = {"L(y)": 0.5, "poly(x, 1)[1]": 1, "I(v**k)": 3}
    data = siv.simulate(formula, truth, n=50, sigma=1e-6)
    assert siv.fit(formula, data, time="time").params.tolist() == pytest.approx(
        [0, 0.5, 1, 3], abs=1e-4
    )


def test_the_callers_numbers_are_constants_but_never_categories():
    c, g = np.int64(2), 0  # noqa: F841
    truth = {"I(x * c)": 1, "C(g)[T.1]": 0, "C(g)[T.2]": 0}
    data = siv.simulate("y ~ I(x * c) + C(g)", truth, n=30, sigma=1e-9)
    np.testing.assert_allclose(data.y, 2 * data.x, atol=1e-7)


def test_a_term_outside_the_truth_keeps_its_rejection_rate():
    methods = {"lag": {"formula": "y ~ W*y + x"}}
    run = siv.monte_carlo(
        "y ~ x", {"x": 1}, W=siv.designs.lattice(7), methods=methods, replications=40
    )
    row, fits = run.table.loc["lag", "W*y"], run.estimates.query("term == 'W*y'")
    assert row.rejection == np.mean(fits.p_value < 0.05)
    assert row.sd == pytest.approx(fits.estimate.std(ddof=0))
    assert row[["truth", "mean_bias", "rmse", "coverage"]].isna().all()


def test_a_coefficient_that_the_lasso_removed_is_not_rejected():
    truth = {"alpha": -0.2, "x": 1, "W*x": 0, "z": 0}
    options = {"W": siv.designs.lattice(12), "methods": "aglasso", "replications": 10}
    run = siv.monte_carlo("MESS(W)*y ~ x + W*x + [z ~ i]", truth, **options)
    removed = np.mean(run.estimates.query("term == 'z'").estimate == 0)
    row = run.table.loc["aglasso", "z"]
    assert row.coverage >= removed > 0.5
    assert row.rejection <= 1 - removed + 1e-12


def test_mistakes_in_the_call_are_named():
    with pytest.raises(siv.WeightsError, match="W="):
        siv.simulate("y ~ W*y + x", {"W*y": 0.5, "x": 1}, n=20)
    with pytest.raises(siv.DataError, match="missing values in x"):
        siv.simulate("y ~ x", {"x": 1}, data={"x": [1, np.nan, 2]})
    with pytest.warns(siv.SpregIVWarning, match="strength= has no effect"):
        siv.simulate("y ~ [z ~ L(z)]", {"z": 1}, n=20, strength=0.9)
    for option, text in (("record", "takes a function"), ("cov", "belongs to a method")):
        with pytest.raises(siv.OptionError, match=text):
            siv.monte_carlo("y ~ x", {"x": 1}, n=20, **{option: "robust"})


def test_fixed_data_are_matched_to_the_weights_by_id(columbus):
    rows = columbus[["NEIG", "INC", "geometry"]].sample(frac=1, random_state=0)
    w, model = (
        siv.make_weights("queen", columbus, id="NEIG"),
        ("y ~ W*y + INC", {"W*y": 0.5, "INC": 1}),
    )
    by_id = siv.simulate(*model, data=rows, W=w, id="NEIG")
    np.testing.assert_allclose(by_id.y, siv.simulate(*model, data=rows, W="queen").y)
    methods = {"own": None, "given": {"W": w}}
    run = siv.monte_carlo(*model, data=rows, W=w, id="NEIG", methods=methods, replications=3)
    pd.testing.assert_frame_equal(run.table.loc["own"], run.table.loc["given"])


def short_run(draw=None, **options):
    def plain_draw(rng):
        return pd.DataFrame(rng.normal(size=(12, 2)), columns=["y", "x"])

    scenario = siv.Scenario("y ~ x", {"x": 0}, lambda rng: (draw or plain_draw)(rng))
    return siv.monte_carlo(scenario, replications=45, **options)


@pytest.mark.parametrize(
    ("spoil", "message"), [(lambda: {}["k"], "KeyError"), (lambda: None, "values by name")]
)
def test_a_record_that_fails_now_and_then_loses_nothing_else(spoil, message):
    def record(result):
        return {"slope": result.params["x"]} if result.params["x"] < 0.3 else spoil()

    with pytest.warns(siv.SpregIVWarning, match=f"record= failed.*{message}"):
        run = short_run(record=record)
    pd.testing.assert_frame_equal(run.table, short_run().table)
    slopes = run.estimates.query("term == 'x'").estimate
    np.testing.assert_array_equal(run.records.slope, slopes.where(slopes < 0.3))


def test_a_record_that_never_has_names_is_a_mistake():
    with pytest.raises(siv.OptionError, match="values by name"):
        short_run(record=lambda result: result.nobs)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [(lambda: 1 / 0, "could not be drawn. ZeroDivisionError"), (lambda: None, "Error")],
)
def test_any_exception_in_a_draw_or_a_fit_is_one_failure(spoil, message):
    calls = itertools.count()

    def draw(rng):
        frame = pd.DataFrame(rng.normal(size=(12, 2)), columns=["y", "x"])
        return spoil() if next(calls) == 30 else frame

    with pytest.warns(siv.SpregIVWarning, match=f"1 fits failed.*{message}"):
        run = short_run(draw)
    (lost,) = run.failures.replication
    others = short_run().estimates.query(f"replication != {lost}").reset_index(drop=True)
    pd.testing.assert_frame_equal(run.estimates, others)


def test_the_loss_of_a_worker_keeps_what_is_done(monkeypatch):
    def one_batch(job, batches, n_jobs):
        yield job(batches[0])
        raise OSError("the worker is gone")

    expected = short_run().estimates.query("replication < 20")
    monkeypatch.setattr("spreg_iv.simulation.experiment.run_batches", one_batch)
    with pytest.warns(siv.SpregIVWarning, match="worker is gone.*first 20 of 45"):
        pd.testing.assert_frame_equal(short_run().estimates, expected)


@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_other_backends_give_the_same_run(backend):
    options = {"record": lambda result: {"slope": result.params["x"]}}
    with joblib.parallel_config(backend=backend, n_jobs=2):
        run = short_run(**options)
    expected = short_run(**options)
    pd.testing.assert_frame_equal(run.table, expected.table)
    pd.testing.assert_frame_equal(run.records, expected.records)
