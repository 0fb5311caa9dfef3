"""MESS with dependent errors, several matrices and MESS errors, against dense formulas."""

import json
import pickle
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.linalg import expm
from support import REFERENCE, assert_same_fit, lattice, squares_of, told, with_constant

import spreg_iv as siv
from spreg_iv.linalg import probes
from spreg_iv.linalg.exponential import ExponentialSum
from spreg_iv.methods import METHODS
from spreg_iv.simulation.own_fit import OwnDesign

SIDE, N = 10, 100
A, B = lattice(SIDE).toarray(), lattice(SIDE, queen=True).toarray()
M = np.roll(np.eye(N), 1, axis=1) * 0.7 + np.roll(np.eye(N), 13, axis=1) * 0.3
WEIGHTS = {"A": A, "B": B, "M": M, "R": np.roll(np.eye(N), 2, axis=1)}
TWO, BOTH = "MESS(A, B)*y ~ x + v", "MESS(A)*y ~ x + v | errors=MESS(M)"
ALL, ERRORS = "MESS(A, M)*y ~ x + v + B*x | errors=MESS(B)", "y ~ x + v | errors=MESS(M)"
TWO_IV, DURBIN = "MESS(A, M)*y ~ x + B*x + [v ~ q]", "MESS(A)*y ~ x + v + A*(x + v)"
MODELS = [(TWO, "ml"), (TWO_IV, "n2sls"), (BOTH, "ml"), (ALL, "ml"), (ERRORS, "ml")]
CASES = json.loads((REFERENCE / "extensions.json").read_text(encoding="utf-8"))["cases"]


@cache
def sample(seed=0):
    x, q, v, e = np.random.default_rng(seed).normal(size=(4, N))
    y = expm(0.5 * A + 0.3 * B) @ (1 + 2 * x + q + v + expm(0.4 * M) @ e)
    row, column = np.divmod(np.arange(N), SIDE)
    columns = {"y": y, "x": x, "v": q + v, "q": q, "X": row, "Y": column}
    return pd.DataFrame(columns | {"g": squares_of(SIDE, 2), "h": row})


def weights_of(formula):
    return {name: x for name, x in WEIGHTS.items() if re.search(rf"\b{name}\b", formula)}


def fit(formula, method=None, data=None, **options):
    data, options = sample() if data is None else data, weights_of(formula) | options
    return told(siv.fit, formula, data, method=method, **options)[0]


def exponent(result, params):
    """L and τM."""
    spec, named = result._fit.design.spec, dict(zip(result.params.index, params, strict=True))
    parts = zip(spec.alphas, spec.mess_weights, strict=True)
    left = sum((named[alpha] * WEIGHTS[name] for alpha, name in parts), np.zeros((N, N)))
    return left, named.get("tau", 0) * WEIGHTS[spec.mess_errors or "A"]


def innovations(result):
    y, z = sample().y.to_numpy(), result.matrices().regressors.to_numpy()

    def at(params):
        left, errors = exponent(result, params)
        return expm(errors) @ (expm(left) @ y - z @ params[: z.shape[1]])

    return at


def jacobian(function, at, h=1e-5):
    steps = h * np.eye(len(at))
    return np.column_stack([(function(at + s) - function(at - s)) / (2 * h) for s in steps])


def least(function, size):
    return optimize.least_squares(function, np.zeros(size), "3-point", ftol=1e-15, xtol=1e-13).x


