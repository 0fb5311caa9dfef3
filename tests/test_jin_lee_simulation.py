"""The Monte Carlo study of Jin and Lee (2015, Section 4), and its two special cases."""

import math
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import spreg_iv as siv

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::spreg_iv.SpregIVWarning")]

# Table: model, first-stage R², copies of Columbus, largest p and q, rho, corr(v, e), replications.
TABLES = {
    1: (1, 0.02, 2, 4, 5, 0.5, 0.1, 2000),
    2: (1, 0.1, 2, 4, 5, 0.1, 0.5, 2000),
    4: (1, 0.1, 10, 10, 10, 0.1, 0.5, 1000),
    6: (2, 0.1, 2, 4, 5, 0.5, 0.9, 2000),
    8: (2, 0.1, 10, 10, 10, 0.5, 0.9, 1000),
}
TRUTH = np.array([0.6, 1.0])


def columbus_copies(copies):
    block = siv.make_weights(siv.datasets.path("columbus", "columbus.gal")).sparse
    return sparse.csr_array(sparse.kron(sparse.eye_array(copies), block))


def samples(w, model, r2, count, lam, rho, correlation, replications):
    rng, n = np.random.default_rng(0), w.shape[0]
    beta = (1 - np.arange(1, count + 1) / (count + 1)) ** 4 if model == 1 else np.ones(count)
    beta *= np.sqrt(r2 / (1 - r2) / (beta @ beta))
    lag, error = (np.linalg.inv(np.eye(n) - c * w.toarray()) for c in (lam, rho))
    for _ in range(replications):
        data = pd.DataFrame(rng.normal(size=(n, count))).add_prefix("x")
        e, v = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], n).T
        z = data.to_numpy() @ beta + v
        yield data.assign(z=z, y=lag @ (z + error @ e))


@cache
def replay(table):
    """Errors and standard errors of (λ, γ) by estimator, with the preliminary λ unclipped."""
    model, r2, copies, order, count, rho, correlation, replications = TABLES[table]
    w, found = columbus_copies(copies), {}
    options = {"W": siv.make_weights(w), "instruments": siv.Select(order, lambda_bound=math.inf)}
    for data in samples(w, model, r2, count, 0.6, rho, correlation, replications):
        for method in ("gs2sls", "cgs2sls"):
            formula = 'y ~ 0 + W*y + [z ~ columns("x*")] | errors=SAR(W)'
            selection = siv.fit(formula, data, method=method, **options).selection
            grid, errors = selection.table, selection.std_errors
            for name, row in (("min", 0), ("max", -1), ("op", grid.criterion.argmin())):
                pair = [frame.to_numpy()[row, 4:] for frame in (grid, errors)]
                found.setdefault(f"{method}-{name}", []).append(pair)
    return {
        name: (np.array(rows)[:, 0] - TRUTH, np.array(rows)[:, 1]) for name, rows in found.items()
    }


def measures(table, estimator):
    """Median bias, MAD, 10-90% range and coverage. The paper's coverage uses |t| < 3.84."""
    error, se = replay(table)[estimator]
    median = np.median(error, axis=0)
    spread = np.diff(np.quantile(error, [0.1, 0.9], axis=0), axis=0)[0]
    mad, t = np.median(np.abs(error - median), axis=0), np.abs(error / se)
    values = median, mad, spread, np.mean(t < 3.84, axis=0), np.mean(t < 1.96, axis=0)
    print(table, estimator, "MB MAD DQ CR* 95%:", *np.round(values, 3))
    return values


