"""Regimes and spillovers by group, against reference cases and explicit interactions."""

import json
import pickle

import literal_panels as panels
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support import REFERENCE, lattice, peer_call, spatial_sample, told

import spreg_iv as siv
from spreg_iv.formula.parser import parse

CASES = json.loads((REFERENCE / "systems" / "cases.json").read_text(encoding="utf-8"))
CASES = [case for case in CASES if "formula" in case]
N, W, M = 169, lattice(13), lattice(13, queen=True)
ROWS = np.arange(N)
DATA = spatial_sample(W, M, rho=0.2, seed=2).assign(
    g=np.where(np.random.default_rng(0).random(N) < 0.4, "a", "b"), h=ROWS // 57, t=ROWS
)
A = (DATA.g == "a").to_numpy(float)


def fit(formula, data=DATA, **options):
    return told(siv.fit, formula, data, **{"W": W, **options})[0]


def fit_case(case):
    data, keywords = peer_call({**case, "data": "baltimore", "weights": {}})
    for name, rule in case.get("derive", {}).items():
        data[name] = np.take(rule["labels"], np.searchsorted(rule["cuts"], data[rule["column"]]))
    for name, item in case["weights"].items():
        path = siv.datasets.path("baltimore", item["file"].rpartition("/")[2])
        w = siv.make_weights(path, data, id="STATION", normalize=None).sparse.toarray()
        if "within" in item:
            w = w * np.equal.outer(*[data[item["within"]].to_numpy()] * 2)
        keywords[name] = w / np.maximum(w.sum(axis=1, keepdims=True), 1e-300)
    return told(siv.fit, case["formula"], data, **keywords)[0]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_reference_cases(case):
    result, rtol = fit_case(case), case["rtol"]
    assert set(result.params.index) == set(case["params"])
    for name in ("params", "std_errors"):
        found = getattr(result, name)[list(case[name])]
        np.testing.assert_allclose(found, list(case[name].values()), rtol=rtol)
    assert (len(result.instruments) or None) == case["n_instruments"]
    if "chow" in case:
        expected = pd.DataFrame(case["chow"]).T
        table = result.chow_test()
        assert table.index[-1] == "(joint)"
        np.testing.assert_allclose(table.loc[expected.index], expected, rtol=1e-4)
    for text, test in case.get("wald", {}).items():
        assert result.wald_test(text).statistic == pytest.approx(test["statistic"], rel=rtol)
    for row in map(dict, case.get("impacts", ())):
        key, regime = row.pop("variable"), row.pop("regime", None)
        found = (
            result.impacts().loc[key]
            if regime is None
            else result.impacts("regime").loc[key, regime]
        )
        np.testing.assert_allclose(found[list(row)], list(row.values()), rtol=1e-4)


@pytest.mark.parametrize("method", ["ml", "newton"])
def test_a_lag_by_regime_is_two_sets_of_weights(method):
    result = fit("y ~ W*y + x1 + x2 | regimes=g, common=x2", method=method)
    parts = {name: sparse.diags_array(d) @ W for name, d in (("A", A), ("B", 1 - A))}
    same = fit("y ~ 0 + C(g) + A*y + B*y + C(g):x1 + x2", method=method, **parts)
    order = np.argsort(result.params.to_numpy()), np.argsort(same.params.to_numpy())
    for ask in (lambda r: r.params, lambda r: r.std_errors):
        found, expected = (ask(x).iloc[at] for x, at in zip((result, same), order, strict=True))
        np.testing.assert_allclose(found, expected, rtol=1e-5)
    new = DATA.assign(x1=DATA.x1 + np.sin(ROWS))
    for kind in ("reduced", "trend", "neighbours", "best"):
        np.testing.assert_allclose(
            result.predict(new, kind), told(same.predict, new, kind)[0], atol=1e-5
        )
    assert siv.lr_test(fit("y ~ W*y + x1 + x2", method="ml"), result).df == 3


