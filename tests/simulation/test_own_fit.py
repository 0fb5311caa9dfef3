"""`monte_carlo` from a user's own fit."""

import pickle

import literal_panels as panels
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from support import lattice, spatial_sample, told
from weak_designs import lettered

import spreg_iv as siv
from spreg_iv.simulation.own_fit import OwnDesign

IV = 'y ~ x + [z ~ columns("i*")]'
W = lattice(10)


def fitted(count, concentration, seed=0, **options):
    data = lettered(240, count, concentration)(np.random.default_rng(seed))
    return told(siv.fit, IV, data, **options)[0]


def test_many_weak_instruments_are_not_to_be_trusted():
    run = pickle.loads(
        pickle.dumps(siv.monte_carlo(fitted(20, 50), methods=["hful"], replications=200))
    )
    assert run.table.coverage["2sls", "z"] < 0.65 < 0.88 < run.table.coverage["hful", "z"]
    assert run.notes[0].startswith("2sls undercovers badly")
    assert "shrunk to its unbiased strength" in str(run)


def test_two_strong_instruments_are():
    run = siv.monte_carlo(fitted(2, 400), replications=300)
    assert run.notes[0].startswith("2sls does well")


@pytest.mark.slow
def test_on_average_it_reports_the_true_coverage_and_bias():
    scenario = siv.Scenario(IV, {"z": 1}, lettered(240, 20, 50))
    true = siv.monte_carlo(scenario, replications=1000).table.loc["2sls", "z"]
    runs = (siv.monte_carlo(fitted(20, 50, seed), replications=100) for seed in range(40))
    found = np.mean([run.table.loc[("2sls", "z"), ["coverage", "median_bias"]] for run in runs], 0)
    print(f"true {true.coverage:.3f}, {true.median_bias:.3f}; reported {found}")
    np.testing.assert_allclose(found, [true.coverage, true.median_bias], atol=0.08)


def test_the_draws_keep_each_rows_variance_and_the_unbiased_strength():
    rng, concentrations = np.random.default_rng(0), []
    for seed in range(20):
        fit = fitted(20, 50, seed)._fit
        own, h = OwnDesign(fit), fit.instruments()
        draws = [own(rng) for _ in range(30)]
        z = np.array([draw.regressors.values[:, 2] for draw in draws])
        concentrations.append(np.sum(h.split(z.mean(axis=0))[0] ** 2) - 20 / 30)
    assert np.mean(concentrations) == pytest.approx(50, abs=8)
    errors = np.array([x.y - x.regressors.values @ list(own.truth.values()) for x in draws])
    np.testing.assert_allclose(np.abs(errors), np.abs(errors[[0] * 30]), atol=1e-9)
    assert np.corrcoef(np.abs(errors[0]), np.abs(fit.resid))[0, 1] > 0.85


def section():
    return spatial_sample(W, rho=0.3).assign(w=1.0 + np.arange(100) % 3, g=np.arange(100) % 20)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x1", {}),
        ("y ~ W*y + x1 + [z ~ i1 + i2] + W*z | errors=SAR(W), weights=w", {}),
        ("y ~ W*y + x1 + [z ~ i1 + i2] | errors=SAR(W)", {"instruments": "auto"}),
        ("y ~ W*y + x1 + [z ~ i1 + i2] | fe=g", {"cov": siv.Cluster("g")}),
        ("MESS(W)*y ~ x1 + [z ~ i1 + i2]", {}),
        ("y ~ W*y + L(y) + W*L(y) + x1 + [z ~ i1 + i2] | fe=unit + year", panels.KEYS),
        ("y ~ W*y + x1 + x2 | re=unit, errors=SAR(W)", panels.KEYS),
    ],
)
def test_each_draw_follows_the_model(formula, options):
    data, w = (panels.sample(0.3), panels.W) if "id" in options else (section(), W)
    result = told(siv.fit, formula, data, W=w, **options)[0]
    own, rng = OwnDesign(result._fit), np.random.default_rng(0)
    old, truth = result._fit.design.raw, np.array(list(own.truth.values()))

    def errors(raw):
        columns, matrix = (
            dict(zip(raw.regressors.names, raw.regressors.values.T, strict=True)),
            raw.matrix("W"),
        )
        for name, source in (
            ("W*y", raw.y),
            ("W*z", columns.get("z")),
            ("W*L(y)", columns.get("L(y)")),
        ):
            if name in columns:
                np.testing.assert_allclose(columns[name], matrix @ source, atol=1e-9)
        if "L(y)" in columns:
            np.testing.assert_allclose(columns["L(y)"][panels.N :], raw.y[: -panels.N])
        np.testing.assert_array_equal(
            columns["x1"], old.regressors.values[:, list(columns).index("x1")]
        )
        u = (
            expm(own.truth.get("alpha", 0) * matrix.toarray()) @ raw.y
            - raw.regressors.values @ truth[: raw.k]
        )
        return u - own.truth.get("rho", 0) * (matrix @ u)

    # Two draws differ by twice the errors of the rows whose signs differ.
    first, second = (errors(own(rng).raw) for _ in range(2))
    gaps = np.abs(first - second)
    np.testing.assert_allclose(gaps[gaps > 1e-8], 2 * np.abs(own._errors[gaps > 1e-8, 0]))
    assert 0.15 < np.mean(gaps > 1e-8) < 0.85
    run = siv.monte_carlo(result, replications=3)
    assert len(run.failures) == 0


