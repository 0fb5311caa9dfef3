"""MESS against reference values and dense, literal formulas."""

import pickle
import tracemalloc
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, sparse
from support import assert_same_fit, closeness, lattice, reference, reference_weights

import spreg_iv as siv
from spreg_iv.estimators.base import Settings
from spreg_iv.linalg.exponential import exp_times

DATA, EXPECTED = reference("mess")
CASES = EXPECTED["cases"]
WEIGHTS = {file: reference_weights("mess", file) for file in ("w_queen.csv", "w_binary.csv")}
FULL = "x1 + x2 + W*(x1 + x2) + [z ~ q]"
NAMES = {"const": "Intercept", "W_const": "W*1", "W_x1": "W*x1", "W_x2": "W*x2"}
each_case = pytest.mark.parametrize("case", CASES)
pytestmark = pytest.mark.filterwarnings("ignore:.*0/1:spreg_iv.SpregIVWarning")


def fit(case="regular", right=None, data=DATA, **options):
    right = right or (f"W*1 + {FULL}" if case == "binary" else FULL)
    weights = WEIGHTS[CASES[case]["weights"]]
    return siv.fit(f"MESS(W)*y_{case} ~ {right}", data, W=weights, id="id", **options)


close = closeness(1e-6, 1e-6, either=True)


def matches(found, expected, case):
    names = [NAMES.get(name, name) for name in CASES[case]["names"]]
    for key, attribute in (("theta", "params"), ("se", "std_errors")):
        if key in expected:
            close(getattr(found, attribute)[names[: len(expected[key])]], expected[key])


def notes(result):
    return " ".join(result.notes)


@pytest.fixture(scope="module")
def dense():
    return fit().weights["W"].sparse.toarray()


@each_case
def test_n2sls_matches_the_reference(case):
    result, expected = fit(case), CASES[case]
    details, names = result.details, [NAMES.get(name, name) for name in expected["names"]]
    assert (result.method, result.params.index[-1]) == ("n2sls", "alpha")
    assert len(result.instruments) == len(expected["instruments"])
    assert list(details.zeta) == [NAMES.get(name, name) for name in expected["zeta"]]
    close([-details.bound, details.bound], expected["alpha_bounds"])
    close(details.first_step[names], expected["first_step"]["theta"])
    matches(result, expected["n2sls"], case)
    close(details.full.local_minima, expected["n2sls"]["local_minima_alpha_Q"])
    for ours, key in ((details.full, "n2sls"), (details.restricted, "restricted_common_weight")):
        matches(ours, expected[key], case)
        close(ours.criterion, expected[key]["Q"])
    for test, key in (
        (details.distance_test, "distance_test"),
        (details.gradient_test, "gradient_projected_test"),
        (details.published_gradient_test, "gradient_test"),
    ):
        close(test.statistic, expected[key]["statistic"])
        assert test.p_value == pytest.approx(expected[key]["p"], rel=1e-6, abs=0)


@each_case
def test_a_model_without_the_group_runs_its_own_two_steps(case):
    # The reference keeps q and W*q as instruments, which a formula without z cannot say.
    design = replace(fit(case, "x1 + x2")._fit.design, excluded=fit(case)._fit.design.excluded)
    found, expected = siv.N2SLS().estimate(design, Settings()), CASES[case]["restricted_own_weight"]
    matches(found.details.full, expected, case)
    close(found.details.full.criterion, expected["Q"])


@each_case
def test_lasso_matches_the_reference(case):
    result, expected = fit(case, method="aglasso"), CASES[case]["aglasso_ic"]
    details = result.details
    matches(result, expected, case)
    close(
        [details.gamma, details.information_criterion], [expected["gamma"], expected["criterion"]]
    )
    assert details.dropped == (details.zeta if expected["zeta_is_zero"] else ())
    for expected in CASES[case]["aglasso_fixed_lambda"]:
        result = fit(case, method=siv.AGLasso(expected["lam"], expected["mu"]))
        matches(result, expected, case)
        close(result.details.criterion, expected["Q"])
        assert bool(result.details.dropped) == (expected["theta"][-1] == 0)


