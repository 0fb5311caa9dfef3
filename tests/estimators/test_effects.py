"""Absorbed effects and observation weights, against peers, dummies and dense formulas."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize
from support import REFERENCE, assert_same_fit, lattice, squares_of, told

import spreg_iv as siv

FOLDER = REFERENCE / "panels"
CASES = {case["id"]: case for case in json.loads((FOLDER / "cases.json").read_text())}


def fit_case(case, **changes):
    options = dict(case["options"])
    weights = {name: FOLDER / item["file"] for name, item in case["weights"].items()}
    lags = options.pop("cov_lags", None)
    if cluster := options.pop("cluster", None):
        options["cov"] = siv.Cluster(*cluster)
    elif options["cov"] == "hac":
        options["cov"] = siv.HAC(weights.pop("K"), lags=lags)
    elif lags:
        kinds = {"newey-west": siv.NeweyWest, "driscoll-kraay": siv.DriscollKraay}
        options["cov"] = kinds[options["cov"]](lags)
    if moments := options.pop("moments", None):
        options["method"] = siv.GS2SLS(moments)
    data = pd.read_csv(FOLDER / case["data"])
    if "time" in options:
        data = data.sample(frac=1, random_state=0)
    return told(siv.fit, case["formula"], data, **weights, **options | changes)[0]


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_reference_cases(case):
    result, close = fit_case(case), {"rel": case["rtol"], "abs": 0}
    assert result.nobs == case["nobs"]
    assert result.params.to_dict() == pytest.approx(case["params"], **close)
    errors = {name: x for name, x in case["std_errors"].items() if x is not None}
    assert result.std_errors.dropna().to_dict() == pytest.approx(errors, **close)
    for name, value in case.get("stats", {}).items():
        kind, _, variable = name.removeprefix("long_").partition(":")
        horizon = "long" if name.startswith("long_") else "short"
        table = result.impacts(horizon=horizon)[kind] if kind in ("direct", "total") else None
        found = result.diagnostics().statistic[name] if table is None else table[variable]
        assert found == pytest.approx(value, **close), name
    for method in case["refused"]:
        with pytest.raises(siv.OptionError, match="does not handle|effects|weights"):
            fit_case(case, method=method, cov=None)


def random_groups(seed, factors):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(60, 5)), columns=["y", "x", "z", "i", "j"])
    groups = {f"g{k}": rng.integers(rng.integers(2, 14), size=60) for k in range(factors)}
    return data.assign(z=data.z + data.i + data.j, w=rng.integers(1, 5, 60), **groups)


def dummy_columns(data, names):
    """A basis of the dummies' span, however the factors overlap."""
    dummies = pd.get_dummies(data[names].astype(str), dtype=float).to_numpy()
    return pd.DataFrame(linalg.orth(dummies, 1e-9)).add_prefix("d")


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 3), st.sampled_from(["2sls", "liml"]), st.booleans())
def test_absorbing_equals_dummies(seed, factors, method, weighted):
    data, names = random_groups(seed, factors), [f"g{k}" for k in range(factors)]
    model, clause = "y ~ x + [z ~ i + j]", ["weights=w"] if weighted else []
    options = {"method": method, "cov": "classical", "small": True}
    clauses = ", ".join([f"fe={' + '.join(names)}", *clause])
    absorbed = told(siv.fit, f"{model} | {clauses}", data, **options)[0]
    formula = " | ".join([f'{model} + 0 + columns("d*")', *clause])
    explicit = told(siv.fit, formula, data.join(dummy_columns(data, names)), **options)[0]
    np.testing.assert_allclose(absorbed.params, explicit.params[:2], rtol=1e-8)
    np.testing.assert_allclose(absorbed.resid, explicit.resid[absorbed.resid.index], atol=1e-8)
    np.testing.assert_allclose(absorbed.predict(data), explicit.fitted, atol=1e-8)
    np.testing.assert_allclose(absorbed.std_errors, explicit.std_errors[:2], rtol=1e-8)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(["", ", fe=g0", ", fe=g0 + g1"]))