def test_two_large_coefficients_are_stable():
    truth = {"g[a]:W*y": 0.6, "g[b]:W*y": 0.7, "g[a]:Intercept": 1, "g[b]:Intercept": 0, "x": 3}
    formula = "y ~ W*y + x | regimes=g, common=x"
    data = siv.simulate(formula, truth, data=DATA[["g"]], W=W, sigma=0.01)
    for method in ("2sls", "ml", "newton"):
        result = siv.fit(formula, data, W=W, method=method)
        np.testing.assert_allclose(result.params[list(truth)], list(truth.values()), atol=0.01)
        assert result.impacts().total.x > 3 / 0.4


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ W*y + np.exp(x1) + W*x1 + x2 | regimes=g, common=x2",
        "y ~ W*y + (W*y):C(g) + C(g) + np.exp(x1) + (W*x1):C(g) + x2",
        "y ~ W*y + np.exp(x1) + W*x1 + x2 | regimes=g, fe=h",
        "MESS(W)*y ~ np.exp(x1) + W*x1 + x2 | regimes=g",
    ],
)
def test_impacts_equal_changes_in_the_prediction(formula):
    result = pickle.loads(pickle.dumps(fit(formula)))
    base, step = result.predict(DATA), 1e-6
    np.testing.assert_allclose(base, result.predict())
    up, down = (result.predict(DATA.assign(x1=DATA.x1 + x)) for x in (step, -step))
    total = (up - down) / (2 * step)
    table = result.impacts("regime", marginal=True).loc["x1"]
    np.testing.assert_allclose(table.total, total.groupby(DATA.g).mean(), rtol=1e-4)
    assert result.impacts(marginal=True).total.x1 == pytest.approx(total.mean(), rel=1e-4)
    units = result.impacts("unit", marginal=True).loc["x1"]
    np.testing.assert_allclose(table.direct, units.direct.groupby(DATA.g.to_numpy()).mean())
    own = (result.predict(DATA.assign(x1=DATA.x1 + step * (ROWS == 7))) - base)[7] / step
    assert units.direct.iloc[7] == pytest.approx(own, rel=1e-4)
    orders = result.impacts("order", marginal=True, max_order=40).loc["x1"]
    assert orders.total["beyond"] == pytest.approx(0, abs=1e-6)
    assert orders.total[0] == pytest.approx(orders.direct[0])
    assert orders.direct[0] != 0
    for text in (str(result), result.explain().to_markdown(), str(result.diagnostics())):
        assert "nan" not in text.split()
    assert len(result.matrices().y) == N


def test_new_places_may_lack_a_regime():
    result, south = fit("y ~ x1 | regimes=g, fe=h"), DATA[DATA.g == "b"]
    np.testing.assert_allclose(result.predict(south), result.predict()[south.index])
    with pytest.raises(siv.DataError, match="never saw"):
        result.predict(DATA.assign(g="c"))


def test_effects_keep_the_intercepts_that_they_do_not_absorb():
    options = {"cov": "classical", "small": True}
    absorbed = fit("y ~ x1 | regimes=g, fe=h", **options)
    dummies = fit("y ~ x1 + C(h) | regimes=g, common=C(h)", **options)
    assert list(absorbed.params.index) == ["g[a]:x1", "g[b]:Intercept", "g[b]:x1"]
    np.testing.assert_allclose(absorbed.chow_test(), dummies.chow_test())
    assert list(fit("y ~ x1 | regimes=h, fe=h").chow_test().index) == ["x1", "(joint)"]


