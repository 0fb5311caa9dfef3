"""What a fitted system hands out, what it remarks on, and what it refuses."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from literal_systems import LAGGED, process
from scipy import stats
from support import lattice, told

import spreg_iv as siv
from spreg_iv.formula import features
from spreg_iv.formula.features import Feature
from spreg_iv.systems import covariance

W = lattice(15)
FILTERED = {name: f"{text} | errors=SAR(W)" for name, text in LAGGED.items()}


@pytest.fixture
def data():
    rng, row = np.random.default_rng(0), np.arange(225)
    extra = {name: rng.normal(size=225) for name in ("z", "noise")}
    frame = process(W)(rng).assign(**extra, g=row % 5, unit=row % 25, t=row // 25, size=1 + row)
    return frame.assign(total=frame.y1 + frame.x3, rest=1 - frame.y1)


def test_labels_and_values_agree(data):
    before = data.copy()
    result = siv.fit_system(dict(reversed(FILTERED.items())), data, W=W, small=True)
    pd.testing.assert_frame_equal(data, before)
    assert result.params.index.names == ["equation", "term"]
    with warnings.catch_warnings(action="error"):
        assert list(result.params["b"].index) == ["Intercept", "W*y2", "y1", "x3", "x4", "rho"]
        assert result.params["a", "x1"] == result.tidy().estimate[10]
        assert result.conf_int().loc[("a", "x1"), "lower"] == result.tidy().conf_low[10]
    np.testing.assert_allclose(result.std_errors**2, np.diag(result.cov))
    np.testing.assert_allclose(result.fitted + result.resid, data[["y2", "y1"]])
    u, rho = result.resid["a"], result.params["a", "rho"]
    np.testing.assert_allclose(result.filtered_resid["a"], u - rho * (W @ u))
    for name, df in (("a", 219), ("b", 220)):
        expected = 2 * stats.t.sf(result.tstats[name].abs(), df)
        np.testing.assert_allclose(result.pvalues[name], expected)
    assert result.wald_test("b:y1 = 0").p_value == pytest.approx(
        result.pvalues["b", "y1"], rel=1e-6, abs=0
    )
    assert result.wald_test("b:x3 = 1").df_denominator == 220
    assert result.wald_test(["b:x3 = a:x1", "a:rho = b:rho"]).df_denominator == 219
    assert (result.method, result.nobs, result.dropped, result.notes) == ("3sls", 225, [], [])
    assert result.formulas == FILTERED
    assert result.weights["W"].n == 225


def test_a_result_cannot_be_changed_and_survives_pickling(data):
    result = siv.fit_system(FILTERED, data, W=W)
    text, impacts = str(result), result.impacts()
    for table in (result.params, result.cov, result.sigma, result.resid):
        table.iloc[:] = 0
    data.loc[:, ["y1", "x1"]] = 0.0
    for same in (result, pickle.loads(pickle.dumps(result))):
        assert str(same) == text
        pd.testing.assert_frame_equal(same.impacts(), impacts)


def test_a_row_missing_anywhere_is_dropped_everywhere(data):
    formulas = {"a": "y1 ~ x1", "b": "y2 ~ x3"}
    data.loc[3, "x1"] = data.loc[8, "y2"] = np.nan
    with pytest.warns(siv.SpregIVWarning, match="Dropped 2 of 225"):
        result = siv.fit_system(formulas, data)
    assert result.dropped == [3, 8]
    pd.testing.assert_frame_equal(result.resid, siv.fit_system(formulas, data.dropna()).resid)
    with pytest.raises(siv.DataError, match="missing"):
        siv.fit_system(formulas, data, missing="raise")


def test_brackets_around_an_outcome_change_nothing(data):
    plain = siv.fit_system(LAGGED, data, W=W)
    formulas = {
        "a": "y1 ~ W*y1 + [y2 + W*y2 ~ x3] + x1 + x2",
        "b": "y2 ~ W*y2 + [y1 ~ x1] + x3 + x4",
    }
    pd.testing.assert_frame_equal(siv.fit_system(formulas, data, W=W).tidy(), plain.tidy())


def test_dummies_may_be_coded_differently_and_the_callers_functions_are_found(data):
    def halved(x):
        return x / 2

    a = siv.fit_system({"a": "y1 ~ C(g) + y2 + x1", "b": "y2 ~ C(g) + y1 + x3"}, data)
    b = siv.fit_system({"a": "y1 ~ 0 + C(g) + y2 + x1", "b": "y2 ~ C(g) + y1 + halved(x3)"}, data)
    assert a.tstats["a", "y2"] == pytest.approx(b.tstats["a", "y2"])


def test_reports_escape_the_users_text(data):
    result = siv.fit_system({"<b>_&": FILTERED["a"], "b": FILTERED["b"]}, data, W=W)
    assert "GS3SLS" in str(result)
    assert "Breusch-Pagan chi2(1)" in result.summary().to_text()
    assert "<b>" not in result._repr_html_() + siv.compare(result).to_html()
    assert r"\textless{}b\textgreater{}\_\&:x1" in result.summary().to_latex()


def test_compare_gives_each_equation_a_column(data):
    system, single = siv.fit_system(LAGGED, data, W=W), siv.fit("y1 ~ x1", data)
    rows = ["method", "nobs", "r2", "instruments", "aic", "breusch_pagan_diagonal"]
    table = siv.compare({"OLS": single, "3SLS": system}, stats=rows, stars=None).to_frame()
    assert list(table.columns) == ["OLS", "3SLS a", "3SLS b"]
    assert list(table.loc["x3"]) == ["", "", f"{system.params['b', 'x3']:.3f}"]
    assert list(table.loc["Method"]) == ["ols", "3sls", "3sls"]
    assert list(table.loc["Outcome"]) == ["y1", "y1", "y2"]
    assert table.loc["breusch_pagan_diagonal", "3SLS a"].endswith("[p <0.001]")
    assert siv.compare(system).plot() is not None
    with pytest.raises(siv.OptionError, match="label repeats"):
        siv.compare({"s a": single, "s": system})


def test_compare_shows_the_impacts_of_the_whole_system(data):
    system = siv.fit_system(LAGGED, data, W=W)
    table = siv.compare(system, impacts=True, stars=None)
    expected = [f"{system.impacts().total[name, 'x3']:.3f}" for name in "ab"]
    assert list(table.to_frame().loc["Total: x3"]) == expected
    assert table.plot(impacts="total") is not None


@pytest.mark.parametrize(
    ("a", "b", "options", "expected"),
    [
        ("y1 ~ y2 + x1 + x2", "y2 ~ x1 + x2 + noise", {}, "Equation a: The first stage is weak"),
        ("y1 ~ x1", "y2 ~ x3", {"cov": siv.Cluster("g")}, "Equations a, b: With only 5 clusters"),
        ("y1 ~ W*y1 + y2 + x1", "y2 ~ x1", {"W": W}, "rests on spatial lags"),
        ("I(y1/size) ~ x1", "y2 ~ size + x3", {}, "Equation b: size is treated as endogenous"),
        ("y1 ~ [y2 ~ x3 + I(2*x3)]", "z ~ x1", {}, "repeat what others hold"),
        ("y1 ~ y2 + x1", "y2 ~ x3", {"instruments": siv.Lags(3)}, "has no effect"),
        ("y1 ~ x1", "y2 ~ x3 + W_y1", {"W": W}, "Equation a: W_y1 seems to be a spatial lag"),
    ],
)
def test_doubts_reach_the_notes(data, a, b, options, expected):
    result, _ = told(siv.fit_system, {"a": a, "b": b}, data.assign(W_y1=W @ data.y1), **options)
    assert sum(expected in text for text in result.notes) == 1


@pytest.mark.parametrize(
    ("a", "b", "options"),
    [
        ("y1 ~ y2 + L(y2) + x1", "y2 ~ y1 + L(y1) + x3", {"time": "index"}),
        ("y1 ~ y2 + L(y2) + x1", "y2 ~ y1 + L(y1) + x3", {"id": "unit", "time": "t"}),
        (f"{LAGGED['a']} | fe=g", f"{LAGGED['b']} | fe=g", {"W": W}),
        ("y1 ~ x1 + x2 | errors=SAR(W)", "y2 ~ x3 + W*x1", {"W": W}),
    ],
)
def test_a_sound_system_gets_no_remark(data, a, b, options):
    assert siv.fit_system({"a": a, "b": b}, data, **options).notes == []


def test_a_warning_stays_one_and_tests_repeat_a_caveat(data):
    with pytest.warns(siv.SpregIVWarning, match="^Equation b: .*rests on a single row") as caught:
        result = siv.fit_system({"a": "y1 ~ x1", "b": "y2 ~ x3 + I(size == 9)"}, data)
    assert caught[0].filename == __file__
    assert "single row" in result.wald_test("a:x1 = b:x3").notes[0]
    assert (
        "\n(1) b: The coefficient of" in siv.compare(pickle.loads(pickle.dumps(result))).to_text()
    )


PANEL = {"id": "unit", "time": "t"}


@pytest.mark.parametrize(
    ("a", "b", "options", "message"),
    [
        ("y1 ~ y2 + x1 + x3", "y2 ~ y1 + x3", {}, "Equation a: Too few instruments"),
        ("y1 ~ 0 + y2", "y2 ~ 0 + y1", {}, "none is identified"),
        ("y1 ~ x1", "y1 ~ x1", {}, "equations a, b are linearly dependent"),
        ("y1 ~ x1", "rest ~ x1", {}, "shares that sum to one"),
        ("y1 ~ x1", "total ~ y1 + x3", {}, "Equation b: total .* identity"),
        ("y1 ~ [z ~ x1]", "y2 ~ z + x3", {}, "Equation b: z is in brackets in another"),
        ("y1 ~ [z ~ x1]", "y2 ~ I(z**2) + x3", {}, "z is in brackets in another"),
        ("y1 ~ [W*z ~ x1]", "y2 ~ W*z", {"W": W}, "z is in brackets in another"),
        ("y1 ~ [z ~ y2]", "y2 ~ x3", {}, "Equation a: y2 cannot be an instrument"),
        ("y1 ~ [z ~ W*y2]", "y2 ~ x3", {"W": W}, "y2 cannot be an instrument"),
        ("y1 ~ [z ~ x1]", "y2 ~ [x2 ~ z]", {}, "z cannot be an instrument"),
        ("MESS(W)*y1 ~ x1", "y2 ~ x3", {"W": W}, "Equation a: .*matrix exponential"),
        ("y1 ~ x1 | errors=MESS(W)", "y2 ~ x3", {"W": W}, "matrix exponential errors"),
        ("y1 ~ x1", "y2 ~ x3 | weights=size", {}, "Equation b: .*observation weights"),
        ("y1 ~ x1 | re=unit", "y2 ~ x3 | re=unit", PANEL, "random effects"),
        ("y1 ~ x1 | fe=g", "y2 ~ x3", {}, "a has fe=g, unlike b"),
        ("y1 ~ x1 | fe=g", "y2 ~ x3 | fe=unit", {}, "same fe="),
        ("y1 ~ L(y2) | fe=unit", "y2 ~ x3 | fe=unit", PANEL, "L.y2. .*Nickell"),
        ("y1 ~ [z ~ L(y2)] | fe=unit", "y2 ~ x3 | fe=unit", PANEL, "Nickell"),
        ("y1 ~ L(y2) + x1", "y2 ~ x3 + C(unit)", PANEL, "Nickell"),
        ("y1 ~ L(y1)", "y2 ~ W*y2 + x3", {"W": W, "time": "index"}, "together with spatial"),
        ("y1 ~ x1", "y2 ~ x3 + I(2*x3)", {}, "Equation b: The regressors are collinear"),
        ("y1 ~ x1", "y2 ~ x33", {}, "x33"),
        ("y1 ~ x1", "y2 x3", {}, "Equation b: A formula needs"),
        ("y1 ~ x1", "y2 ~ W*y2 + x3", {}, "Equation b: .*W"),
        ("y1 ~ x1", "y2 ~ x3", {"metod": "sur"}, "Did you mean method="),
        ("y1 ~ x1", "y2 ~ x3", {"method": "liml"}, "one of 'sur', '2sls', '3sls'"),
        ("y1 ~ x1", "y2 ~ x3", {"small": "no"}, "True or False"),
        ("y1 ~ x1", "y2 ~ x3", {"cov": "bekker"}, "no theory"),
        ("y1 ~ x1", "y2 ~ x3", {"cov": siv.HAC(W, lags=1)}, "needs a panel"),
        ("y1 ~ x1", "y2 ~ x3", {"instruments": siv.Lags()}, "nothing endogenous"),
        ("y1 ~ y2", "y2 ~ x3", {"instruments": "lasso"}, "takes Lags"),
    ],
)
def test_refusals(data, a, b, options, message):
    with pytest.raises(siv.SpregIVError, match=message):
        siv.fit_system({"a": a, "b": b}, data, **options)


@pytest.mark.parametrize("formulas", ["y1 ~ x1", ["y1 ~ x1"], {}, {1: "y1 ~ x1"}, {"a": None}])
def test_formulas_come_as_a_dictionary_of_text(data, formulas):
    with pytest.raises(siv.FormulaError, match="dictionary"):
        siv.fit_system(formulas, data)


def test_a_singular_sigma_does_not_stop_2sls(data):
    result = siv.fit_system({"a": "y1 ~ x1", "b": "rest ~ x1"}, data, method="2sls")
    assert result.params["a", "x1"] == pytest.approx(-result.params["b", "x1"])


def test_rho_cannot_be_tested_without_a_standard_error(data):
    with pytest.raises(siv.OptionError, match="a:rho has no standard error"):
        siv.fit_system(FILTERED, data, W=W, cov="classical").wald_test("a:rho = 0")


def test_an_unlisted_feature_is_refused(data, monkeypatch):
    monkeypatch.setattr(features, "features", lambda _: {Feature.RANDOM: "something new"})
    with pytest.raises(siv.OptionError, match="does not handle something new"):
        siv.fit_system({"a": "y1 ~ x1"}, data)


@pytest.mark.parametrize(
    "formula",
    ["y1 ~ x1 | regimes=g", "y1 ~ (W*y1):C(g) + x1", "y1 ~ (W*y2):x2 + x1", "y1 ~ (W*x1):C(g)"],
)
def test_coefficients_that_vary_by_group_are_refused(data, formula):
    with pytest.raises(siv.SpregIVError, match="^Equation a: "):
        siv.fit_system({"a": formula, "b": "y2 ~ x3 + x4"}, data, W=W)


def test_slices_of_the_weights_give_the_same_covariance(data, monkeypatch):
    formulas = {"a": FILTERED["a"], "b": f"{LAGGED['b']} | errors=SAR(M)"}
    options = {"W": W, "M": lattice(15, queen=True)}
    whole = siv.fit_system(formulas, data, **options)
    monkeypatch.setattr(covariance, "_SLICE_LINKS", 250)
    pd.testing.assert_frame_equal(siv.fit_system(formulas, data, **options).cov, whole.cov)


def test_no_dense_matrix_is_formed():
    w = lattice(100)
    data = process(w)(np.random.default_rng(0))
    tracemalloc.start()
    try:
        result = siv.fit_system(FILTERED, data, W=w)
        total = result.impacts().total["a", "x1"]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < len(data) ** 2
    assert total == pytest.approx(0.7 / (0.7**2 + 0.25), abs=0.1)


def test_an_outcome_does_not_vouch_for_its_variables(data):
    data = data.assign(
        **{name: np.exp(data[x]) for name, x in (("a", "y1"), ("b", "y2"), ("c", "z"))}
    )
    formulas = {
        "w": "np.log(a/b) ~ np.log(b/c) + x1",
        "e": "np.log(b/c) ~ np.log(a/b) + x2",
        "r": "noise ~ np.log(b) + x3",
    }
    result, text = told(siv.fit_system, formulas, data)
    assert set(result.instruments) == {"Intercept", "x1", "x2", "x3"}
    assert "np.log(b) is treated as endogenous" in text
    shares = siv.fit_system({"a": "I(y1/size) ~ x1", "b": "I(y2/size) ~ x2"}, data)
    assert shares.impacts().total["a", "x1"] == pytest.approx(shares.params["a", "x1"])


def test_two_way_clusters_do_not_depend_on_another_outcomes_units(data):
    formulas = {"a": "y1 ~ x1 + x2", "b": "y2 ~ x1 + x3 + x4"}
    options = {"method": "2sls", "cov": siv.Cluster("g", "t")}
    fits = [
        told(siv.fit_system, formulas, data.assign(y2=data.y2 * k), **options) for k in (1, 1e4)
    ]
    assert "not positive definite" in fits[0][1]
    np.testing.assert_allclose(*(result.std_errors["a"] for result, _ in fits))


def test_each_equation_has_its_own_strength_and_other_calls_refuse_a_system(data):
    result = told(siv.fit_system, LAGGED, data, W=W)[0]
    cells = siv.compare(result, stats=["cragg_donald_F"]).to_frame().loc["cragg_donald_F"]
    assert list(cells) == [
        f"{result.diagnostics().statistic[f'cragg_donald_F:{x}']:.3f}" for x in LAGGED
    ]
    for call in (siv.monte_carlo, lambda x: siv.compare_weights([x, x])):
        with pytest.raises(siv.OptionError, match="single equations"):
            call(result)
