import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support import assert_same_fit, reference, reference_weights

import spreg_iv as siv
from spreg_iv.estimators.gaussian import newton
from spreg_iv.linalg.determinant import LagFamily
from spreg_iv.linalg.multipliers import Multipliers
from spreg_iv.linalg.probes import Probes

DATA, EXPECTED = reference("newton")
CASES = EXPECTED["cases"]
RUNS = [(name, run) for name, case in CASES.items() for run in case["runs"]]


def close(ours, theirs):
    assert np.asarray(ours) == pytest.approx(np.array(theirs), rel=1e-6, abs=1e-6)


def fit_case(name, method, **options):
    """A fit, and our names in the reference's order."""
    case, y = CASES[name], CASES[name]["y"]
    weights = {f"W{j}": reference_weights("newton", f) for j, f in enumerate(case["weights"], 1)}
    lags = [f"{key}*{y}" for key in weights]
    formula = f"{y} ~ {' + '.join(lags)} + x1 + x2"
    result = siv.fit(formula, DATA, method=method, id="id", **weights, **options)
    return result, [*lags, "Intercept", "x1", "x2"]


def traces(result, names):
    """t, P, tr(G'G) and the diagonals of G at the estimate."""
    lam = result.params[names[:-3]].to_numpy()
    lags = LagFamily([w.sparse for w in result.weights.values()], 150)
    probed = Multipliers(lags, lam, LagFamily([], 150), lam[:0]).traces(Probes(150, 0, 0), True)
    return lags, lags.expansion(lam), probed


@pytest.mark.filterwarnings("ignore:.*explosive")
@pytest.mark.parametrize(("name", "run"), RUNS)
def test_each_run(name, run):
    method = siv.Newton(run["steps"], run["start"], run["safeguard"])
    result, names = fit_case(name, method)
    lags, expansion, probed = traces(result, names)
    close(result.details.path[names], run["iterates"])
    close([result.details.sigma2, lags.reach(expansion.at)], [run["sigma2"], run["reach"]])
    if "loglik" not in run:
        assert "explosive" in result.notes[-1]
        return
    close(result.details.loglik, run["loglik"])
    for cov, key in (
        (None, "se_sandwich"),
        ("classical", "se_normal"),
        ("many-neighbours", "se_31"),
    ):
        close(fit_case(name, method, cov=cov)[0].std_errors[names], run[key])

    # Theorem 3.2 as printed, which takes σ² as known, is not offered; our traces still give it.
    p, u, x = len(names) - 3, result.resid, np.c_[np.ones(150), DATA[["x1", "x2"]]]
    trend, s2 = lags.factors(expansion.at).solve(x @ result.params[names[p:]]), np.mean(u**2)
    b, d = np.column_stack([*(w @ trend for w in lags.matrices), x]), np.c_[probed.diagonals, 0 * x]
    inverse = np.linalg.inv(b.T @ b / s2 + np.pad(expansion.p + probed.gram, (0, 3)))
    extra = (np.mean(u**3) * (d.T @ b + b.T @ d) + (np.mean(u**4) - 3 * s2**2) * d.T @ d) / s2**2
    close(np.sqrt(np.diag(inverse + inverse @ extra @ inverse)), run["se_32_known_sigma2"])


@pytest.mark.parametrize("method", ["newton", "ml"])
@pytest.mark.parametrize("name", CASES)
def test_the_pseudo_ml_estimate(name, method):
    (result, names), expected = fit_case(name, method, cov="sandwich"), CASES[name]["pmle"]
    close(result.params[names], expected["theta"])
    close([result.details.sigma2, result.details.loglik], [expected["sigma2"], expected["loglik"]])
    close(result.cov.loc[names, names], expected["cov_sandwich"])
    close(fit_case(name, method, cov="classical")[0].std_errors[names], expected["se_normal"])
    _, expansion, probed = traces(result, names)
    for ours, key in ((expansion.t, "tr_G"), (expansion.p, "tr_GG"), (probed.gram, "tr_GtG")):
        close(ours, expected[key])


def test_converged_steps_equal_ml(columbus):
    formula = "CRIME ~ W*CRIME + INC + HOVAL"
    steps = siv.fit(formula, columbus, W="queen", method="newton", cov="classical")
    assert steps.details.converged
    assert_same_fit(steps, siv.fit(formula, columbus, W="queen", method="ml"), rtol=1e-8)