def test_simulated_intervals_match_the_reference_and_follow_the_seed():
    expected = np.array(CASES["irregular"]["irregular_intervals_95"]["bounds"])
    details = fit("irregular").details
    found, published = (details.irregular_intervals(published=flag) for flag in (False, True))
    ordered = published.loc[[NAMES.get(name, name) for name in CASES["irregular"]["names"]]]
    assert (np.abs(ordered.to_numpy() - expected) <= 0.02 * np.diff(expected)).all()
    assert found.equals(pickle.loads(pickle.dumps(details)).irregular_intervals())
    assert not found.equals(fit("irregular", seed=1).details.irregular_intervals())
    assert (details.irregular_intervals(0.5, 1000).lower > found.lower).all()


def minimum(objective):
    grid = np.linspace(-3, 3, 25)
    start = grid[np.argmin([objective(a) for a in grid])]
    return optimize.minimize_scalar(objective, (start - 0.25, start, start + 0.25), tol=1e-10).x


def literal_n2sls(y, d, f, w, robust):
    values, vectors = np.linalg.eig(w)
    spectrum = np.linalg.solve(vectors, y)

    def solve(alpha, h):
        filtered = (vectors @ (np.exp(alpha * values) * spectrum)).real
        beta = np.linalg.solve(d.T @ h @ d, d.T @ h @ filtered)
        v = filtered - d @ beta
        return v @ h @ v, beta, v

    variances = np.ones(len(y))
    for _ in range(2):
        h = f @ np.linalg.solve(f.T @ (f * variances[:, None]), f.T)
        alpha = minimum(lambda a, h=h: solve(a, h)[0])
        _, beta, v = solve(alpha, h)
        variances = v**2 if robust else np.full(len(y), np.mean(v**2))
    g = np.column_stack([-d, w @ linalg.expm(alpha * w) @ y])
    return np.r_[beta, alpha], np.linalg.inv(g.T @ h @ g), v


def columns(names, w):
    def column(name):
        lag, _, base = name.rpartition("*")
        power = {"": 0, "W": 1, "W**2": 2, "W**3": 3}[lag]
        return np.linalg.matrix_power(w, power) @ DATA.assign(Intercept=1.0)[base]

    return np.column_stack([column(name) for name in names])


@pytest.mark.parametrize(
    ("right", "options", "excluded"),
    [
        ("x1 + x2 + W*x1 + [z ~ q]", {}, "q W*x2 W**2*x1 W**2*x2 W*q"),
        ("x1 + x2 + [z ~ q]", {"cov": "classical"}, "q W*x1 W*x2 W**2*x1 W**2*x2 W*q"),
        ("x1 + z", {}, "W*x1 W*z W**2*x1 W**2*z"),
        ("x1 + W*x1 + [z ~ q]", {"instruments": siv.Lags(2)}, "q W**2*x1 W*q W**3*x1 W**2*q"),
        ("x1 + x2 + [z ~ q]", {"instruments": siv.Lags(1, excluded=False)}, "q W*x1 W*x2"),
    ],
)
def test_other_models_match_a_dense_version(dense, right, options, excluded):
    result = fit(right=right, **options)
    assert set(result.instruments) - set(result.params.index) == set(excluded.split())
    d, f = columns(result.params.index[:-1], dense), columns(result.instruments, dense)
    params, cov, v = literal_n2sls(DATA.y_regular.to_numpy(), d, f, dense, "cov" not in options)
    np.testing.assert_allclose(result.params, params, atol=1e-6)
    np.testing.assert_allclose(result.cov, cov, atol=1e-7)
    np.testing.assert_allclose(result.resid, v, atol=1e-5)


@pytest.mark.parametrize(
    ("case", "right", "zeta"),
    [
        ("regular", "x1 + x2 + W*x1 + [z ~ q]", "x2 W*x1 z"),
        ("regular", "x1 + x2 + W*(x1 + x2)", "W*x1 W*x2"),
        ("regular", "x1 + x2 + lag + [z ~ q]", "x2 lag z"),
        ("regular", "x1 + [z ~ q] + W*z", "x1 W*z"),
        ("binary", FULL, "Intercept W*x1 W*x2 z"),
        ("binary", "x1 + W*1 + [z ~ q]", "x1 W*1 z"),
    ],
)
def test_zeta_is_every_regressor_whose_lag_is_absent(dense, case, right, zeta):
    details = fit(case, right, DATA.assign(lag=3 * dense @ DATA.x1 + 7)).details
    q = len(details.zeta)
    assert set(details.zeta) == set(zeta.split())
    assert (details.distance_test.df, details.gradient_test.df) == ((q, q - 1), (q - 1,))


