"""The Monte Carlo study of Jin and Lee (2018), and the size of the tests in other models.

Vectors are in the paper's order: alpha, x, the intercept, W*x, z.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse
from support import lattice

import spreg_iv as siv
from spreg_iv.design.design import Block
from spreg_iv.estimators.base import Settings
from spreg_iv.estimators.mess.ml import estimate_mess_ml
from spreg_iv.linalg.exponential import exp_times

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::spreg_iv.SpregIVWarning")]

ORDER = ["alpha", "x", "Intercept", "W*x", "z"]
NULL = (0, 0)


def template(formula, w):
    """A design to refill with each sample, which saves parsing and matching every time."""
    values = np.random.default_rng(0).normal(size=(w.shape[0], 5))
    data = pd.DataFrame(values, columns=["y", "x", "x2", "z", "q"])
    return siv.fit(formula, data, W=siv.make_weights(w, normalize=None))._fit.design


def refilled(design, y, columns):
    def block(old):
        values = np.array([columns[name] for name in old.names]).reshape(-1, len(y)).T
        return Block(values, old.labels)

    blocks = {"regressors": block(design.regressors), "excluded": block(design.excluded)}
    return replace(design, y=y, **blocks)


def errors(rng, n):
    e, other = rng.normal(size=(2, n))
    return e, 0.5 * e + np.sqrt(0.75) * other


@cache
def cell(shape, zeta, alpha=-0.2, r2=0.2, side=12, replications=2000):
    """One row per replication of everything that the checks below need."""
    w, rng, n = lattice(side, shape == "queen"), np.random.default_rng(0), side**2
    design, inverse = (
        template("MESS(W)*y ~ x + W*x + [z ~ q]", w),
        linalg.expm(-alpha * w.toarray()),
    )
    truth, rows = np.array([alpha, 1, 1, *zeta]), []
    for replication in range(replications):
        x, (e, u) = rng.normal(size=n), errors(rng, n)
        signal = x + zeta[0] * (w @ x)
        q = rng.normal(size=n) * np.sqrt(signal.var() * (1 - r2) / (r2 * np.mean(x**2)))
        y = inverse @ (1 + signal + zeta[1] * (q + u) + np.abs(x) * e)
        columns = {"Intercept": np.ones(n), "x": x, "W*x": w @ x, "z": q + u, "q": q}
        fit = siv.AGLasso().estimate(refilled(design, y, columns), Settings(seed=replication))
        details = fit.details
        error = details.full.params[ORDER].to_numpy() - truth
        row = {
            "error": error,
            "covered": np.abs(error) < 1.959964 * details.full.std_errors[ORDER].to_numpy(),
            "restricted": details.restricted.params[ORDER[:3]].to_numpy(),
            "lasso": fit.params[-1],
            "dropped": bool(details.dropped),
            "distance": details.distance_test.p_value < 0.05,
            "gradient": details.gradient_test.p_value < 0.05,
            "published gradient": details.published_gradient_test.p_value < 0.05,
        }
        if zeta == NULL and (alpha, side) == (-0.2, 12):
            lower, upper = details.irregular_intervals(draws=1000).loc[ORDER].to_numpy().T
            row["simulated"] = (lower <= truth) & (truth <= upper)
        rows.append(row)
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def check(found, target, rtol=0, atol=0):
    print(f"found {np.round(found, 3)}, target {target}")
    np.testing.assert_allclose(found, target, rtol=rtol, atol=atol)


@pytest.mark.parametrize(
    ("design", "published", "rtol"),
    [
        (("queen", (1, 1)), [0.112, 0.147, 0.149, 0.271, 0.040], 0.15),
        (("rook", (1, 1), -1.0), [0.073, 0.144, 0.114, 0.182, 0.039], 0.12),
        (("queen", (0, 1)), [0.119, 0.146, 0.152, 0.252, 0.043], 0.12),
    ],
)
def test_spread_in_the_regular_case(design, published, rtol):
    check(cell(*design)["error"].std(axis=0), published, rtol)


def test_coverage_in_the_regular_case():
    found = cell("queen", (1, 1))["covered"].mean(axis=0)
    check(found, [0.940, 0.917, 0.937, 0.940, 0.949], atol=0.03)


def test_spread_of_the_restricted_fit():
    check(cell("rook", NULL)["restricted"].std(axis=0), [0.157, 0.148, 0.181], 0.10)


def test_spread_of_the_lasso():
    check([cell(shape, NULL)["lasso"].std() for shape in ("queen", "rook")], [0.262, 0.181], 0.15)


@pytest.mark.parametrize(
    ("key", "published"),
    [
        ("dropped", [0.964, 0.972, 1.0]),
        ("gradient", [0.052, 0.047, 0.043]),
        ("published gradient", [0.052, 0.047, 0.043]),
    ],
)
def test_selection_and_size(key, published):
    cells = (cell("queen", NULL), cell("rook", NULL), cell("queen", NULL, side=20))
    check([found[key].mean() for found in cells], published, atol=0.02)


def test_coverage_of_the_simulated_intervals():
    found = cell("queen", NULL)["simulated"].mean(axis=0)[1:]
    check(found, [0.923, 0.821, 0.966, 0.952], atol=0.04)


# The paper's figures for the next cells need a local search, or other weighting matrices. The
# targets come from a separate, dense implementation of our conventions, and the tolerances are
# about three standard errors of the difference between two simulations.


def test_bias_of_alpha_in_the_irregular_case():
    cells = (cell("queen", NULL), cell("queen", NULL, -1.0, replications=1000))
    check([found["error"][:, 0].mean() for found in cells], [-0.307, -0.307], atol=0.07)
    check(cell("rook", NULL)["error"][:, 0].mean(), 0.022, atol=0.05)


def test_distance_size_and_interval_coverage_of_alpha():
    cells = (cell("queen", NULL), cell("rook", NULL))
    check([found["distance"].mean() for found in cells], [0.056, 0.048], atol=0.02)
    check([found["simulated"][:, 0].mean() for found in cells], [0.926, 0.941], atol=0.025)


def test_power():
    cells = [cell(shape, (1, 0.5), r2=0.8, replications=1000) for shape in ("queen", "rook")]
    check([found["distance"].mean() for found in cells], [0.816, 0.930], atol=0.05)
    check([found["published gradient"].mean() for found in cells], [0.822, 0.866], atol=0.05)


def test_heavy_tailed_spreads():
    check(cell("rook", (1, 1), r2=0.8)["error"][:, 0].std(), 0.327, 0.25)
    check(cell("queen", (1, 1))["restricted"][:, 1].std(), 0.786, 0.15)


@pytest.mark.parametrize(
    ("right", "islands", "lagged"),
    [
        ("x + x2 + W*x + [z ~ q]", 0, "x"),
        ("x + W*x + [z ~ q]", 3, "x"),
        ("x + [z ~ q] + W*z", 0, "z"),
    ],
)
def test_size_beyond_the_papers_model(right, islands, lagged):
    """A subset of Durbin terms, a few islands, and the lag of an endogenous regressor."""
    w = sparse.block_diag([lattice(20), sparse.csr_array((islands, islands))], format="csr")
    design, rng, n = template(f"MESS(W)*y ~ {right}", w), np.random.default_rng(0), w.shape[0]
    rejected = []
    for _ in range(1000):
        (x, x2, q), (e, u) = rng.normal(size=(3, n)), errors(rng, n)
        columns = {"Intercept": np.ones(n), "x": x, "x2": x2, "z": 2 * q + u, "q": q}
        columns |= {"W*x": w @ x, "W*z": w @ columns["z"]}
        y = exp_times(w, 0.5, 1 + 2 * columns[lagged] + np.abs(x) * e)
        details = siv.N2SLS().estimate(refilled(design, y, columns), Settings()).details
        rejected.append([details.distance_test.p_value, details.gradient_test.p_value])
    check(np.mean(np.array(rejected) < 0.05, axis=0), [0.05, 0.05], atol=0.025)


def test_ml_sandwich_under_unequal_variances():
    w, rng = lattice(20), np.random.default_rng(0)
    design, x = template("MESS(W)*y ~ x", w), rng.normal(size=400)
    settings, scale = Settings(cov=siv.covariance.choice.ROBUST), np.linspace(0.2, 3, 400)
    estimates, variances = [], []
    for _ in range(1000):
        y = exp_times(w, 0.5, 1 + x + scale * rng.normal(size=400))
        fit = estimate_mess_ml(refilled(design, y, {"Intercept": np.ones(400), "x": x}), settings)
        estimates.append(fit.params)
        variances.append(np.diag(fit.uncertainty.matrix))
    check(np.sqrt(np.mean(variances, axis=0)) / np.std(estimates, axis=0), [1, 1, 1], atol=0.08)