@pytest.mark.parametrize(
    ("table", "estimator", "published", "tight"),
    [  # λ: median bias, MAD, coverage; γ: median bias, range, coverage.
        (4, "gs2sls-min", (0.045, 0.150, 0.999, -0.015, 0.553, 1.000), False),
        (4, "gs2sls-max", (0.165, 0.031, 0.290, 0.199, 0.260, 0.792), True),
        (4, "cgs2sls-max", (0.029, 0.035, 0.967, 0.112, 0.328, 0.922), True),
        (8, "gs2sls-min", (0.250, 0.200, 0.986, 0.060, 1.460, 0.996), False),
        (8, "gs2sls-max", (0.211, 0.015, 0.000, 0.492, 0.158, 0.001), True),
        (8, "cgs2sls-max", (0.142, 0.022, 0.164, 0.211, 0.299, 0.667), True),
        (2, "gs2sls-max", (0.149, 0.066, 0.903, 0.206, 0.534, 0.965), False),
        (2, "cgs2sls-max", (-0.004, 0.080, 0.961, 0.174, 0.693, 0.949), False),
        (1, "gs2sls-max", (0.344, 0.059, 0.414, -0.070, 0.696, 0.992), False),
        (1, "cgs2sls-max", (0.057, 0.160, 0.720, 0.049, 1.540, 0.967), False),
    ],
)
def test_published_cells(table, estimator, published, tight):
    median, mad, spread, coverage, _ = measures(table, estimator)
    assert median == pytest.approx(published[::3], abs=0.025 if tight else 0.06)
    assert (mad[0], spread[1]) == pytest.approx(published[1::3], rel=0.15 if tight else 0.3)
    assert coverage == pytest.approx(published[2::3], abs=0.08)


@pytest.mark.parametrize(
    ("table", "estimator", "expected", "errors"),
    [  # λ: median bias, range; γ: the same. From a dense implementation, with standard errors.
        (4, "gs2sls-op", (0.087, 0.420, 0.019, 0.422), (0.005, 0.018, 0.005, 0.014)),
        (4, "cgs2sls-op", (0.022, 0.416, 0.034, 0.410), (0.007, 0.022, 0.007, 0.017)),
        (8, "gs2sls-op", (0.220, 0.949, 0.142, 1.220), (0.009, 0.082, 0.016, 0.070)),
        (8, "cgs2sls-op", (0.148, 0.332, 0.083, 0.461), (0.003, 0.045, 0.006, 0.016)),
        (2, "gs2sls-op", (0.144, 0.805, 0.114, 0.906), (0.006, 0.044, 0.010, 0.027)),
        (6, "cgs2sls-max", (0.134, 0.202, 0.363, 0.544), (0.002, 0.007, 0.005, 0.011)),
    ],
)
def test_cells_where_the_published_values_do_not_reproduce(table, estimator, expected, errors):
    median, _, spread, _, _ = measures(table, estimator)
    ours = np.array([median[0], spread[0], median[1], spread[1]])
    assert (np.abs(ours - expected) <= 4 * np.array(errors)).all()


@pytest.mark.parametrize(("lag", "count"), [("", 40), ("W*y + ", 15)])
def test_special_cases(lag, count):
    """Donald and Newey (2001) without W*y; Liu and Lee (2013) with it. Both have no errors=."""
    w, truth = columbus_copies(10), TRUTH[-2 if lag else -1 :]
    formula, weights = f'y ~ 0 + {lag}[z ~ columns("x*")]', {"W": w} if lag else {}
    errors = {}
    for data in samples(w, 1, 0.3, count, 0.6 if lag else 0, 0, 0.7, 500):
        for method in ("2sls", "cgs2sls"):
            for rule in (None, "auto"):
                result = siv.fit(formula, data, method=method, instruments=rule, **weights)
                errors.setdefault((method, rule), []).append(result.params.to_numpy() - truth)
    bias = {key: np.median(values, axis=0) for key, values in errors.items()}
    loss = {key: np.median(np.abs(np.sum(values, axis=1))) for key, values in errors.items()}
    print(formula, {key: (bias[key].round(3), loss[key].round(3)) for key in errors})
    assert (np.abs(bias["cgs2sls", None]) < 0.5 * np.abs(bias["2sls", None])).all()
    assert loss["2sls", "auto"] < 0.75 * loss["2sls", None]
    assert loss["cgs2sls", "auto"] < 0.75 * loss["2sls", None]