def test_the_safeguard_says_when_it_acts():
    acted, quiet = fit_case("outside", "newton")[0], fit_case("p2", "newton")[0]
    assert acted.details.safeguarded
    assert "pulled it inside" in acted.notes[0]
    assert not quiet.details.safeguarded
    assert quiet.notes == []
    assert quiet.instruments == ["Intercept", "x1", "x2", "W1*x1", "W1*x2", "W2*x1", "W2*x2"]


def test_failure_to_converge_warns(monkeypatch):
    monkeypatch.setattr(newton, "MAX_STEPS", 2)
    with pytest.warns(siv.SpregIVWarning, match="did not converge in 2 steps"):
        assert not fit_case("p2", "newton")[0].details.converged


def test_collinear_weights_are_named():
    w1, w2 = (reference_weights("newton", f"w{j}.csv").sparse for j in (1, 2))
    formula = "y_p2 ~ A*y_p2 + B*y_p2 + D*y_p2 + x1"
    for third in (w1, (w1 + w2) / 2):
        with pytest.raises(siv.IdentificationError, match="weights are identical or collinear"):
            siv.fit(formula, DATA, A=w1, B=w2, D=third, method="newton")


def replay(lam, draw, method, replications=2000, n=800):
    """Gupta's design. The errors of (λ, β) after each step, and of the converged estimate."""
    rng, truth = np.random.default_rng(0), np.r_[lam, 1, 0.5]
    ring = [sparse.csr_array(np.roll(np.eye(n), j, axis=1)) for j in range(1, len(lam) + 1)]
    matrices = [sum(r + r.T for r in ring[:i]) / (2 * i) for i in range(1, len(lam) + 1)]
    weights = {f"W{i}": siv.make_weights(w) for i, w in enumerate(matrices)}
    solver = LagFamily(matrices, n).factors(np.array(lam))
    formula, paths, limits = f"y ~ 0 + {' + '.join(f'{w}*y' for w in weights)} + a + b", [], []
    for _ in range(replications):
        x = rng.uniform(size=(n, 2))
        data = pd.DataFrame(
            {"a": x[:, 0], "b": x[:, 1], "y": solver.solve(x @ truth[-2:] + draw(rng, n))}
        )
        result = siv.fit(formula, data, method=method, cov="many-neighbours", **weights)
        path = result.details.path.to_numpy()
        paths.append(
            np.r_[
                path[np.minimum(np.arange(7), len(path) - 1)],
                [result._fit.estimate.comparison["Start (2SLS)"]],
            ]
        )
        limits.append(path[-1])
    return np.array(paths) - truth, np.array(limits) - truth


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spreg_iv.SpregIVWarning")
class TestGuptasTables:
    """With the safeguard: without it, one explosive start can break a cell."""

    def test_two_lags(self):
        paths, limits = replay([0.4, 0.5], lambda rng, n: rng.normal(size=n), "newton")
        mean, mse = paths[:, 3].mean(axis=0) + [0.4, 0.5, 1, 0.5], (paths**2).mean(axis=0)  # noqa: RUF005
        ratio = np.sqrt(np.mean(limits[:, 0] ** 2) / mse[6, 0])
        print("mean", mean, "MSE IV, 1", mse[[-1, 1], 0], "MSE 3, 6", mse[[3, 6]], "ratio", ratio)
        assert mean[:2] == pytest.approx([0.3997, 0.4992], abs=0.006)
        assert mean[2:] == pytest.approx([1.0100, 0.5044], abs=0.015)
        assert mse[-1, 0] == pytest.approx(0.0595, rel=0.35)
        assert mse[1, 0] == pytest.approx(0.0041, rel=0.6)
        for steps in (3, 6):
            assert mse[steps] == pytest.approx([0.0026, 0.0027, 0.0119, 0.0112], rel=0.2)
        assert ratio == pytest.approx(1.003, abs=0.02)

    def test_four_lags(self):
        paths, _ = replay([0.3, 0.2, 0.2, 0.2], lambda rng, n: rng.normal(size=n), siv.Newton(6))
        mse = (paths[:, [-1, 1, 6], 0] ** 2).mean(axis=0)
        print("MSE IV, 1, 6", mse)
        assert (np.abs(mse / [0.0862, 0.0065, 0.0035] - 1) <= [0.25, 0.35, 0.2]).all()

    def test_heavy_tails(self):
        paths, _ = replay([0.4, 0.5], lambda rng, n: rng.standard_t(6, n), siv.Newton(6))
        mse = (paths[:, [-1, 6], 0] ** 2).mean(axis=0)
        print("MSE IV, 6", mse)
        assert mse == pytest.approx([0.1000, 0.0030], rel=0.2)