def test_a_lag_computed_beforehand_gives_the_same_inference(dense):
    data = DATA.assign(a=dense @ DATA.x1, b=dense @ DATA.x2)
    ours = fit("irregular", instruments=siv.Lags(2)).details
    theirs = fit("irregular", "x1 + x2 + a + b + [z ~ q]", data, instruments=siv.Lags(2)).details
    close(theirs.gradient_test.statistic, ours.gradient_test.statistic)
    close(theirs.irregular_intervals(draws=500), ours.irregular_intervals(draws=500))


@pytest.mark.parametrize(
    ("right", "reason", "at_risk"),
    [
        ("x1 + x2 + [z ~ q]", "no regressor has its Durbin term", False),
        ("x1 + x2 + W*x1 + W**2*x1 + [z ~ q]", "x1 has Durbin terms of several orders", True),
        ("x1 + x2 + W*I(x1 + x2) + [z ~ q]", "a combination of regressors", True),
        ("0 + C(id % 2) + x1 + W*x1 + [z ~ q]", "a combination of regressors", True),
    ],
)
def test_no_test_is_given_where_the_theory_fails(right, reason, at_risk):
    result, lasso = fit(right=right), fit(right=right, method="aglasso")
    details = result.details
    assert reason in details.untested
    assert (details.zeta, details.restricted, details.distance_test) == ((), None, None)
    assert ("is not tested" in notes(result)) == at_risk
    assert "no group to drop" in notes(lasso)
    assert_same_fit(lasso, result)
    with pytest.raises(siv.OptionError, match=reason):
        details.irregular_intervals()


def test_a_single_durbin_term_has_no_gradient_test():
    result = fit("irregular", "x1 + W*x1", instruments=siv.Lags(2))
    assert (result.details.gradient_test, result.details.distance_test.df) == (None, (1, 0))
    assert "undefined for a single coefficient" in str(result)


def test_rounded_weights_count_as_row_standardised(dense):
    result = siv.fit(f"MESS(W)*y_irregular ~ {FULL}", DATA, W=dense.round(5))
    assert result.details.zeta == ("W*x1", "W*x2", "z")
    np.testing.assert_allclose(result.params, fit("irregular").params, atol=1e-3)


def test_notes():
    regular, irregular, lasso = fit(), fit("irregular"), fit("irregular", method="aglasso")
    assert "negative alpha means positive spatial dependence" in notes(regular)
    for phrase in ("are invalid", '"aglasso"', "2 local minima"):
        assert phrase in notes(irregular)
        assert phrase not in notes(regular) + notes(lasso)
    assert "Distance test   1.358" in str(irregular)
    assert "W*x1, W*x2, z to zero, since the distance statistic, 1.358" in notes(lasso)
    assert lasso.std_errors[list(lasso.details.dropped)].isna().all()
    assert "are invalid" in notes(fit("irregular", method=siv.AGLasso(gamma=1e-3)))
    assert "rejects those zeros" in notes(fit(method=siv.AGLasso(gamma=100)))


def test_the_bound():
    with pytest.warns(siv.SpregIVWarning, match="at the bound"):
        assert fit(method=siv.N2SLS(bound=0.1)).params["alpha"] == -0.1
    assert_same_fit(fit(method=siv.N2SLS(bound=20)), fit(), rtol=1e-7)
    with pytest.raises(siv.OptionError, match="beyond 20"):
        fit(method=siv.N2SLS(bound=21))


def just_identified(seed):
    w, (x, e) = lattice(12), np.random.default_rng(seed).normal(size=(2, 144))
    data = {"x": x, "y": exp_times(w, 0.5, 1 + 3 * x + e)}
    return siv.fit("MESS(W)*y ~ x + W*x", data, W=w)