@pytest.mark.parametrize("case", [x for x in CASES if "mess" in x["id"]], ids=lambda x: x["id"])
def test_reference_cases(case):
    data = siv.datasets.load("columbus").assign(pair=lambda d: (d.POLYID - 1) // 2)
    options = {name: eval(text, vars(siv)) for name, text in case["options"].items()}
    result = told(siv.fit, case["formula"], data, **case["weights"], **options)[0]
    assert list(result.params.index) == list(case["params"])
    assert dict(result.params) == pytest.approx(case["params"], rel=case["rtol"])
    assert dict(result.std_errors) == pytest.approx(case["std_errors"], rel=case["rtol"])
    for name, value in case.get("stats", {}).items():
        assert result.diagnostics().statistic[name] == pytest.approx(value, rel=case["rtol"])


@pytest.mark.parametrize("alphas", [(0.0, 0.0, 0.0), (0.3, -0.5, 0.2), (-2.0, 1.5, 1.5)])
def test_the_series_carries_its_derivatives(alphas):
    y, at, series = sample().y.to_numpy(), np.array(alphas), ExponentialSum([A, B, M])
    found = series.expansion(at, y, 2)

    def dense(values):
        return expm(np.tensordot(values, [A, B, M], 1)) @ y

    np.testing.assert_allclose(found[:, 0], dense(at), atol=1e-11)
    np.testing.assert_allclose(found[:, 1:4], jacobian(dense, at), atol=1e-7)
    second = jacobian(lambda x: series.expansion(x, y, 1)[7, 1:], at)
    np.testing.assert_allclose(series.square(found[7, 4:]), second, atol=1e-7)


@pytest.mark.parametrize(
    ("formula", "cov"),
    [
        *((formula, "classical") for formula in (TWO, BOTH, ALL, ERRORS)),
        (ERRORS, "robust"),
        ("MESS(M, R)*y ~ x + v | errors=MESS(M)", "robust"),
        ("MESS(A)*y ~ x + v | errors=MESS(A)", "robust"),
    ],
)
def test_ml_equals_the_dense_likelihood(formula, cov):
    result = fit(formula, "ml", cov=cov)
    function, params = innovations(result), result.params.to_numpy()
    np.testing.assert_allclose(params, least(function, len(params)), atol=1e-5)
    e, g = function(params), jacobian(function, params)
    bread = np.linalg.inv(jacobian(lambda x: jacobian(function, x).T @ function(x), params, 1e-3))
    expected = bread * np.mean(e**2)
    if cov == "robust":
        own = [e[:, None] ** 2 * WEIGHTS[x] for x in result._fit.design.spec.exponentiated]
        meat = g.T @ (g * e[:, None] ** 2)
        meat[-len(own) :, -len(own) :] += [[np.trace(a @ b) for a in own] for b in own]
        expected = bread @ meat @ bread
    np.testing.assert_allclose(result.cov, expected, rtol=1e-3, atol=1e-6)
    np.testing.assert_allclose(result.filtered_resid, e, atol=1e-10)
    np.testing.assert_allclose(expm(exponent(result, params)[1]) @ result.resid, e, atol=1e-10)
    assert result.details.loglik == pytest.approx(
        stats.norm.logpdf(e, 0, np.mean(e**2) ** 0.5).sum()
    )


def kernels():
    data = sample()
    distance = np.hypot(*(np.subtract.outer(x, x) for x in data[["X", "Y"]].to_numpy().T))
    g, h = (np.equal.outer(x, x) for x in data[["g", "h"]].to_numpy().T)
    return {
        "robust": ("robust", np.eye(N)),
        "cluster": (siv.Cluster("g"), g),
        "two-way": (siv.Cluster("g", "h"), g | h),
        "hac": (siv.HAC("kernel(2.5, x=X, y=Y)"), np.maximum(1 - distance / 2.5, 0)),
    }


@pytest.mark.parametrize(
    ("formula", "kind"),
    [
        *((x, kind) for x in (TWO_IV, DURBIN) for kind in ("robust", "cluster", "hac")),
        ("MESS(A)*y ~ x", "two-way"),
    ],
)
def test_n2sls_equals_the_dense_two_steps(formula, kind):
    cov, kernel = kernels()[kind]
    result = fit(formula, cov=cov, instruments=siv.Lags(1) if formula == TWO_IV else None)
    function, f = innovations(result), result.matrices().instruments.to_numpy()

    def moments(pi):
        root = np.linalg.inv(np.linalg.cholesky(pi))
        return lambda params: root @ f.T @ function(params)

    def polished(function, start):
        return start + least(lambda step: function(start + step), len(start))

    first = polished(moments(f.T @ f), result.details.first_step.to_numpy())
    scores = f * function(first)[:, None]
    second = moments(scores.T @ kernel @ scores)
    params = polished(second, result.params.to_numpy())
    np.testing.assert_allclose(result.params, params, atol=1e-5)
    g = jacobian(second, params)
    np.testing.assert_allclose(result.cov, np.linalg.inv(g.T @ g), rtol=1e-3, atol=1e-7)
    np.testing.assert_allclose(result.resid, function(params), atol=1e-4)
    row = result.diagnostics().loc["hansen_J"]
    assert row.statistic == pytest.approx(np.sum(second(params) ** 2), rel=1e-4)
    assert row.df == f.shape[1] - len(params)


def test_several_matrices_take_the_instruments_of_several_lags():
    assert fit(TWO).instruments == fit("y ~ A*y + B*y + x + v").instruments


@pytest.mark.parametrize("method", ["n2sls", "aglasso"])
def test_clusters_of_one_row_are_the_robust_covariance(method):
    data = sample().assign(own=range(N))
    assert_same_fit(fit(DURBIN, method, data, cov=siv.Cluster("own")), fit(DURBIN, method))


@pytest.mark.parametrize("formula", [DURBIN, TWO])
def test_small_samples_under_clusters_and_hac(formula):
    for kind in ("cluster", "hac"):
        plain, small = (fit(formula, cov=kernels()[kind][0], small=x) for x in (False, True))
        k = len(plain.params)
        factor, df = (25 / 24 * (N - 1) / (N - k), 24) if kind == "cluster" else (1, N - k)
        np.testing.assert_allclose(small.cov, plain.cov * factor)
        np.testing.assert_allclose(small.details.full.cov, small.cov)
        np.testing.assert_allclose(small.pvalues, 2 * stats.t.sf(abs(small.tstats), df))


@pytest.mark.parametrize("method", ["n2sls", "aglasso"])
def test_dependent_errors_qualify_the_irregular_case(method):
    result = fit(DURBIN, method, cov=siv.Cluster("g"))
    assert "rejects too often" in result.diagnostics().note["mess_distance"]
    assert "rejects too often" in " ".join(result.notes)
    assert "irregular_intervals" not in " ".join(result.notes)
    assert "rejects too often" not in " ".join(fit(DURBIN, method).notes)
    with pytest.raises(siv.OptionError, match="independent errors"):
        result.details.irregular_intervals()


def test_the_set_for_alpha_takes_the_clusters():
    cov, data = siv.Cluster("g"), sample()
    found = fit("MESS(A)*y ~ x + [v ~ q]", cov=cov, instruments=siv.Lags(1))
    linear = fit(
        "y ~ x + [v ~ q + A*(x + q)]", data=data.assign(y=expm(-0.7 * A) @ data.y), cov=cov
    )
    expected = linear.confidence_set().p_value(1.1)
    assert found.confidence_set(["alpha", "v"]).p_value([-0.7, 1.1]) == pytest.approx(expected)
    assert found.params["alpha"] in found.confidence_set("alpha")


def test_many_instruments_for_the_clusters_draw_a_note():
    assert "far too small" in " ".join(fit(TWO, cov=siv.Cluster("g")).notes)
    assert "far too small" not in " ".join(fit(DURBIN, cov=siv.Cluster("g")).notes)


def dense_impacts(result, params):
    named = dict(zip(result.params.index, params, strict=True))
    return expm(-exponent(result, params)[0]) @ (named["x"] * np.eye(N) + named.get("B*x", 0) * B)


def check_averages(result, row, matrix, rtol=1e-6):
    def averages(params):
        s = matrix(params)
        return np.array([s.trace(), s.sum() - s.trace(), s.sum()]) / N

    params, kinds = result.params.to_numpy(), ["direct", "indirect", "total"]
    g = jacobian(averages, params)
    np.testing.assert_allclose(row[kinds], averages(params), rtol=rtol, atol=1e-10)
    errors = np.sqrt(np.diag(g @ result.cov.to_numpy() @ g.T))
    np.testing.assert_allclose(row[[f"{x}_se" for x in kinds]], errors, rtol=rtol, atol=1e-9)


@pytest.mark.parametrize(("formula", "method"), MODELS)
def test_impacts_and_predictions_equal_the_dense_multiplier(formula, method):
    result, data = pickle.loads(pickle.dumps(fit(formula, method))), sample()
    check_averages(result, result.impacts().loc["x"], lambda p: dense_impacts(result, p))
    s, left = dense_impacts(result, result.params), exponent(result, result.params)[0]
    units = result.impacts("unit").loc["x"][["direct", "total", "indirect_sent"]]
    np.testing.assert_allclose(
        units.T, [s.diagonal(), s.sum(1), s.sum(0) - s.diagonal()], atol=1e-9
    )
    first = -left * result.params["x"] + result.params.get("B*x", 0) * B
    assert result.impacts("order").total["x", 1] == pytest.approx(first.sum() / N)
    z = result.matrices().regressors
    trend = z @ result.params[z.columns]
    np.testing.assert_allclose(result.predict(kind="trend"), trend)
    np.testing.assert_allclose(result.predict(), expm(-left) @ trend)
    for places in ({}, weights_of(formula)):
        moved = result.predict(data.assign(x=data.x + data.X), **places) - result.predict()
        np.testing.assert_allclose(moved, s @ data.X, atol=1e-9)
    for kind in ("neighbours", "best"):
        with pytest.raises(siv.OptionError, match="not available for MESS"):
            result.predict(kind=kind)


def test_marginal_impacts_with_several_matrices():
    result = fit("MESS(A, M)*y ~ x + I(x**2) + B*I(x**2) + v | errors=MESS(B)")
    slope = np.diag(2 * sample().x)

    def matrix(params):
        inner = params[1] * np.eye(N) + params[2] * slope + params[3] * B @ slope
        return expm(-exponent(result, params)[0]) @ inner

    check_averages(result, result.impacts(marginal=True).loc["x"], matrix)


def test_probed_impacts_are_close(monkeypatch):
    result = fit(ALL)
    exact = result.impacts()
    monkeypatch.setattr(probes.Probes, "exact", False)
    np.testing.assert_allclose(result.impacts(), exact, rtol=0.03)


@pytest.mark.parametrize(("formula", "method"), MODELS)
def test_reports(formula, method):
    result = fit(formula, method)
    spec, text = result._fit.design.spec, str(result.explain())
    assert_same_fit(fit(str(spec), method), result)
    for shown in (str(result), text, str(siv.compare(result, fit("y ~ q")))):
        assert "nan" not in shown.split()
        assert all(name in shown for name in spec.extra_names)
    assert ("exp(τM)u = ε" in text) == bool(spec.mess_errors)
    assert "τ" not in result.explain().to_markdown()
    assert result.diagnostics().note["moran_I"].startswith("Not available")
    last = spec.extra_names[-1]
    assert result.wald_test(f"{last} = 0").p_value == pytest.approx(result.pvalues[last])
    for kind in ("coefficients", "impacts", "moran"):
        assert result.plot(kind).figure
    if method == "n2sls" or spec.mess_errors:
        arrays = siv.matrices(formula, sample(), **weights_of(formula))
        assert list(arrays.instruments) == result.instruments


def test_likelihood_ratios_compare_separate_fits():
    table, top = fit(ALL).diagnostics(), fit(ALL).details.loglik
    for name, formula, df in (
        ("lr_sarma", "y ~ x + v + B*x", 3),
        ("lr_mess", "y ~ x + v + B*x | errors=MESS(B)", 2),
        ("lr_error", "MESS(A, M)*y ~ x + v + B*x", 1),
    ):
        low = fit(formula, "ml" if df < 3 else None).diagnostics().statistic["loglik"]
        assert (table.statistic[name], table.df[name]) == (pytest.approx(2 * (top - low)), df)


@pytest.mark.parametrize("cov", ["classical", siv.Cluster("g")])
def test_the_joint_region_is_that_of_the_filtered_outcome(cov):
    result, data = fit("MESS(A, B)*y ~ x + [v ~ q]", cov=cov, instruments=siv.Lags(1)), sample()
    region = result.confidence_set(["alpha[B]", "v", "alpha[A]"])
    filtered = data.assign(y=expm(-0.4 * A - 0.2 * B) @ data.y)
    linear = fit("y ~ x + [v ~ q + A*(x + q) + B*(x + q)]", data=filtered, cov=cov)
    assert region.p_value([-0.2, 1.1, -0.4]) == pytest.approx(linear.confidence_set().p_value(1.1))
    assert np.isnan(region.p_value([-3, 1, 3]))
    assert result.confidence_set(["alpha[B]", "alpha[A]"]).p_value([-0.2, -0.4]) > 0.01
    with pytest.raises(siv.OptionError, match=r"joint region.*alpha\[A\].*alpha\[B\]"):
        result.confidence_set()


@pytest.mark.parametrize("test", ["ar", "clr", "wild", "qlr"])
@pytest.mark.parametrize("formula", [BOTH, ERRORS])
def test_mess_errors_have_no_weak_instrument_sets(formula, test):
    with pytest.raises(siv.OptionError):
        fit(formula).confidence_set("x", test)


@pytest.mark.parametrize(("formula", "method"), MODELS)
def test_a_panel_is_its_block_diagonal_stack(formula, method):
    data = pd.concat([sample(t).assign(unit=range(N), t=t) for t in range(3)], ignore_index=True)
    cov = siv.Cluster("unit") if method == "n2sls" else None
    panel = fit(formula, method, data, id="unit", time="t", cov=cov)
    blocks = {name: np.kron(np.eye(3), x) for name, x in weights_of(formula).items()}
    stack = fit(formula, method, data, cov=cov, **blocks)
    assert_same_fit(panel, stack)
    np.testing.assert_allclose(panel.impacts(), stack.impacts(), atol=1e-9)
    np.testing.assert_allclose(panel.predict(data), stack.predict())
    np.testing.assert_allclose(panel.filtered_resid, stack.filtered_resid, atol=1e-9)
    assert panel.diagnostics().note["pesaran_cd"].startswith("Not available")
    for clause in ("fe=unit", "re=unit", "weights=w"):
        joined = f"{formula}{',' if '|' in formula else ' |'} {clause}"
        with pytest.raises(siv.OptionError):
            fit(joined, method, data.assign(w=2.0), id="unit", time="t")


@pytest.mark.parametrize(("formula", "method"), [(TWO, "ml"), (TWO, "n2sls"), (BOTH, "ml")])
def test_units_and_origins_do_not_matter(formula, method):
    data, plain = sample(), fit(formula, method)
    moved = data.assign(y=1e6 * (data.y + 1e4), x=1e-5 * (data.x + 1e4))
    scaled = fit(formula, method, moved, A=40 * A)
    for name, factor in zip(plain.params.index[-2:], (40, 1), strict=True):
        assert scaled.params[name] * factor == pytest.approx(plain.params[name], rel=1e-6)
        assert scaled.std_errors[name] * factor == pytest.approx(plain.std_errors[name], rel=1e-6)


def test_an_estimate_at_the_bound_is_the_best_there_and_draws_a_warning():
    result = fit(TWO, siv.N2SLS(bound=0.3), cov="classical")
    assert "at the bound" in " ".join(result.notes)
    f, z = result.matrices().instruments.to_numpy(), with_constant(sample().x, sample().v)
    basis = np.linalg.qr(f)[0]

    def criterion(a, b):
        target = basis.T @ expm(a * A + b * B) @ sample().y
        return np.linalg.lstsq(basis.T @ z, target, rcond=None)[1][0]

    edge = [(a, sign * (0.3 - abs(a))) for a in np.linspace(-0.3, 0.3, 41) for sign in (-1, 1)]
    assert result.params[-2:].abs().sum() == pytest.approx(0.3)
    assert criterion(*result.params[-2:]) <= min(criterion(*x) for x in edge) * (1 + 1e-9)


def test_simulate_follows_the_model():
    formula = "MESS(A, B)*y ~ x | errors=MESS(M)"
    options = weights_of(formula) | {"seed": 3}
    truth = {"x": 2, "alpha[A]": -0.6, "alpha[B]": 0.4, "tau": -0.5}
    data = siv.simulate(formula, truth, **options)
    e = siv.simulate(formula, dict.fromkeys(truth, 0), **options).y
    np.testing.assert_allclose(expm(-0.5 * M) @ (expm(-0.6 * A + 0.4 * B) @ data.y - 2 * data.x), e)


@pytest.mark.parametrize("formula", [ALL, ERRORS])
def test_samples_from_a_fit_have_its_innovations_with_new_signs(formula):
    result = fit(formula)
    draw, (left, errors) = OwnDesign(result._fit), exponent(result, result.params)
    designs = [draw(np.random.default_rng(seed)) for seed in (0, 1)]
    trend = result.predict(kind="trend").to_numpy()
    first, second = (expm(errors) @ (expm(left) @ x.y - trend) for x in designs)
    np.testing.assert_allclose(abs(first), abs(second), atol=1e-9)
    assert 0.3 < np.mean(first * second > 0) < 0.7


def test_monte_carlo_takes_the_new_coefficients():
    run = told(siv.monte_carlo, fit(ALL), replications=3)[0]
    assert all(name in str(run) for name in ("alpha[A]", "alpha[M]", "tau"))


def test_notes_on_the_irregular_case():
    assert "irregular case is not tested" in " ".join(fit(f"{TWO} + A*x").notes)
    assert "not tested" in str(fit(TWO))
    assert "hardly be told apart" in " ".join(fit(f"{DURBIN} | errors=MESS(A)").notes)
    assert "told apart" not in " ".join(fit("MESS(A)*y ~ x + v | errors=MESS(A)").notes)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (DURBIN, {"cov": siv.Cluster("h"), "instruments": siv.Lags(5)}, "not positive definite"),
        (DURBIN, {"cov": siv.HAC("distance(4, x=X, y=Y)")}, "not positive definite"),
        (TWO, {"cov": siv.Cluster("h")}, "not positive definite"),
        (TWO, {"cov": siv.DriscollKraay(1)}, "not derived for DriscollKraay"),
        (TWO, {"method": "aglasso"}, r"no theory for MESS\(A, B\)"),
        (TWO, {"method": "ml", "cov": "robust"}, "A and B do not"),
        (TWO, {"method": "ml", "B": 2 * A}, r"cannot tell alpha\[A\], alpha\[B\] apart"),
        (TWO, {"B": A}, "cannot tell"),
        (TWO, {"instruments": siv.Lags(0)}, "Too few instruments"),
        (BOTH, {"cov": "robust"}, "A and M do not"),
        (BOTH, {"method": "n2sls"}, "do not identify tau"),
        (ERRORS, {"cov": "sandwich"}, '"classical" or "robust"'),
        (ERRORS, {"cov": siv.Cluster("g")}, '"classical" or "robust"'),
        ("MESS(A)*y ~ 1 | errors=MESS(A)", {}, "cannot tell alpha, tau apart"),
        ("y ~ A*y + x | errors=MESS(M)", {}, r"cannot take A\*y"),
        ("MESS(A)*y ~ [v ~ q] | errors=MESS(M)", {}, "cannot take v"),
        ("MESS(A)*y ~ x | errors=SAR(M)", {}, r"Write errors=MESS\(M\)"),
        ("y ~ x | errors=MESS(M), fe=h", {}, "neither fe= nor weights="),
        ("y ~ x | errors=MESS(A, B)", {}, "one matrix"),
        ("y ~ x | errors=MESS(A), errors=SAR(B)", {}, "given twice"),
        ("MESS(A, A)*y ~ x", {}, "twice"),
        ("MESS(A, 2)*y ~ x", {}, "name of the weights"),
        ("MESS(A, W)*y ~ x", {}, "no W= was passed"),
    ],
)
def test_mistakes(formula, options, message):
    with pytest.raises(siv.SpregIVError, match=message):
        fit(formula, **options)


def test_no_other_method_takes_the_new_models():
    for formula, method in [*MODELS, ("MESS(A, B)*y ~ [v ~ q]", "n2sls")]:
        spec = fit(formula, method)._fit.design.spec
        takers = {name for name, x in METHODS.items() if x.objection(spec) is None}
        assert takers == ({"ml", "n2sls"} if formula == TWO else {method})