def test_a_break_in_a_series_is_chows_test_and_two_long_runs():
    data = DATA.assign(late=DATA.t > 90, past=DATA.y.shift())
    result = fit("y ~ L(y) + x1 | regimes=late", data, time="t", cov="classical", small=True)
    parts = [
        fit("y ~ past + x1", x[1:], W=W[1 : len(x), 1 : len(x)])
        for x in (data, data[:91], data[90:])
    ]
    whole, *halves = ((x.resid**2).sum() for x in parts)
    expected = (whole - sum(halves)) / 3 / (sum(halves) / (168 - 6))
    assert result.chow_test().statistic["(joint)"] == pytest.approx(expected)
    long_run = [x.params.x1 / (1 - x.params.past) for x in parts[1:]]
    np.testing.assert_allclose(result.impacts("regime", horizon="long").total, long_run)


@pytest.mark.parametrize(
    ("clause", "method"), [("fe=unit", "ml"), ("re=unit", "ml"), ("fe=unit + year", "2sls")]
)
def test_spillovers_by_group_in_a_panel(clause, method):
    data = panels.sample()
    south = pd.factorize(data.unit, sort=True)[0] % 3 == 0
    data, d = data.assign(south=south), np.arange(panels.W.shape[0]) % 3 == 0
    options = {"W": panels.W, "method": method, **panels.KEYS}
    result = fit(f"y ~ (W*y):C(south) + x1 + x2 | {clause}", data, **options)
    if method == "ml":
        parts = {name: sparse.diags_array(1.0 * x) @ panels.W for name, x in (("A", ~d), ("B", d))}
        same = fit(f"y ~ A*y + B*y + x1 + x2 | {clause}", data, **options, **parts)
    else:
        order = data.sort_values(["year", "unit"])
        same = fit(result.formula, order, W=panels.stacked(order, lambda _: panels.W))
    np.testing.assert_allclose(result.params, same.params, rtol=1e-5)
    np.testing.assert_allclose(result.std_errors, same.std_errors, rtol=1e-5)
    np.testing.assert_allclose(result.impacts(), same.impacts(), rtol=1e-4)
    change = result.predict(data.assign(x1=data.x1 + 1)) - result.predict(data)
    np.testing.assert_allclose(result.impacts("regime").total.x1, change.groupby(south).mean())