def test_without_a_spare_instrument_the_moments_have_several_roots_or_none():
    with pytest.warns(siv.SpregIVWarning):
        results = [just_identified(seed) for seed in range(10)]
    unsolved = [result for result in results if result.details.full.criterion > 0]
    assert 0 < len(unsolved) < len(results)
    for result in results:
        roots = [alpha for alpha, value in result.details.full.local_minima if value == 0]
        assert ("no standard errors" in notes(result)) == (not roots)
        assert result.std_errors.isna().all() == (not roots)
        assert ("cannot choose" in notes(result)) == (len(roots) > 1)
        assert not roots or result.params["alpha"] == min(roots, key=abs)


@pytest.mark.parametrize("method", ["n2sls", "aglasso", "ml"])
@pytest.mark.parametrize("column", ["x1", "z", "q", "y_irregular"])
@pytest.mark.parametrize("scale", [1e9, 1, 1e-9])
def test_units_and_origins_do_not_matter(method, column, scale):
    right = FULL.replace("[z ~ q]", "z + q") if method == "ml" else FULL
    data = DATA.assign(**{column: DATA[column] * scale + 1e6 * min(scale, 1)})
    before, after = (fit("irregular", right, frame, method=method) for frame in (DATA, data))
    np.testing.assert_allclose(after.tstats[1:], before.tstats[1:], rtol=1e-5, atol=1e-6)
    if method == "n2sls":
        assert after.details.zeta == before.details.zeta
        for test in ("distance_test", "gradient_test"):
            statistics = [getattr(result.details, test).statistic for result in (before, after)]
            assert statistics[1] == pytest.approx(statistics[0], rel=1e-5)


def test_row_order_small_samples_and_a_zero_penalty():
    result, small = fit(), fit(small=True)
    assert_same_fit(fit(data=DATA.sample(frac=1, random_state=0)), result)
    assert_same_fit(fit(method=siv.AGLasso(penalty=0)), result)
    assert_same_fit(fit(cov="HC1"), small)
    np.testing.assert_allclose(small.cov, result.cov * 150 / 143)
    assert "t with 143 degrees" in " ".join(str(small).split())


def test_details_cannot_be_changed():
    result = fit()
    before, handed = result.params, result.details.full.params
    handed[:] = 0
    assert result.params.equals(before)
    assert result.details.full.params.equals(before)
    with pytest.raises(FrozenInstanceError):
        result.details.bound = 1


@pytest.mark.filterwarnings("ignore:.*(island|neighbour):spreg_iv.SpregIVWarning")
def test_an_island_that_makes_the_weighting_singular_is_named(dense):
    links = (dense > 0) * 1.0
    links[17] = links[:, 17] = 0
    w = links / np.maximum(links.sum(axis=1, keepdims=True), 1)
    data = DATA.set_axis([f"u{i}" for i in DATA.id])
    with pytest.raises(siv.IdentificationError, match="singular: unit u17 is an island"):
        siv.fit(f"MESS(W)*y_irregular ~ W*1 + {FULL}", data, W=w)
    result = siv.fit(f"MESS(W)*y_irregular ~ {FULL}", data, W=w)
    assert result.details.zeta == ("W*x1", "W*x2", "z")
    assert "W*1" not in result.instruments


def test_weights_without_a_cycle():
    w, (x, e) = sparse.eye_array(600, k=1), np.random.default_rng(0).normal(size=(2, 600))
    data = {"x": x, "y": linalg.expm(0.5 * w.toarray()) @ (x + 0.01 * e)}
    with pytest.warns(siv.SpregIVWarning, match="island"):
        result = siv.fit("MESS(W)*y ~ x", data, W=w)
    assert result.details.bound == 5
    assert result.params["alpha"] == pytest.approx(-0.5, abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"right": "1"}, "alpha and 1 coefficient need 2"),
        ({"instruments": siv.Lags(0)}, "Too few instruments"),
        ({"right": f"I(1.0 * (id == 5)) + {FULL}"}, "fits the rows 5 exactly"),
        ({"right": f"W*y_regular + {FULL}"}, "No method covers"),
        ({"cov": "HC3"}, "no leverage"),
        ({"cov": siv.NeweyWest(1)}, "not derived for NeweyWest"),
        ({"instruments": "auto"}, "takes Lags"),
        ({"method": "ml"}, "n2sls"),
        ({"method": "ml", "right": "x1", "cov": siv.Cluster("id")}, '"classical" or "robust"'),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(siv.SpregIVError, match=message):
        fit(**options)


