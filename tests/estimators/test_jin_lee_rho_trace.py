"""The standard error of Jin and Lee's ρ, and the choice of instruments by the trace."""

import numpy as np
import pandas as pd
import pytest
from columbus_cases import CASES, check_targets, checked_case, within_three_errors
from support import lattice, spatial_sample, told

import spreg_iv as siv

W, M = lattice(18), lattice(18, queen=True)


@pytest.mark.parametrize("method", ["cgs2sls", siv.GS2SLS("jin-lee")])
def test_the_error_of_rho_matches_dense_formulas(method):
    case, result = checked_case("rho", method=method)
    expected = case["cov_with_rho"]
    np.testing.assert_allclose(
        result.cov["rho"][list(expected)], [*expected.values()], case["rtol"]
    )
    assert "rho is not bias-corrected" in " ".join(result.notes)


@pytest.mark.parametrize("method", ["gs2sls", "cgs2sls"])
def test_selection_leaves_rho_and_its_error_alone(method):
    result = checked_case("rho", method=method, instruments="auto")[1]
    assert len(result.instruments) < len(checked_case("rho")[1].instruments)
    assert "rho is not bias-corrected" in " ".join(result.notes)


@pytest.mark.parametrize("name", [name for name in CASES if name.startswith("trace_")])
def test_the_trace_matches_dense_formulas(name):
    case, result = checked_case(name)
    selection = result.selection
    np.testing.assert_allclose(selection.table.criterion, case["criterion"], case["rtol"])
    assert (selection.order, selection.n_excluded) == (case["order"], case["n_excluded"])
    assert "summed over all coefficients" in " ".join(str(result.explain()).split())


@pytest.mark.parametrize(
    ("model", "method"),
    [("", "2sls"), ("", "cgs2sls"), (" | fe=g", "2sls"), (" + W*y", "2sls"), (" + W*y", "cgs2sls")],
)
def test_the_trace_is_the_sum_over_the_coefficients(model, method):
    data = spatial_sample(W).assign(g=np.arange(324) % 9)

    def fit(xi):
        options = {"method": method, "instruments": siv.Select(2, xi=xi), "W": W}
        return told(siv.fit, f"y ~ x1 + [z ~ i1 + i2 + x2]{model}", data, **options)[0]

    result = fit("trace")
    parts = (fit({name: 1}).selection.table.criterion for name in result.params.index)
    np.testing.assert_allclose(result.selection.table.criterion, sum(parts))


def test_no_other_word_stands_for_xi():
    with pytest.raises(siv.OptionError, match='xi="trace"'):
        siv.Select(xi="sum")


def experiment(slopes, methods, replications):
    lag, error = (np.linalg.inv(np.eye(324) - c * w.toarray()) for c, w in ((0.3, W), (0.4, M)))

    def draw(rng):
        z, (x, e, v) = rng.normal(size=(324, len(slopes))), rng.normal(size=(3, 324))
        d = z @ slopes / np.linalg.norm(slopes) + 0.8 * e + 0.6 * v
        return pd.DataFrame(z).add_prefix("z").assign(x=x, d=d, y=lag @ (1 + x + d + error @ e))

    formula = 'y ~ W*y + x + [d ~ columns("z*")] | errors=SAR(M)'
    truth = {"Intercept": 1, "W*y": 0.3, "x": 1, "d": 1, "rho": 0.4}
    scenario = siv.Scenario(formula, truth, draw, {"W": W, "M": M})
    rows = siv.monte_carlo(scenario, methods=methods, replications=replications).estimates
    return rows.assign(error=rows.estimate - rows.term.map(truth))


def check_median(label, values, target):
    again = np.random.default_rng(0).choice(values, (500, len(values)))
    within_three_errors(label, np.median(values), target, np.median(again, axis=1).std())


@pytest.mark.slow
def test_rho_with_few_instruments():
    rows = experiment(np.ones(2), {"own": "cgs2sls"}, 1000).query("term == 'rho'")
    check_targets("q = 2", rows, 0.4, 0.34, 0.161, 0.95)
    check_median("median standard error", rows.std_error, 0.161)


@pytest.mark.slow
def test_rho_with_many_instruments():
    rows = experiment(np.ones(20), {"own": "cgs2sls"}, 500).query("term == 'rho'")
    check_targets("q = 20", rows, 0.4, 0.21, coverage=0.82)


@pytest.mark.slow
def test_the_trace_lowers_the_total_error():
    methods = {
        "trace": {"instruments": siv.Select(2, xi="trace")},
        "default": {"instruments": siv.Select(2)},
        "all": {"method": siv.GS2SLS("jin-lee")},
    }
    rows = experiment(0.5 ** np.arange(20), methods, 200).query("term != 'rho'")
    losses = (rows.error**2).groupby([rows.method, rows.replication]).sum()
    for name, target in zip(methods, (0.024, 0.025, 0.087), strict=True):
        check_median(name, losses[name], target)