def test_other_methods_keep_the_options_that_they_take():
    result = fitted(3, 100, cov="classical", small=True)
    methods = {"liml": "liml", "hful": "hful", "robust": {"cov": "robust"}}

    def record(fit):
        return {
            "cov": fit._fit.settings.cov.describe(fit._fit.design),
            "t": fit._fit.settings.small,
        }

    found = siv.monte_carlo(result, methods=methods, replications=1, record=record).records
    assert found.method.tolist() == ["2sls", "liml", "hful", "robust"]
    assert found["cov"].str.startswith("classical").tolist() == [True, True, False, False]
    assert found.t.all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"params": {"z": 1}}, "fixes its own process"),
        ({"methods": {"a": {"formula": "y ~ z"}}}, "formula= does not apply"),
        ({"methods": {"a": {"cov": siv.Cluster("size")}}}, "does not hold"),
        ({"methods": ["ml"]}, "does not handle"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(siv.OptionError, match=message):
        siv.monte_carlo(fitted(3, 100), **options)


def test_a_system_that_the_fit_does_not_describe_is_refused():
    result = told(siv.fit, "y ~ [z ~ i1 + L(z)]", section(), time="index")[0]
    with pytest.raises(siv.OptionError, match=r"L\(z\) follows from the errors"):
        siv.monte_carlo(result)


def test_samples_that_would_flatter_are_not_called_good():
    rng, g = np.random.default_rng(2), np.arange(200) // 5
    e, v = rng.normal(size=(2, 200))
    data = pd.DataFrame(rng.normal(size=(200, 4))).add_prefix("i").assign(y=e, z=0.9 * e + 0.44 * v)
    data = data.assign(g=g, treated=1.0 * (g == 0))
    for formula, cov, message in (
        ('y ~ [z ~ columns("i*")]', None, "too weak to tell"),
        ("y ~ treated + i0", siv.Cluster("g"), "coverage of treated cannot be judged"),
    ):
        run = siv.monte_carlo(told(siv.fit, formula, data, cov=cov)[0], replications=60)
        assert message in " ".join(run.notes)
        assert "does well" not in " ".join(run.notes)


def test_a_coefficient_beyond_the_bound_of_qgmm_is_noticed():
    queen, (x, e) = (
        siv.designs.lattice(12, queen=True),
        np.random.default_rng(0).normal(size=(2, 144)),
    )
    y = np.linalg.solve(np.eye(144) + 1.4 * queen.sparse.toarray(), 3 * x + e)
    result = siv.fit("y ~ W*y + x", pd.DataFrame({"x": x, "y": y}), W=queen)
    assert OwnDesign(result._fit).truth["W*y"] == pytest.approx(-1.4, abs=0.1)
    with pytest.warns(siv.SpregIVWarning, match="on its bound"):
        result.confidence_set("x", test="qlr", draws=19)