def test_whole_weights_are_repeated_rows(seed, effects):
    data, model = random_groups(seed, 2), "y ~ x + [z ~ i + j]"
    repeated = data.loc[data.index.repeat(data.w)].assign(w=1)
    fits = (told(siv.fit, f"{model} | weights=w{effects}", x)[0] for x in (data, repeated))
    np.testing.assert_allclose(*(result.params for result in fits), rtol=1e-8)


def stacked(weighted):
    """25 units on a lattice in 4 periods, so that both kinds of effects are closed."""
    rng, (period, unit) = np.random.default_rng(3), np.divmod(np.arange(100), 25)
    w, m = (np.kron(np.eye(4), lattice(5, queen).toarray()) for queen in (False, True))
    x, v, e = rng.normal(size=(3, 100))
    u = np.linalg.solve(np.eye(100) - 0.3 * m, np.exp(0.5 * e))
    y = np.linalg.solve(np.eye(100) - 0.3 * w, x + v + np.sin(unit) + period + u)
    size = rng.uniform(1, 3, 100) if weighted else np.ones(100)
    return pd.DataFrame({"y": y, "x": x, "v": v, "unit": unit, "t": period, "size": size}), w, m


def dense_parts(data, w, m, effects):
    root = np.sqrt(data["size"].to_numpy())[:, None]
    basis = linalg.null_space((root * dummy_columns(data, effects).to_numpy()).T)
    return root, basis, *(basis.T @ (root * matrix / root.T) @ basis for matrix in (w, m))


EFFECTS = [["unit"], ["t"], ["unit", "t"]]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("effects", EFFECTS, ids=str)
def test_ml_is_that_of_the_rows_that_the_effects_leave(effects, weighted):
    data, w, m = stacked(weighted)
    root, basis, small_w, small_m = dense_parts(data, w, m, effects)
    formula = f"y ~ W*y + x + v | errors=SAR(M), weights=size, fe={'+'.join(effects)}"
    result = siv.fit(formula, data, W=w, M=m, method="ml")
    y, *x = (basis.T @ (root * data[["y", "x", "v"]].to_numpy())).T
    x, n = np.column_stack(x), len(y)

    def parts(lam, rho):
        return np.eye(n) - lam * small_w, np.eye(n) - rho * small_m

    def loglik(lam, rho):
        s, b = parts(lam, rho)
        squares = np.linalg.lstsq(b @ x, b @ s @ y, rcond=None)[1][0]
        jacobian = np.linalg.slogdet(b @ s)[1] + n * np.log(root).mean()
        return jacobian - n / 2 * (np.log(2 * np.pi * squares / n) + 1)

    lam, *beta, rho = result.params
    best = optimize.minimize(lambda t: -loglik(*t), [0, 0], method="Nelder-Mead", tol=1e-9)
    np.testing.assert_allclose([lam, rho, result.details.loglik], [*best.x, -best.fun], rtol=1e-5)
    assert result.diagnostics().statistic["lr_sarma"] == pytest.approx(
        2 * (-best.fun - loglik(0, 0))
    )

    (s, b), s2 = parts(lam, rho), result.details.sigma2
    g, zero = b @ small_w @ np.linalg.inv(b @ s), np.zeros((n, n))
    d = np.c_[g @ b @ x @ beta, b @ x, np.zeros((n, 2))]
    forms = [g, zero, zero, small_m @ np.linalg.inv(b), np.eye(n) / (2 * s2)]
    traces = [[np.trace(one @ (other + other.T)) for one in forms] for other in forms]
    errors = np.sqrt(np.diag(np.linalg.inv(d.T @ d / s2 + traces)))[:-1]
    np.testing.assert_allclose(result.std_errors, errors, rtol=1e-5)