@pytest.mark.parametrize("method", ["n2sls", "aglasso"])
def test_the_methods_need_mess(method):
    with pytest.raises(siv.OptionError, match="needs a matrix exponential"):
        siv.fit("y_regular ~ [z ~ q]", DATA, method=method)


@pytest.mark.parametrize(
    "options",
    [{"penalty": -1}, {"power": 0}, {"gamma": "a"}, {"bound": np.inf}, {"penalty": 1, "gamma": 1}],
)
def test_bad_options(options):
    with pytest.raises(siv.OptionError, match=next(iter(options))):
        siv.AGLasso(**options)


@pytest.mark.parametrize("alpha", [0, -0.7, 3, -25])
def test_exp_times_matches_the_dense_exponential(dense, alpha):
    values = np.column_stack([DATA.x1, 1e-12 * DATA.x2, np.zeros(150)])
    expected, w = linalg.expm(alpha * dense) @ values, sparse.csr_array(dense)
    assert (abs(exp_times(w, alpha, values) - expected) <= 1e-12 * abs(expected).max(axis=0)).all()
    np.testing.assert_allclose(exp_times(w, alpha, values[:, 0]), expected[:, 0], rtol=1e-8)


def test_ml_matches_the_literal_likelihood_and_sandwich(dense):
    result, y = fit(right="x1 + z", method="ml"), DATA.y_regular.to_numpy()
    x, (*beta, alpha) = columns(["Intercept", "x1", "z"], dense), result.params
    filtered = linalg.expm(alpha * dense) @ y
    v, u = filtered - x @ beta, dense @ filtered
    g, sigma2 = np.column_stack([-x, u]), np.mean(v**2)
    np.testing.assert_allclose(g.T @ v, 0, atol=1e-8)
    assert result.details.loglik == pytest.approx(-75 * (np.log(2 * np.pi * sigma2) + 1))
    assert result.details.aic == pytest.approx(10 - 2 * result.details.loglik)
    hessian = g.T @ g
    hessian[-1, -1] += v @ dense @ u
    bread = np.linalg.inv(hessian)
    np.testing.assert_allclose(result.cov, sigma2 * bread, rtol=1e-7)
    meat = g.T @ (g * v[:, None] ** 2)
    meat[-1, -1] += np.trace(np.linalg.matrix_power(dense * v**2, 2))
    robust = fit(right="x1 + z", method="ml", cov="robust")
    np.testing.assert_allclose(robust.cov, bread @ meat @ bread, rtol=1e-7)


def test_ml_warns_at_a_bound():
    w, (x, e) = lattice(12), np.random.default_rng(0).normal(size=(2, 144))
    with pytest.warns(siv.SpregIVWarning, match="at the bound"):
        result = siv.fit("MESS(W)*y ~ x", {"x": x, "y": exp_times(w, 7, x + e)}, W=w, method="ml")
    assert result.params["alpha"] == pytest.approx(-5)


@pytest.mark.parametrize("method", ["aglasso", "ml"])
def test_no_dense_matrix_is_formed(method):
    w, (x, x2, e) = lattice(100), np.random.default_rng(0).normal(size=(3, 10_000))
    data = pd.DataFrame({"x": x, "x2": x2, "y": exp_times(w, 0.5, 1 + x + x2 + w @ x + e)})
    tracemalloc.start()
    result = siv.fit("MESS(W)*y ~ x + x2 + W*x", data, W=w, method=method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6  # One n × n matrix takes 800e6 bytes.
    assert abs(result.params["alpha"] + 0.5) < 4 * result.std_errors["alpha"]


@pytest.mark.filterwarnings("ignore::spreg_iv.SpregIVWarning")
@pytest.mark.parametrize("dummies", [True, False])
def test_lags_gives_the_instruments_of_a_spatial_lag(columbus, dummies):
    data, rule = columbus.assign(g=np.arange(49) % 4), siv.Lags(2, dummies=dummies)
    mess, lag = (
        siv.fit(f"{start} INC + HOVAL + C(g)", data, W="queen", instruments=rule)
        for start in ("MESS(W)*CRIME ~", "CRIME ~ W*CRIME +")
    )
    assert mess.instruments == lag.instruments
    assert len(mess.instruments) == (16 if dummies else 10)
