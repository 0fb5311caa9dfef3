"""Bias corrections for dynamic equations."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import assert_same_fit, closeness, literal_2sls, reference, with_constant

import spreg_iv as siv
from spreg_iv.estimators.dynamic.bias import bias
from spreg_iv.estimators.dynamic.equation import Equation
from spreg_iv.estimators.dynamic.resampling import refit
from spreg_iv.estimators.dynamic.system import Lag, System

DATA, EXPECTED = reference("dynamic")
MODELS = EXPECTED["monte_carlo_models"]["models"]
X = pd.read_csv(siv.datasets.path("klein", "phillips_liu_evans_x.csv")).assign(const=1.0)
SIMPLE = "y1 ~ L(y1) + x2 + [y2 ~ x3 + x4 + x5]"


close = closeness(0, 1e-8)


def term(name):
    variable, _, periods = name.partition("_lag")
    if not periods:
        return "Intercept" if name == "const" else name
    return f"L({variable})" if periods == "1" else f"L({variable}, {periods})"


def total(names):
    return " + ".join(term(name) for name in names if name != "const")


def formula_of(equation, instruments):
    included = equation["predetermined_regressors"]
    excluded = total(name for name in instruments if name not in included)
    endogenous = total(equation["endogenous_regressors"])
    return f"{equation['dependent']} ~ {total(included)} + [{endogenous} ~ {excluded}]"


@pytest.mark.filterwarnings("ignore:The correction exceeds")
@pytest.mark.parametrize("name", EXPECTED["cases"])
def test_reference_cases(name):
    case = EXPECTED["cases"][name]
    data = DATA[DATA.time <= case["estimation_times"][1]].sample(frac=1, random_state=0)
    names, system = [term(x) for x in case["coefficient_order"]], case["system_variables"]

    def fit(method):
        return siv.fit(formula_of(case, case["instruments"]), data, time="time", method=method)

    methods = {
        "tsls": None,
        "jackknife": "jackknife",
        "c2sls_1": siv.C2SLS(system),
        "c2sls_1_sample_moments": siv.C2SLS(system, variant="sample-moments"),
        "c2sls_1_small_sigma": siv.C2SLS(system, variant="small-sigma"),
    }
    for key, method in methods.items():
        close(fit(method).params[names], case[key])
    result, length = fit(siv.C2SLS(system)), case["T"]
    close(result.details.largest_root, case["max_root"])
    equation = Equation(result._fit.design)
    v, u, delta = equation.system().v, equation.fit.resid, equation.fit.params
    assert (result.nobs, len(result.instruments) - len(names)) == (length, case["L"])
    close(v.T @ v / (length - len(result.instruments)), case["omega"])
    close(v.T @ u / length, case["phi_1"])
    t, b = np.arange(length), np.arange(5)[:, None]
    draws = refit(equation.system(), delta, ((b + 1) * t * t + 7 * t + b) % length)[0]
    close(
        pd.Series(2 * delta - draws.mean(axis=0), result.params.index)[names],
        case["bootstrap_fixed_rows"],
    )
    if others := case.get("other_equations"):
        equations = [formula_of(other, case["instruments"]) for other in others]
        close(equation.structural_phi(u, equations), case["phi_2"])
        close(fit(siv.C2SLS(equations=equations)).params[names], case["c2sls_2"])


def monte_carlo_system(model, length):
    z = X[:length].assign(y1_lag1=0.0)[model["instruments"]].to_numpy()
    m = z.shape[1]
    system = System(
        np.zeros((length, 2)),
        z,
        (Lag(0, 0, 1),),
        np.array([m + 1, 0, 1, 2, 6]),
        np.array(model["theta"]),
    )
    path = system.simulate(np.zeros((length, 2, 1)))[0]
    return System(path[:, m:], path[:, :m], system.lags, system.regressors, system.theta)


@pytest.mark.parametrize("length", [50, 100, 400])
@pytest.mark.parametrize("name", MODELS)
def test_the_formula_at_the_true_parameters(name, length):
    model = MODELS[name]
    ours = bias(monte_carlo_system(model, length), np.array(model["omega"]), np.array(model["phi"]))
    close(ours, model["bias"][str(length)])


def test_the_formula_with_three_equations():
    true, y = EXPECTED["all_lags_at_true_parameters"], DATA[["y1", "y2", "y3"]].to_numpy()
    z = np.c_[y[:-1], np.ones(60), DATA.filter(like="x")[1:]]
    lags = tuple(Lag(g, g, 1) for g in range(3))
    system = System(y[1:], z, lags, np.array([12, 13, 0, 1, 3, 4]), np.array(true["theta"]))
    omega, phi = np.array(true["omega"]), np.array(true["phi"])
    close(bias(system, omega, phi), true["bias"])
    close(bias(system, 0 * omega, phi), true["bias_small_sigma"])


@pytest.mark.parametrize(
    ("slopes", "constant", "expected"),
    [
        ([0.5], False, [-1.0]),
        ([0.9], False, [-1.8]),
        ([0.5], True, [-2.5]),
        ([0.9], True, [-3.7]),
        ([0.5, 0.2], False, [-0.5, -1.6]),
        ([0.5, 0.2], True, [-1.7, -2.8]),
    ],
)
def test_known_limits_for_autoregressions(slopes, constant, expected):
    length, order = 10_000, len(slopes)
    # The lags' observed values only fix the basis; their initial values are zero.
    z = np.c_[
        np.tril(np.random.default_rng(0).normal(size=(length, order)), -1),
        np.ones((length, int(constant))),
    ]
    theta = np.r_[slopes, [0.0] * constant][:, None]
    lags = tuple(Lag(j, 0, j + 1) for j in range(order))
    system = System(np.zeros((length, 1)), z, lags, np.arange(z.shape[1]), theta)
    assert length * bias(system, np.eye(1), np.ones(1))[:order] == pytest.approx(
        expected, abs=0.002
    )


def test_without_lags_it_is_nagars_correction(plain):
    result = siv.fit("y ~ x + [z ~ i1 + i2 + x2 + g]", plain, method="c2sls")
    h = with_constant(plain[["x", "i1", "i2", "x2"]], plain.g == "b", plain.g == "c")
    r = with_constant(plain.x, plain.z)
    delta, fitted, u = literal_2sls(plain.y.to_numpy(), r, h)
    nagar = (4 - 1) * np.linalg.solve(fitted.T @ fitted, (r - fitted).T @ u / 90)
    np.testing.assert_allclose(result.params, delta - nagar, rtol=1e-12)
    np.testing.assert_allclose(
        result.cov, np.mean(result.resid**2) * np.linalg.inv(fitted.T @ fitted)
    )


def test_an_autoregression_gets_kendalls_correction():
    from scipy.signal import lfilter

    data = pd.DataFrame({"y": lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=5000))})
    for method, tolerance in (("c2sls", 0.01), (siv.Bootstrap(3000), 1.5)):
        details = siv.fit("y ~ L(y)", data, time="index", method=method).details
        expected = -(1 + 3 * details.uncorrected["L(y)"]) / 4999
        assert details.bias["L(y)"] == pytest.approx(expected, rel=tolerance)


def test_a_lag_may_be_spelled_either_way():
    data = DATA.assign(e=np.exp(DATA.y1))
    fits = (
        siv.fit(f"np.log(e) ~ {lag} + x2 + [y2 ~ x3 + x4 + x5]", data, time="time", method="c2sls")
        for lag in ("np.log(L(e))", "L(np.log(e))")
    )
    for result in fits:
        assert_same_fit(result, siv.fit(SIMPLE, DATA, time="time", method="c2sls"))


@pytest.mark.parametrize("method", ["c2sls", "jackknife", "bootstrap"])
def test_units_do_not_change_t_statistics(method):
    formula = "y1 ~ L(y1) + x2 + [y2 ~ x3 + x4 + x5 + x6 + x7 + x8]"
    moved = DATA.assign(
        y1=DATA.y1 + 1e6, y2=DATA.y2 * 1e9 + 1e6, x2=DATA.x2 + 1e6, x3=DATA.x3 * 1e-9
    )
    before, after = (siv.fit(formula, data, time="time", method=method) for data in (DATA, moved))
    np.testing.assert_allclose(after.tstats[1:], before.tstats[1:], rtol=1e-5)


@pytest.mark.parametrize("method", ["liml", "fuller", "gmm", "cgs2sls", siv.Averaging(2, 2)])
def test_other_methods_take_time_lags(method):
    shifted = DATA.assign(a=DATA.y1.shift())[1:]
    expected = siv.fit(SIMPLE.replace("L(y1)", "a"), shifted, method=method)
    assert_same_fit(siv.fit(SIMPLE, DATA, time="time", method=method), expected)


def test_the_summary_and_the_seed():
    formula = "y1 ~ L(y1) + L(x2) + [y2 ~ L(y3) + x3 + x4 + x5]"
    first, again, other = (
        siv.fit(formula, DATA, time="time", method=siv.Bootstrap(endogenous="y3"), seed=seed)
        for seed in (0, 0, 1)
    )
    assert first.params.equals(again.params)
    assert not first.params.equals(other.params)
    text = " ".join(str(first).split())
    for phrase in (
        "time 1 to 60",
        "exogenous: L(x2); predetermined: L(y1), L(y3)",
        f"First-stage F y2 {first.details.first_stage_f['y2']:.1f}",
        f"Largest root {first.details.largest_root:.3f}",
        "asymptotic, as for 2SLS at the corrected estimate",
        "Uncorrected Estimated bias Corrected",
    ):
        assert phrase in text
    intervals = pickle.loads(pickle.dumps(first)).details.bootstrap_intervals()
    assert intervals.equals(first.details.bootstrap_intervals())
    assert ((intervals.lower < first.params) & (first.params < intervals.upper)).all()


def test_warnings():
    growing = pd.DataFrame(
        {"y": 1.05 ** np.arange(60) + np.random.default_rng(0).normal(0, 0.1, 60)}
    )
    with pytest.warns(siv.SpregIVWarning, match="root of modulus 1.0"):
        siv.fit("y ~ L(y)", growing, time="index", method="c2sls")
    with pytest.warns(siv.SpregIVWarning, match=r"a has the values of L\(y1\)"):
        siv.fit("y1 ~ a + [y2 ~ x3 + x4 + x5]", DATA.assign(a=DATA.y1.shift())[1:], method="c2sls")
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(61, 40))).add_prefix("n")
    data = noise.assign(p=DATA.y1 + 3 * noise.n0, y=DATA.y1)
    with pytest.warns(siv.SpregIVWarning, match="exceeds one standard error for p"):
        siv.fit('y ~ [p ~ columns("n*")]', data, method="c2sls")


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize(
    ("formula", "data", "options", "message"),
    [
        (SIMPLE, DATA, {"time": None}, "time="),
        (SIMPLE, pd.concat([DATA, DATA[5:7]]), {}, "repeats 5, 6.*for a panel"),
        (SIMPLE, DATA.drop(index=20), {}, "gap between 19 and 22"),
        (
            SIMPLE,
            DATA.assign(x3=DATA.x3.mask(DATA.time == 30)),
            {"method": "bootstrap"},
            "between 29 and 31",
        ),
        ("y1 ~ L(y1) + L(y1):x2", DATA, {}, r"L\(y1\):x2 is not a plain lag"),
        ("y1 ~ L(y1) + W*x2", DATA, {"W": np.eye(61, k=1)}, "No method covers"),
        ("y1 ~ x2", DATA, {}, "needs a time lag"),
        (
            "y1 ~ [y2 ~ x3]",
            DATA,
            {"method": "jackknife", "time": None},
            "splits the sample in time",
        ),
        (SIMPLE + " + I(time > 40)", DATA, {"method": "jackknife"}, r"first half.*I\(time > 40\)"),
        (SIMPLE, DATA, {"cov": siv.NeweyWest(2)}, "independent over time"),
        (SIMPLE, DATA, {"method": siv.C2SLS(["x3"])}, "x3 is endogenous, but also an instrument"),
        (SIMPLE, DATA, {"method": siv.C2SLS(["y9"])}, "y9, which is not a column"),
        (SIMPLE, DATA, {"method": siv.C2SLS(equations=["y3 ~ x3"])}, r"each other.*\(y2, y3\)"),
        (SIMPLE, DATA, {"method": siv.C2SLS(equations=["y2 ~ y1 + x8"])}, "uses x8"),
        (
            "y1 ~ L(y1) + [y2 ~ x3]",
            DATA,
            {"method": siv.C2SLS(equations="y2 ~ y1 + L(y1) + x3")},
            "not identified",
        ),
    ],
)
def test_refusals(formula, data, options, message):
    with pytest.raises(siv.SpregIVError, match=message):
        siv.fit(formula, data, **{"time": "time", "method": "c2sls"} | options)


MODEL_4 = "y1 ~ L(y1) + x2 + x6 + [y2 ~ x3 + x4 + x5 + x7 + x8]"
SLOPES = ["y2", "L(y1)"]


def model_4(length, replications):
    model, rng = MODELS["4"], np.random.default_rng(0)
    shocks = rng.multivariate_normal([0, 0], model["omega"], (length, replications))
    for path in monte_carlo_system(model, length).simulate(shocks.transpose(0, 2, 1)):
        data = X[:length].assign(y1=path[:, -2], y2=path[:, -1])
        yield pd.concat([pd.DataFrame({"time": [0], "y1": [0.0]}), data])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spreg_iv.SpregIVWarning")
class TestModel4:
    @pytest.mark.parametrize("length", [50, 100])
    def test_coverage(self, length):
        truth, hits = MODELS["4"]["delta"][:2], {}
        for seed, data in enumerate(model_4(length, 2000)):
            result = siv.fit(MODEL_4, data, time="time", method="c2sls", seed=seed)
            intervals = {
                "2sls": siv.fit(MODEL_4, data, time="time", cov="classical").conf_int(),
                "asymptotic": result.conf_int(),
                "bootstrap": result.details.bootstrap_intervals(draws=399),
            }
            for name, bounds in intervals.items():
                low, high = bounds.loc[SLOPES].to_numpy().T
                hits.setdefault(name, []).append((low <= truth) & (truth <= high))
        rates = {name: np.mean(values, axis=0) for name, values in hits.items()}
        print(length, rates)
        assert (rates["asymptotic"] > rates["2sls"]).all()
        assert (rates["bootstrap"] > rates["2sls"]).all()


def test_the_lagged_level_of_a_differenced_outcome_must_be_declared(plain):
    data = plain.assign(dy=plain.y.diff())
    with pytest.warns(siv.SpregIVWarning, match='endogenous=\\["y"\\]'):
        siv.fit("dy ~ L(y)", data, time="index", method="c2sls")
    change = siv.fit("dy ~ L(y)", data, time="index", method=siv.C2SLS(endogenous=["y"]))
    level = siv.fit("y ~ L(y)", data, time="index", method="c2sls")
    assert change.params["L(y)"] == pytest.approx(level.params["L(y)"] - 1)


@pytest.mark.parametrize("terms", [".", 'columns("i*")'])
def test_other_equations_must_name_their_terms(plain, terms):
    with pytest.raises(siv.FormulaError, match="Name the terms"):
        siv.fit(
            "y ~ L(y) + [z ~ i1]", plain, time="index", method=siv.C2SLS(equations=[f"z ~ {terms}"])
        )


@pytest.mark.filterwarnings("ignore:The correction exceeds")
def test_another_equation_never_loses_a_base_level():
    data = siv.datasets.load("klein").assign(era=lambda d: np.where(d.year > 1930, "b", "a"))

    def fit(own, other):
        formula = f"consump ~ {own} + L(consump) + [wages ~ govExp + taxes + govWage]"
        method = siv.C2SLS(equations=[f"wages ~ {other} + govWage + consump"])
        return siv.fit(formula, data, time="year", method=method).params[["L(consump)", "wages"]]

    np.testing.assert_allclose(fit("0 + era", "0 + era"), fit("era", "era"))
    with pytest.raises(siv.FormulaError, match="has era without 1.*Add 1"):
        fit("era", "0 + era")
    with pytest.raises(siv.FormulaError, match="has trend:era without trend"):
        fit("trend*era", "trend:era")
