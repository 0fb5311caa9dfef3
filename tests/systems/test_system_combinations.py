"""Every method, covariance and feature, against a literal version or a refusal."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from literal_systems import LAGGED, literal_system, process
from scipy import sparse
from support import lattice

import spreg_iv as siv

pytestmark = pytest.mark.filterwarnings("ignore::spreg_iv.SpregIVWarning")

UNITS, PERIODS = 25, 6
ROOK, QUEEN = lattice(5), lattice(5, queen=True)
PLAIN = {"a": "y1 ~ x1 + x2", "b": "y2 ~ x3 + x4 + x1"}
JOINT = {"a": "y1 ~ y2 + x1 + x2", "b": "y2 ~ y1 + x3"}
PAST = {"a": "y1 ~ y2 + L(y2) + x1", "b": "y2 ~ y1 + L(y1) + x3 + x4"}
MIXED = {"a": "y1 ~ W*y1 + y2 + x1", "b": "y2 ~ x3 + x4"}

# The formulas, the weights of the errors, the effects, and how the rows are laid out.
MODELS = {
    "exogenous": (PLAIN, "", None, "section"),
    "exogenous, errors": (PLAIN, "WM", None, "section"),
    "exogenous, fe": (PLAIN, "", "g", "section"),
    "simultaneous": (JOINT, "", None, "section"),
    "simultaneous, errors": (JOINT, "WW", None, "section"),
    "lags": (LAGGED, "", None, "section"),
    "lags, errors": (LAGGED, "WW", None, "section"),
    "lags, other errors": (LAGGED, "MW", None, "section"),
    "one exogenous, with errors": (MIXED, " M", None, "section"),
    "lags, fe": (LAGGED, "", "g", "section"),
    "lags, errors, fe": (LAGGED, "WW", "g", "section"),
    "series": (PAST, "", None, "series"),
    "series, errors": (PAST, "WW", None, "series"),
    "panel": (LAGGED, "", None, "panel"),
    "panel, errors": (LAGGED, "WM", None, "panel"),
    "panel, fe": (LAGGED, "", "unit", "panel"),
    "panel, time lags": (PAST, "", None, "panel"),
    "panel, time lags, fe": (PAST, "", "unit", "panel"),
}
REFUSED = {
    "lags, errors, fe": "together with errors=",
    "series, errors": "together with spatial terms",
    "panel, time lags, fe": "Nickell",
}
COVARIANCES = ("classical", "robust", "HC1", "HC3", "cluster", "two-way", "hac", "nw", "dk")


def stacked(w):
    return sparse.csr_array(sparse.block_diag([w] * PERIODS))


@cache
def sample():
    data, row = process(stacked(ROOK))(np.random.default_rng(0)), np.arange(UNITS * PERIODS)
    return data.assign(
        unit=row % UNITS, period=row // UNITS, t=row, g=row * 7 % 11, c=row % 38, d=row // 4
    )


def call(model, cov):
    formulas, errors, effects, layout = MODELS[model]
    written = {}
    for (name, text), m in zip(formulas.items(), errors.ljust(2), strict=True):
        clauses = [f"fe={effects}"] * bool(effects) + [f"errors=SAR({m})"] * (m != " ")
        written[name] = f"{text} | {', '.join(clauses)}" if clauses else text
    place = (lambda w: w) if layout == "panel" else stacked
    text = " ".join(written.values())
    options = {name: place(w) for name, w in (("W", ROOK), ("M", QUEEN)) if name in text}
    options |= {"panel": {"id": "unit", "time": "period"}, "series": {"time": "t"}}.get(layout, {})
    options["cov"] = {
        "cluster": siv.Cluster("c"),
        "two-way": siv.Cluster("c", "d"),
        "hac": siv.HAC(place(0.3 * (ROOK > 0))),
        "nw": siv.NeweyWest(1),
        "dk": siv.DriscollKraay(1),
    }.get(cov, cov)
    return written, options


def arrays(model):
    """The rows in use, and y, Z, M and H built by hand, with the effects as dummies."""
    formulas, errors, effects, layout = MODELS[model]
    data, weights = sample().copy(), {"W": stacked(ROOK).toarray(), "M": stacked(QUEEN).toarray()}
    w = weights["W"]
    for y in ("y1", "y2"):
        data[f"W*{y}"] = w @ data[y]
        data[f"L({y})"] = data[y].shift(UNITS if layout == "panel" else 1)
    data = data.dropna() if formulas is PAST else data
    first = pd.get_dummies(data[effects]).to_numpy(float) if effects else np.ones((len(data), 1))
    terms = [text.split(" ~ ")[1].split(" + ") for text in formulas.values()]
    h = data[sorted({x for own in terms for x in own if x[0] in "xL"})].to_numpy()
    if formulas in (LAGGED, MIXED):
        h = np.c_[h, w @ h, w @ w @ h]
        h = np.c_[h, weights["M"] @ h] if "M" in errors else h
    ys, zs = data[["y1", "y2"]].to_numpy().T, [np.c_[first, data[own]] for own in terms]
    ms = [weights.get(name) for name in errors.ljust(2)]
    return data, ys, zs, ms, None if formulas is PLAIN else np.c_[first, h]


def kernel_of(cov, data, layout):
    def same(name):
        return np.equal.outer(*[data[name].to_numpy()] * 2)

    time = data["period" if layout == "panel" else "t"].to_numpy()
    near = np.maximum(1 - np.abs(np.subtract.outer(time, time)) / 2, 0)
    links = (0.3 * (ROOK > 0).toarray() + np.eye(UNITS))[np.ix_(data.unit, data.unit)]
    return {
        "classical": None,
        "cluster": same("c"),
        "two-way": same("c") | same("d"),
        "hac": links if layout == "panel" else links * same("period"),
        "nw": near * same("unit") if layout == "panel" else near,
        "dk": near,
    }.get(cov, np.eye(len(data)))


def factor(model, cov, small, data, k):
    """That of a single equation with k coefficients beside any effects."""
    _, _, effects, layout = MODELS[model]
    n, absorbed = len(data), data[effects].nunique() if effects else 0
    if cov == "hac":
        return 1 if layout == "panel" else n / (n - absorbed)
    if not (small or cov == "HC1"):
        return n / (n - absorbed)
    periods = data["period" if layout == "panel" else "t"].nunique()
    count = {"cluster": 38, "two-way": min(38, data.d.nunique()), "dk": periods}.get(cov, n)
    return count / (count - 1) * (n - 1) / (n - absorbed - k)


def refusal(model, method, cov):
    formulas, errors, _, layout = MODELS[model]
    reasons = {
        REFUSED.get(model): model in REFUSED,
        'Use method="3sls"': method == "sur" and formulas is not PLAIN,
        "no theory for cov='HC3'": cov == "HC3",
        "independent innovations": errors and cov not in ("classical", "robust"),
        "needs the periods": cov in ("nw", "dk") and layout == "section",
    }
    return next((text for text, applies in reasons.items() if applies), None)


@pytest.mark.parametrize("method", ["sur", "2sls", "3sls"])
@pytest.mark.parametrize("model", MODELS)
def test_each_combination_is_right_or_refused(model, method):
    for cov, small in ((cov, small) for cov in COVARIANCES for small in (False, True)):
        formulas, options = call(model, cov)
        options |= {"method": method, "small": small}
        if reason := refusal(model, method, cov):
            with pytest.raises(siv.OptionError, match=reason):
                siv.fit_system(formulas, sample(), **options)
            continue
        result = siv.fit_system(formulas, sample(), **options)
        data, ys, zs, ms, h = arrays(model)
        kernel = kernel_of(cov, data, MODELS[model][3])
        params, matrix, sigma = literal_system(ys, zs, ms, h, method != "2sls", kernel)
        absorbed = data[effects].nunique() if (effects := MODELS[model][2]) else 0
        kept, factors = [], []
        for z, m in zip(zs, ms, strict=True):
            k, rho = z.shape[1] - absorbed, m is not None
            kept += [False] * absorbed + [True] * (k + rho)
            factors += [factor(model, cov, small, data, k)] * (k + rho)
        matrix = matrix[np.ix_(kept, kept)] * np.sqrt(np.outer(factors, factors))
        if cov == "two-way":
            factors = factors * np.repeat(np.diag(sigma), [z.shape[1] - absorbed for z in zs])
            values, vectors = np.linalg.eigh(matrix / np.sqrt(np.outer(factors, factors)))
            assert (values[0] < 0) == any("not positive definite" in x for x in result.notes)
            matrix = (vectors * values.clip(0)) @ vectors.T * np.sqrt(np.outer(factors, factors))
        told = f"{cov}, small={small}"
        np.testing.assert_allclose(result.params, params[kept], rtol=1e-7, err_msg=told)
        np.testing.assert_allclose(result.cov, matrix, rtol=1e-6, atol=1e-11, err_msg=told)
        np.testing.assert_allclose(result.sigma, sigma * len(data) / (len(data) - absorbed), 1e-7)


@pytest.mark.parametrize("cov", ["classical", "robust", siv.Cluster("c")], ids=str)
@pytest.mark.parametrize("method", ["2sls", "3sls"])
def test_effects_equal_dummies(method, cov):
    options = {"W": stacked(ROOK), "method": method, "cov": cov, "small": True}
    absorbed, dummies = (
        siv.fit_system({k: f"{x} {tail}" for k, x in LAGGED.items()}, sample(), **options, **more)
        for tail, more in [
            ("| fe=g + period", {}),
            ("+ C(g) + C(period)", {"instruments": siv.Lags(dummies=False)}),
        ]
    )
    for ask in (
        lambda r: r.tidy().set_index(["equation", "term"]).loc[absorbed.params.index],
        lambda r: r.resid,
        lambda r: r.fitted,
        lambda r: r.wald_test("a:x1 = b:x3").p_value,
        lambda r: r.impacts().loc[absorbed.impacts().index],
    ):
        np.testing.assert_allclose(ask(absorbed), ask(dummies), rtol=1e-7, atol=1e-10)


def test_singletons_change_no_estimate():
    data = sample().assign(g=lambda x: x.g.where(x.t > 2, 100 + x.t))
    formulas = {name: f"{text} | fe=g" for name, text in JOINT.items()}
    result, without = siv.fit_system(formulas, data), siv.fit_system(formulas, data[3:])
    assert result.nobs == len(data) - 3
    pd.testing.assert_frame_equal(result.tidy(), without.tidy())
    pd.testing.assert_frame_equal(result.resid, without.resid)


@pytest.mark.parametrize("clause", ["", "| fe=unit + period", "| errors=SAR(W)"])
def test_a_shuffled_panel_is_the_stacked_cross_section(clause):
    formulas = {name: f"{text} {clause}" for name, text in LAGGED.items()}
    shuffled = sample().sample(frac=1, random_state=0)
    w = pd.DataFrame(ROOK.toarray())
    panel = siv.fit_system(formulas, shuffled, W=w, id="unit", time="period")
    section = siv.fit_system(formulas, sample(), W=stacked(ROOK))
    pd.testing.assert_frame_equal(panel.cov, section.cov)
    pd.testing.assert_frame_equal(panel.resid, section.resid.loc[shuffled.index])
    pd.testing.assert_frame_equal(panel.impacts(), section.impacts(), rtol=1e-5)


@pytest.mark.parametrize("small", [False, True])
@pytest.mark.parametrize(
    ("formula", "cov"),
    [
        ("y1 ~ x1 + C(g)", "classical"),
        ("y1 ~ x1 | errors=SAR(W)", "robust"),
        ("y1 ~ W*y1 + W*x1 + x1 + [y2 ~ x3 + x4]", "HC1"),
        ("y1 ~ W*y1 + x1 + [y2 ~ x3 + x4] | errors=SAR(M)", "robust"),
        ("y1 ~ W*y1 + x1 + [W*y2 ~ M*x3 + M*x4]", "robust"),
        ("y1 ~ W*y1 + x1 + [y2 ~ x3 + x4] | fe=unit", siv.Cluster("unit")),
    ],
)
def test_one_equation_equals_fit(formula, cov, small):
    options = {"W": stacked(ROOK), "cov": cov, "small": small}
    options |= {"M": stacked(QUEEN)} if "M" in formula else {}
    alone = siv.fit(formula, sample(), **options)
    system = siv.fit_system({"a": formula}, sample(), method="2sls", **options)
    pd.testing.assert_frame_equal(system.tidy().drop(columns="equation"), alone.tidy(), rtol=1e-8)
    np.testing.assert_allclose(system.cov, alone.cov, rtol=1e-7, atol=1e-13)
    np.testing.assert_allclose(system.filtered_resid["a"], alone.filtered_resid, atol=1e-10)
    assert system.instruments == alone.instruments
    assert "one equation" in system.diagnostics().note["breusch_pagan_diagonal"]
    if alone.instruments and "errors" not in formula:
        expected = alone.diagnostics().statistic["cragg_donald_F"]
        assert system.diagnostics().statistic["cragg_donald_F:a"] == pytest.approx(expected)
    if "W*y1" in formula:
        np.testing.assert_allclose(system.impacts(), alone.impacts(), rtol=1e-6)


def test_units_and_origins_do_not_matter():
    formulas = {name: f"{text} | errors=SAR(W)" for name, text in LAGGED.items()}
    moved = sample().assign(y1=lambda x: 1e9 * x.y1, x3=lambda x: x.x3 + 1e5)
    a, b = (siv.fit_system(formulas, data, W=stacked(ROOK)) for data in (sample(), moved))
    slopes = a.params.index.get_level_values("term") != "Intercept"
    np.testing.assert_allclose(a.tstats[slopes], b.tstats[slopes], rtol=1e-6)
    np.testing.assert_allclose(a.diagnostics().statistic, b.diagnostics().statistic, rtol=1e-6)
    np.testing.assert_allclose(1e9 * a.impacts().loc["a"], b.impacts().loc["a"], rtol=1e-5)
    np.testing.assert_allclose(a.impacts().loc["b"], b.impacts().loc["b"], rtol=1e-5)


def test_an_outcome_with_a_large_mean_costs_few_digits():
    moved = sample().assign(y2=lambda x: x.y2 + 1e7)
    a, b = (siv.fit_system(LAGGED, data, W=stacked(ROOK)) for data in (sample(), moved))
    slopes = a.params.index.get_level_values("term") != "Intercept"
    np.testing.assert_allclose(a.tstats[slopes], b.tstats[slopes], rtol=1e-5)


def test_an_unbalanced_panel_is_the_stacked_cross_section():
    formulas = {name: f"{text} | fe=unit" for name, text in LAGGED.items()}
    data = sample().assign(x3=lambda x: x.x3.mask(x.t % 17 == 3))
    panel = siv.fit_system(formulas, data, W=ROOK, id="unit", time="period")
    section = siv.fit_system(formulas, data, W=stacked(ROOK))
    pd.testing.assert_frame_equal(panel.tidy(), section.tidy())
    pd.testing.assert_frame_equal(panel.impacts(), section.impacts())