@pytest.mark.parametrize("clause", ["", ", fe=pair, weights=w"])
@pytest.mark.parametrize("cov", ["classical", "robust"])
def test_each_regime_is_judged_as_if_it_were_fitted_alone(cov, clause):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(1000, 4)), columns=list("xive"))
    data = data.assign(g=data.index < 200, pair=data.index // 4, w=rng.uniform(1, 2, 1000))
    data["z"] = np.where(data.g, 0.08, 1) * data.i + data.v
    data["y"] = data.x + data.z + data.e + 0.5 * data.v
    result, text = told(siv.fit, f"y ~ x + [z ~ i] | regimes=g{clause}", data, cov=cov)
    assert "in g[True] is weak" in text
    assert "g[False]" not in text
    assert "weakest regime, g[True]" in str(result)
    for level, rows in data.groupby("g"):
        alone = told(siv.fit, "y ~ x + [z ~ i]" + clause.replace(",", " |", 1), rows, cov=cov)[0]
        found, expected, name = result.diagnostics(), alone.diagnostics(), f"g[{level}]:z"
        for own, usual in (
            (f"cragg_donald_F:g[{level}]", "cragg_donald_F"),
            (f"first_stage_F_robust:{name}", "first_stage_F_robust:z"),
        ):
            assert found.statistic[own] == pytest.approx(expected.statistic[usual])
        np.testing.assert_allclose(
            result.first_stage()[name].tstats, alone.first_stage()["z"].tstats
        )
        np.testing.assert_allclose(
            result.confidence_set(name).intervals, alone.confidence_set().intervals, rtol=1e-6
        )


def test_groupwise_errors_and_forecasts_follow_each_regime():
    data = DATA.assign(c=np.where(A, ROWS // 8, 100), y=DATA.y * (1 + 4 * A))
    result = fit("y ~ x1 | regimes=g, fe=c", data, cov="groupwise", small=True)
    options = {"cov": "classical", "small": True}
    alone = [told(siv.fit, "y ~ x1 | fe=c", rows, **options)[0] for _, rows in data.groupby("g")]
    np.testing.assert_allclose(result.std_errors, [x.std_errors.x1 for x in alone])
    future = data.assign(y=data.y.where(ROWS < 168))
    whole = told(siv.fit, "y ~ x1 | regimes=g", data[:168], time="t", cov="groupwise")[0]
    own = data[:168][data.g[:168] == data.g[168]]
    part = told(siv.fit, "y ~ x1", own, time="t", cov="classical")[0]
    np.testing.assert_allclose(whole.forecast(future), part.forecast(future))
    dynamic = fit("y ~ L(y) + x1 | regimes=g", time="t")
    assert "for ever" in str(dynamic.impacts("period"))


def test_partly_absorbed_intercepts_are_left_out():
    data = DATA.assign(r=np.where(ROWS < 57, "a", DATA.g.str.upper()))
    assert [x for x in fit("y ~ x1 | regimes=r, fe=h", data).params.index if "Int" in x] == [
        "r[B]:Intercept"
    ]


def test_samples_from_a_fit_follow_its_regimes():
    from spreg_iv.simulation.own_fit import OwnDesign

    result = fit("y ~ W*y + x1 + [z ~ i1 + i2] + W*z | regimes=g")
    drawn = OwnDesign(result._fit)(np.random.default_rng(0))
    columns = pd.DataFrame(drawn.regressors.values, columns=drawn.regressors.names)
    z = columns["g[a]:z"] + columns["g[b]:z"]
    np.testing.assert_allclose(columns["g[a]:W*y"], A * (W @ drawn.y), atol=1e-9)
    np.testing.assert_allclose(columns["g[a]:W*z"], A * (W @ z), atol=1e-9)
    np.testing.assert_allclose(columns["g[a]:z"], A * z, atol=1e-9)


@pytest.mark.parametrize(
    "formula",
    ["y ~ W*y + x + [z ~ i] | regimes=`a b`, common=1 + W*y", "y ~ (W*y):C(g) + (W*x):a:b + x"],
)
def test_the_formula_reads_back(formula):
    spec = parse(formula, ["W"])
    assert parse(str(spec), ["W"]) == spec


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x1 | regimes=one", {}, "single level"),
        ("y ~ x1 + x2 | regimes=few", {}, r"few\[True\] has 3 rows.*common="),
        ("y ~ x1 + part | regimes=g", {}, r"g\[b\], part is constant.*common=part"),
        ("y ~ x1 + C(g) | regimes=g", {}, "its own intercept"),
        ("y ~ x1 + [h ~ i1] | regimes=h", {}, "endogenous"),
        ("y ~ x1 | regimes=y", {}, "endogenous"),
        ("y ~ x1 | regimes=x2", {}, "has 1 row"),
        ("y ~ x1 | regimes=nothing", {}, "nothing"),
        ("y ~ x1 | regimes=g + h", {}, "one column"),
        ("y ~ x1 | common=x1", {}, "Add regimes="),
        ("y ~ x1 | regimes=g, common=x2", {}, "not a regressor"),
        ("y ~ x1 | regimes=g, common=", {}, "sum of terms"),
        ("y ~ x1 | regimes=g, common=1 + x1", {}, "nothing varies"),
        ("y ~ x1", {"cov": "groupwise"}, "Add . regimes=g"),
        ("y ~ x1 | regimes=g, errors=SAR(W)", {"cov": "groupwise"}, '"ols" and "2sls" only'),
        ("y ~ (W*y):C(h) + x1 | regimes=g", {}, "Keep one"),
        ("y ~ (W*y):z + [z ~ i1]", {}, "endogenous"),
        ("y ~ (W*y):(W*x1)", {}, "Two spatial lags"),
        ("y ~ W*((W*y):x1)", {}, "lagged again"),
        ("y ~ W*y + x1 | regimes=g", {"instruments": "auto"}, r"common=W\*y"),
        ("y ~ W*y + x1 | regimes=g", {"method": "cgs2sls"}, r"common=W\*y"),
        ("y ~ (W*y):C(g) + x1", {"method": "qgmm"}, "varies between groups"),
        ("y ~ L(y) + x1 | regimes=g", {"method": "c2sls", "time": "t"}, r"common=L\(y\)"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(siv.SpregIVError, match=message):
        fit(formula, DATA.assign(one=1, few=ROWS < 3, part=A * DATA.x2), **options)


def test_calls_that_need_regimes_and_a_note_on_the_level():
    result = fit("y ~ (W*y):C(g) + x1")
    assert "C(g) is not a regressor" in " ".join(result.notes)
    assert not fit("y ~ (W*y):C(g) + C(g) + x1 + x2 + z").notes
    with pytest.raises(siv.OptionError, match="no regimes"):
        result.chow_test()
    with pytest.raises(siv.OptionError, match="exactly one grouping"):
        fit("y ~ W*y + x1").impacts("regime")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "scattered", "common", "targets"),
    [
        (2, False, True, (0.007, 0.060, 0.94)),
        (2, True, True, (0.003, 0.058, 0.94)),
        (2, False, False, (0.006, 0.091, 0.95)),
        (2, True, False, (0.011, 0.081, 0.94)),
        (5, True, False, (0.064, 0.239, 0.92)),
    ],
)
def test_bias_and_coverage_of_the_first_spatial_coefficient(count, scattered, common, targets):
    w, draws, found = siv.make_weights(lattice(20)), 1000, []
    formula = "y ~ W*y + x1 + x2 | regimes=g" + ", common=W*y" * common
    g = np.arange(400) * count // 400
    g = np.random.default_rng(0).permutation(g) if scattered else g
    share = g / (count - 1)
    lam = np.full(400, 0.4) if common else 0.2 + 0.4 * share
    spread, truth = np.linalg.inv(np.eye(400) - lam[:, None] * w.sparse.toarray()), lam[g == 0][0]
    for seed in range(draws):
        x1, x2, e = np.random.default_rng([18, seed]).normal(size=(3, 400))
        y = spread @ (share + (1 - 2 * share) * (x1 + x2) + e)
        table = fit(formula, pd.DataFrame({"y": y, "x1": x1, "x2": x2, "g": g}), W=w).tidy()
        row = table[table.term.str.endswith("W*y")].iloc[0]
        found.append([row.estimate - truth, row.conf_low < truth < row.conf_high])
    errors, covered = np.transpose(found)
    rmse = np.sqrt(np.mean(errors**2))
    print(count, scattered, common, f"{errors.mean():.3f} / {rmse:.3f} / {covered.mean():.3f}")
    assert errors.mean() == pytest.approx(targets[0], abs=3 * rmse * np.sqrt(1 / draws + 1 / 2000))
    assert rmse == pytest.approx(targets[1], rel=0.1)
    assert covered.mean() == pytest.approx(targets[2], abs=0.03)


@pytest.mark.slow
def test_size_of_the_joint_test_under_unequal_variances():
    g, found = np.arange(400) < 100, []
    for seed in range(2000):
        x1, x2, e = np.random.default_rng([19, seed]).normal(size=(3, 400))
        data = pd.DataFrame({"y": x1 + x2 + e * (1 + g), "x1": x1, "x2": x2, "g": g})
        kinds = ("classical", "groupwise", "robust")
        fits = (told(siv.fit, "y ~ x1 + x2 | regimes=g", data, cov=cov)[0] for cov in kinds)
        found.append([x.chow_test().p_value["(joint)"] < 0.05 for x in fits])
    print(rates := np.mean(found, axis=0))
    targets = np.array([0.238, 0.055, 0.074])
    assert (
        abs(rates - targets) < 3 * np.sqrt(targets * (1 - targets) * (1 / 2000 + 1 / 4000))
    ).all()
