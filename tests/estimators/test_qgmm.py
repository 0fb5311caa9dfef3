"""QGMM, HFUL, the QLR set and the measures of strength, against dense reference values."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import assert_same_fit, lattice, reference, reference_weights, spatial_sample, told
from weak_designs import design, lettered

import spreg_iv as siv
from spreg_iv.estimators.qgmm import powers
from spreg_iv.instruments import strength

DATA, EXPECTED = reference("robust")
WEIGHTS = {name: reference_weights("robust", f"weights_{name.lower()}.csv") for name in "WM"}
SARAR, _, LAG, BARE, _, PLAIN = (case["formula"] for case in EXPECTED["qgmm"])


def call(formula, data=DATA, **options):
    used = {
        name: w for name, w in WEIGHTS.items() if f"{name}*" in formula or f"({name})" in formula
    }
    return told(siv.fit, formula, data, **{"id": "id", "method": "qgmm", **used, **options})


def fit(formula, data=DATA, **options):
    return call(formula, data, **options)[0]


def restricted(found, value):
    test = found._hypothesis
    return test, test._restricted(test._inner(np.array([[value]]))[0])[0][0]


@pytest.mark.parametrize("case", EXPECTED["qgmm"], ids=lambda case: case["formula"])
def test_reference_values(case):
    result = fit(case["formula"])
    assert result.params.to_dict() == pytest.approx(case["params"], abs=1e-6)
    assert result.std_errors.to_dict() == pytest.approx(case["se"], rel=1e-5)
    assert result.details.objective == pytest.approx(case["objective"])
    assert (len(result.instruments), result.details.moment_matrices) == (
        case["instruments"],
        case["moment_matrices"],
    )
    for item in case["qlr"]:
        found = fit(case["formula"], method=None).confidence_set(item["name"], "qlr", draws=19)
        test, theta = restricted(found, item["value"])
        copies = test.copies(theta)
        assert found.statistic(item["value"]) == pytest.approx(item["statistic"], abs=1e-6)
        np.testing.assert_allclose(copies[:2], item["copies"], atol=1e-6)
        assert found.p_value(item["value"]) == (1 + np.sum(copies >= item["statistic"])) / 20


def test_hful_and_the_measures_of_strength():
    case = EXPECTED["hful"]
    result = fit(case["formula"], method="hful")
    assert result.details.alpha == pytest.approx(case["alpha"])
    assert result.params.to_dict() == pytest.approx(case["params"])
    assert result.std_errors.to_dict() == pytest.approx(case["se"])
    for key, cov in (("robust", None), ("clustered by g", siv.Cluster("g"))):
        found = fit(case["formula"], method=None, cov=cov).diagnostics().statistic
        assert found["kleibergen_paap_F"] == pytest.approx(EXPECTED["kleibergen_paap_F"][key])
    found = fit(PLAIN, method=None).diagnostics().statistic
    assert found["mikusheva_sun_F"] == pytest.approx(EXPECTED["mikusheva_sun_F"]["value"])


@pytest.mark.parametrize("clause", ["", " | fe=g", " | fe=g, weights=size"])
@pytest.mark.parametrize("cov", ["robust", siv.Cluster("g")])
def test_with_one_regressor_kleibergen_paap_is_the_robust_f(clause, cov):
    result = fit(
        PLAIN + clause, DATA.assign(size=1 + DATA.id % 3), method=None, cov=cov, small=True
    )
    found = result.diagnostics().statistic
    assert found["kleibergen_paap_F"] == pytest.approx(found["first_stage_F_robust:d"])


def test_the_large_sample_form_of_mikusheva_and_suns_f(monkeypatch):
    formula, _, _, draw = design("D")
    result = told(siv.fit, formula, draw(np.random.default_rng(0)))[0]
    exact = result.diagnostics().statistic["mikusheva_sun_F"]
    monkeypatch.setattr(strength, "_EXACT_ROWS", 0)
    assert result.diagnostics().statistic["mikusheva_sun_F"] == pytest.approx(exact, rel=5e-3)


@pytest.mark.parametrize("label", ["Table 5", "Table 2", "B"])
def test_the_minimum_is_the_least_from_random_starts(label):
    formula, options, _, draw = design(label)
    for seed in range(8):
        result = told(siv.fit, formula, draw(rng := np.random.default_rng(seed)), **options)[0]
        test = result.confidence_set("z", "qlr")._hypothesis
        starts = rng.uniform(-0.99, 0.99, (200, 3)) * [1, 5, 1]
        problem = test._problem
        assert test._least <= problem.minimum(problem.objective, starts, alone=True)[1].min() + 1e-7


@pytest.mark.parametrize("method", ["qgmm", "hful"])
def test_units_origins_and_the_order_of_rows_do_not_matter(method):
    formula = SARAR if method == "qgmm" else PLAIN
    moved = DATA.assign(y=1e6 * DATA.y, d=1e-3 * DATA.d + 50, x=DATA.x + 1e5)[::-1]
    before, after = (fit(formula, data, method=method) for data in (DATA, moved))
    scale = pd.Series({"d": 1e9, "x": 1e6}).reindex(before.params.index[1:], fill_value=1)
    np.testing.assert_allclose(after.params[1:] / scale, before.params[1:], rtol=1e-6)
    np.testing.assert_allclose(after.std_errors[1:] / scale, before.std_errors[1:], rtol=1e-6)


def test_the_scale_of_the_weights_only_scales_their_coefficients():
    tripled = {name: siv.make_weights(3 * w.sparse, normalize=None) for name, w in WEIGHTS.items()}
    before, after = (fit(SARAR, id=None, **x) for x in (WEIGHTS, tripled))
    np.testing.assert_allclose(after.params * [1, 3, 1, 1, 3], before.params, rtol=1e-6)
    np.testing.assert_allclose(after.std_errors * [1, 3, 1, 1, 3], before.std_errors, rtol=1e-6)


def test_many_controls_equal_any_basis_of_them():
    data = DATA.join(
        pd.get_dummies(DATA.id % 9, prefix="c", dtype=float).cumsum(axis=1).iloc[:, :-1]
    )
    options = {"data": data.assign(k=data.id % 9), "instruments": siv.Lags(0)}
    fits = [fit(SARAR.replace("+ x", f"+ x + {x}"), **options) for x in ("C(k)", 'columns("c_*")')]
    for name in ("W*y", "d", "rho", "x"):
        assert fits[0].tstats[name] == pytest.approx(fits[1].tstats[name])


def test_dense_weights_and_probes_agree_with_the_entries(monkeypatch):
    formula, options, _, draw = design("A")
    data = draw(np.random.default_rng(0))
    exact = told(siv.fit, formula, data, method="qgmm", **options)[0]
    monkeypatch.setattr(powers, "_EXACT_PATHS", 0)
    assert_same_fit(told(siv.fit, formula, data, method="qgmm", **options)[0], exact, 1e-6)
    monkeypatch.setattr(powers, "_DENSE_UNITS", 0)
    probed, text = told(siv.fit, formula, data, method="qgmm", **options)
    assert "random probes" in text
    assert (abs(probed.params - exact.params) < 0.05 * exact.std_errors).all()
    np.testing.assert_allclose(probed.std_errors, exact.std_errors, rtol=0.03)


@pytest.mark.parametrize(
    ("formula", "truth"),
    [("y ~ W*y", {"Intercept": 1, "W*y": 0.5}), ("y ~ x | errors=SAR(W)", {"x": 1, "rho": 0.5})],
)
def test_it_needs_no_instrument(formula, truth):
    w = siv.designs.lattice(30)
    result = siv.fit(formula, siv.simulate(formula, truth, W=w), W=w, method="qgmm")
    same = siv.fit(formula, siv.simulate(formula, truth, W=w), W=w, method="ml")
    assert (abs(result.params - same.params) < 0.5 * same.std_errors).all()
    np.testing.assert_allclose(result.std_errors, same.std_errors, rtol=0.15)
    assert result.confidence_set(test="qlr", draws=19).p_value(0.0) == 0.05
    assert "QGMM" in str(result)
    assert "This method uses none" in str(result.explain()) or "errors" in formula
    assert result.diagnostics().statistic["r2"] >= 0


@pytest.mark.parametrize(
    ("formula", "name"), [(SARAR, "rho"), (LAG, "W*y"), (PLAIN, "d"), (BARE, "x")]
)
def test_the_set_holds_the_values_that_the_test_keeps(formula, name):
    found = pickle.loads(pickle.dumps(fit(formula).confidence_set(name, "qlr", 0.9, draws=49)))
    ((low, high),) = found.intervals
    margin = 0.02 * (high - low) * np.array([-1, 1])
    assert (found.p_value(np.array([low, high]) + margin) <= 0.1).all()
    assert (found.p_value(np.array([low, high]) - margin) > 0.1).all()
    assert (low + high) / 2 in found


def test_sets_without_information_are_open():
    w, rng = siv.designs.lattice(5), np.random.default_rng(0)
    data, formula = (
        lettered(25, 3, 0, w, w)(rng),
        'y ~ W*y + x + [z ~ columns("i*")] | errors=SAR(W)',
    )
    result = told(siv.fit, formula, data, W=w, instruments=siv.Lags(1))[0]
    assert "nbounded" in str(result.confidence_set("z", "qlr", draws=19))
    found = result.confidence_set("W*y", "qlr", draws=19)
    assert "reaches a bound" in str(found)
    assert np.abs(found.intervals).max() == pytest.approx(0.99)
    np.testing.assert_array_equal(found.p_value([1.5, np.nan]), [0, np.nan])


def test_the_seed_the_plot_and_what_the_user_is_told():
    sets = [fit(LAG, seed=seed).confidence_set("W*y", "qlr", draws=39) for seed in (0, 0, 1)]
    first, again, other = (found.p_value([0.2, 0.3, 0.5]).tolist() for found in sets)
    assert first == again != other
    assert "add errors=SAR(W)" in " ".join(sets[0].notes)
    assert "add errors=SAR(W)" in call(LAG)[1]
    with pytest.warns(siv.SpregIVWarning, match='trade places.*test="qlr"'):
        siv.fit(SARAR, DATA, id="id", method="qgmm", **WEIGHTS)
    assert fit(PLAIN).plot("confidence", name="d", test="qlr", draws=19).get_xlabel() == "d"


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (LAG, {"cov": siv.Cluster("g")}, "independent errors"),
        (f"{LAG} | fe=g", {}, "makes the errors dependent"),
        ("y ~ W*y + M*y + x", {}, "several spatial lags"),
        (f"{LAG} + W*d", {}, r"W\*d, a spatial lag of something else"),
        ("MESS(W)*y ~ x", {}, "matrix exponential"),
        ("y ~ L(y) + [d ~ z1]", {"time": "id"}, "time lag"),
        ("y ~ x", {}, "it is OLS"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(siv.OptionError, match=message):
        fit(formula, **options)
    with pytest.raises(siv.OptionError, match=message):
        fit(formula, method=None, **options).confidence_set("y", "qlr")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": ["d", "x"]}, "one coefficient"),
        ({"draws": 18}, "at least 19"),
        ({"cov": "robust"}, "does not go with"),
    ],
)
def test_refusals_of_the_set(options, message):
    with pytest.raises(siv.OptionError, match=message):
        fit(PLAIN).confidence_set(**{"name": "d", "test": "qlr", **options})


def test_hful_points_to_qgmm():
    with pytest.raises(siv.OptionError, match='"qgmm" is made for that'):
        fit(LAG, method="hful")


@pytest.mark.parametrize(
    ("count", "concentration", "options", "line", "remedy"),
    [
        (20, 70, {}, "Mikusheva-Sun F", 'method="hful"'),
        (20, 2, {}, "Mikusheva-Sun F", 'test="qlr" gives'),
        (20, 2, {"method": "hful"}, "Mikusheva-Sun F", "even for this method"),
        (20, 70, {"method": "hful"}, "Mikusheva-Sun F", None),
        (2, 2, {}, "First-stage F", "confidence_set() allows for this."),
        (2, 400, {"cov": "classical"}, "First-stage F", None),
    ],
)
def test_the_summary_has_one_measure_and_its_remedy(count, concentration, options, line, remedy):
    data = lettered(240, count, concentration)(np.random.default_rng(0))
    result, text = told(siv.fit, 'y ~ x + [z ~ columns("i*")]', data, **options)
    assert [x.split(" F ")[0] + " F" for x in str(result).splitlines() if " F  " in x] == [line]
    assert remedy in text if remedy else text == ""


def test_several_regressors_get_kleibergen_and_paap():
    assert "Kleibergen-Paap F  6.2 under" in str(fit(EXPECTED["hful"]["formula"], method=None))


def test_a_single_instrument_is_reported_and_reviewed():
    w = lattice(12)
    data = spatial_sample(w).assign(noise=np.random.default_rng(5).normal(size=144))
    options = {"W": w, "method": "qgmm", "instruments": siv.Lags(0)}
    result, text = told(siv.fit, "y ~ W*y + x1 + [z ~ noise]", data, **options)
    assert result.instruments == ["Intercept", "x1", "noise"]
    assert "too weak for z" in text
    assert "noise" in str(result)
    assert "noise" in result.explain().to_markdown()
    assert "Too few instruments" in " ".join(result.diagnostics().note)
    assert result.confidence_set("z", "qlr", draws=19).p_value(1.0) > 0
