"""The two special cases of Jin and Lee's (2015) method, in their design."""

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