@pytest.mark.parametrize("kind", ["het", "hom", "kp98"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("effects", EFFECTS, ids=str)
def test_gs2sls_matches_dense_moments(effects, weighted, kind):
    data, w, m = stacked(weighted)
    _, basis, _, small_m = dense_parts(data, w, m, effects)
    formula = f"y ~ W*y + x + v | errors=SAR(M), weights=size, fe={'+'.join(effects)}"
    result = told(siv.fit, formula, data, W=w, M=m, method=siv.GS2SLS(kind))[0]
    q, m, rows = basis @ basis.T, basis @ small_m @ basis.T, basis.shape[1]
    arrays = result.matrices()
    y, z, h = (part.to_numpy() for part in (arrays.y, arrays.regressors, arrays.instruments))
    forms = [m.T @ m, (m + m.T) / 2]
    if kind == "het":
        forms = [b - q * np.linalg.lstsq(q * q, np.diag(b), rcond=1e-10)[0] @ q for b in forms]
    elif kind == "hom":
        t, other = (np.trace(b) / rows for b in forms)
        forms = [(forms[0] - t * q) / (1 + t**2), forms[1] - other * q]

    def loadings(r):
        return np.linalg.pinv(h @ np.linalg.pinv(h) @ (z - r * m @ z)).T

    def least(u, weight, forms):
        def size(r):
            moments = np.array([(u - r * m @ u) @ a @ (u - r * m @ u) for a in forms])
            return moments @ weight @ moments

        return optimize.minimize_scalar(size, bounds=(-0.99, 0.99), options={"xatol": 1e-10}).x

    def variance(u, r):
        e = u - r * m @ u
        carried = [-2 * loadings(r) @ (z - r * m @ z).T @ a @ e for a in forms]
        linear, s2 = np.column_stack([loadings(r), *carried]), e @ e / rows
        sigma = e**2 / np.diag(q) if kind == "het" else np.full(100, s2)
        joint = linear.T @ (sigma[:, None] * linear)
        joint[-2:, -2:] += [[2 * np.trace((a * sigma) @ (b * sigma)) for a in forms] for b in forms]
        if kind == "hom":
            d = np.column_stack([np.zeros((100, 3)), *map(np.diag, forms)])
            excess = (np.sum(e**4) - 3 * s2**2 * np.sum(np.diag(q) ** 2)) / np.sum(q**4)
            joint += np.sum(e**3) / np.sum(q**3) * (linear.T @ d + d.T @ linear) + excess * d.T @ d
        return joint

    u = y - z @ loadings(0).T @ y
    if kind == "kp98":
        means = np.array([np.trace(a) for a in (*forms, q)])
        rho = first = least(u, np.eye(3) - np.outer(means, means) / (means @ means), [*forms, q])
    else:
        first = least(u, np.eye(2), forms)
    delta = loadings(first).T @ (y - first * m @ y)
    u = y - z @ delta
    if kind == "kp98":
        cov = np.sum((u - rho * m @ u) ** 2) / rows * loadings(rho).T @ loadings(rho)
    else:
        rho = least(u, np.linalg.inv(variance(u, first)[-2:, -2:]), forms)
        joint, slope = (
            variance(u, rho),
            np.array([2 * (m @ u) @ a @ (u - rho * m @ u) for a in forms]),
        )
        gain = np.linalg.solve(joint[-2:, -2:], slope)
        both = linalg.block_diag(np.eye(3), gain / (gain @ slope))
        cov = both @ joint @ both.T
    np.testing.assert_allclose(result.params, [*delta, rho], rtol=1e-5)
    np.testing.assert_allclose(result.cov.iloc[: len(cov), : len(cov)], cov, rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("effects", EFFECTS, ids=str)
def test_lm_tests_are_those_of_the_rows_that_the_effects_leave(effects):
    data, w, m = stacked(weighted=True)
    root, basis, w_left, _ = dense_parts(data, w, m, effects)
    y, x = (basis.T @ (root * data[["y", "x"]].to_numpy())).T
    fitted, n = x * (x @ y) / (x @ x), len(y)
    e, s2, trace = y - fitted, np.mean((y - fitted) ** 2), np.trace(w_left)
    t = np.trace(w_left @ (w_left + w_left.T)) - 2 * trace**2 / n
    net = w_left @ fitted - x * (x @ w_left @ fitted) / (x @ x)
    error, lag = (e @ w_left @ v / s2 - trace for v in (e, y))
    table = told(siv.fit, f"y ~ x | weights=size, fe={'+'.join(effects)}", data, W=w)[
        0
    ].diagnostics()
    expected = [error**2 / t, lag**2 / (t + net @ net / s2)]
    np.testing.assert_allclose(table.statistic[["lm_error", "lm_lag"]], expected)


def states(singleton):
    """Four states of 64 cells on one lattice, and a factor that cuts across them."""
    rng = np.random.default_rng(0)
    data = siv.simulate(
        "y ~ W*y + x | errors=SAR(W)", {"W*y": 0.3, "x": 1, "rho": 0.4}, W=lattice(16)
    )
    data = data.assign(
        state=squares_of(16, 8), kind=rng.integers(3, size=256), size=rng.uniform(1, 2, 256)
    )
    data.loc[0, "state"] = 99 if singleton else 0
    return data.assign(y=data.y + np.cos(data.state))


@pytest.mark.parametrize("singleton", [False, True])
@pytest.mark.parametrize(
    ("model", "method"),
    [
        ("y ~ W*y + x", "ml"),
        *((f"y ~ {lag} x | errors=SAR(M)", "ml") for lag in ("", "W*y +")),
        *(
            (f"y ~ {lag} x | errors=SAR(M)", siv.GS2SLS(kind))
            for lag in ("", "W*y +")
            for kind in ("het", "hom", "kp98")
        ),
    ],
    ids=str,
)
def test_large_groups_that_links_cross_are_fitted_as_dummies(model, method, singleton):
    data, (terms, _, errors) = states(singleton), model.partition("|")
    options = {"W": lattice(16), "method": method} | ({"M": lattice(16, True)} if errors else {})
    rule = siv.Lags(dummies=False) if "W*y" in model and method != "ml" else None
    for clauses in ([errors] if errors else [], [errors or None, "weights=size"]):
        clauses = [text for text in clauses if text]
        absorbed, said = told(
            siv.fit, f"{terms} | {', '.join([*clauses, 'fe=state + kind'])}", data, **options
        )
        formula = " | ".join([f"{terms} + C(state) + C(kind)", ", ".join(clauses)]).rstrip(" |")
        explicit = told(siv.fit, formula, data, instruments=rule, **options)[0]
        assert "fitted as dummies would be" in said
        names, rows = absorbed.params.index, absorbed.resid.index
        np.testing.assert_allclose(absorbed.params, explicit.params[names], rtol=1e-6)
        np.testing.assert_allclose(
            absorbed.cov, explicit.cov.loc[names, names], rtol=1e-5, atol=1e-10
        )
        np.testing.assert_allclose(
            absorbed.filtered_resid, explicit.filtered_resid[rows], atol=1e-6
        )
        np.testing.assert_allclose(absorbed.predict(data), explicit.predict(), atol=1e-6)
        if method == "ml":
            assert absorbed.details.aic == pytest.approx(explicit.details.aic)
            tests = (x.diagnostics().statistic.filter(like="lr_") for x in (absorbed, explicit))
            np.testing.assert_allclose(*tests, rtol=1e-6)


@pytest.mark.parametrize("method", ["ml", "gs2sls"])
def test_what_the_likelihood_and_the_moments_refuse(method):
    data = states(False).assign(block=squares_of(16, 4), team=np.arange(256) // 8)
    with pytest.raises(
        siv.OptionError, match="Links of W cross the groups of block.* only 16 rows"
    ):
        siv.fit("y ~ x | fe=block, errors=SAR(W)", data, W=lattice(16), method=method)
    with pytest.raises(siv.IdentificationError, match="each other's neighbours"):
        siv.fit("y ~ x | fe=team, errors=SAR(W)", data, W="blocks(team)", method=method)


@pytest.mark.parametrize(
    "options",
    [
        *({"method": siv.Averaging(variant=x)} for x in ("shen-xia", "seng-li", "seng-li-iv")),
        {"method": siv.Averaging(3, 4, "correlation")},
        {"instruments": "auto"},
        {"instruments": "lasso"},
        {"instruments": siv.Lasso(penalty="cv", folds=4)},
    ],
    ids=str,
)
def test_choices_of_instruments_equal_those_with_dummies(options):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(150, 12))).add_prefix("i")
    (x, e, v), a, b = rng.normal(size=(3, 150)), np.arange(150) % 40, rng.integers(5, size=150)
    a[:3] = [40, 41, 42]
    z = data @ (1.5 * 0.6 ** np.arange(12)) + np.sin(a) + b + 0.7 * e + v
    data = data.assign(x=x, a=a, b=b, z=z, y=z + x + np.cos(a) + e)
    model, options = 'y ~ x + [z ~ columns("i*")]', {"cov": "classical", "small": True, **options}
    absorbed, explicit = (
        told(siv.fit, model + effects, data, **options)[0]
        for effects in ("| fe=a + b", "+ C(a) + C(b)")
    )
    assert absorbed.nobs == 147
    assert absorbed.instruments == [x for x in explicit.instruments if x[0] in "ix"]
    for ask in (lambda r: r.params, lambda r: r.std_errors):
        np.testing.assert_allclose(ask(absorbed), ask(explicit)[["x", "z"]], rtol=1e-7)
    if absorbed.selection:
        tables = (x.selection.table[["rank", "criterion", "z"]] for x in (absorbed, explicit))
        np.testing.assert_allclose(*tables, rtol=1e-7)


def test_categories_among_the_regressors_lose_their_base_level():
    data = random_groups(0, 2).assign(kind=np.arange(60) % 3)
    terms = "y ~ C(kind)*x + [z ~ i:C(kind)]"
    absorbed, explicit = (
        told(siv.fit, terms + x, data, small=True)[0] for x in ("| fe=g0", "+ C(g0)")
    )
    np.testing.assert_allclose(absorbed.params, explicit.params[absorbed.params.index])
    assert_same_fit(*(told(siv.fit, f"y ~ x | fe={x}", data)[0] for x in ("g0:g1", "C(g1) : `g0`")))


@pytest.mark.parametrize("method", ["ml", "gs2sls"])
def test_a_redundant_factor_changes_nothing_wherever_it_stands(method):
    data, w, _ = stacked(weighted=False)
    options = {"W": np.kron(np.eye(2), w), "method": method}
    data = pd.concat([data, data.assign(unit=data.unit + 25, y=data.y + data.v**2)], keys=[0, 1])
    data = data.rename_axis(["state", "row"]).reset_index()
    first, *others = (
        told(siv.fit, f"y ~ W*y + x | errors=SAR(W), fe={effects}", data, **options)[0]
        for effects in ("unit + state:t", "unit + t + state:t", "state + t + unit + state:t")
    )
    for other in others:
        np.testing.assert_allclose(other.tidy().iloc[:, 1:3], first.tidy().iloc[:, 1:3], rtol=1e-6)


def test_rounded_weights_are_named_as_the_cause_of_a_refusal():
    data, w, _ = stacked(weighted=False)
    formula, rounded = "y ~ W*y + x | fe=t", w.round(5)
    with pytest.raises(siv.OptionError, match=r"rounding would; make_weights\(W\)"):
        siv.fit(formula, data, W=rounded, method="ml")
    fits = (siv.fit(formula, data, W=x, method="ml") for x in (siv.make_weights(rounded), w))
    np.testing.assert_allclose(*(result.params for result in fits), rtol=1e-6)
