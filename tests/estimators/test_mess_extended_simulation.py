"""Coverage and size for MESS with dependent errors, several matrices and MESS errors.

The targets come from simulations with dense code. Each tolerance is three standard errors.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support import lattice, squares_of

import spreg_iv as siv
from spreg_iv.linalg.exponential import exp_times

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::spreg_iv.SpregIVWarning")]


def check_rates(events, targets):
    found, targets = np.mean(events, axis=0), np.array(targets)
    print(f"\nrates {found.round(3)}, targets {targets}")
    assert (abs(found - targets) <= 3 * np.sqrt(targets * (1 - targets) / len(events))).all()


def check_spreads(results, targets):
    found = np.std([result.params[-len(targets) :] for result in results], axis=0, ddof=1)
    print(f"\nspreads {found.round(3)}, targets {targets}")
    np.testing.assert_allclose(found, targets, rtol=3 / np.sqrt(2 * len(results)))


def covers(result, truth):
    bounds = result.conf_int()[-len(truth) :]
    return ((bounds.lower < truth) & (truth < bounds.upper)).to_numpy()


def distances(side):
    return np.hypot(*(np.subtract.outer(x, x) for x in np.divmod(np.arange(side**2), side)))


def in_blocks(kind, formula, regressors, draws):
    """Fits to samples whose variables have half their variance in common within 3 by 3 blocks."""
    w, blocks, rng = lattice(30), squares_of(30, 3), np.random.default_rng(0)
    kernel = siv.make_weights(np.maximum(1 - distances(30) / 6, 0) - np.eye(900), normalize=None)
    cov = {"robust": "robust", "cluster": siv.Cluster("block"), "hac": siv.HAC(kernel)}[kind]
    for _ in range(draws):
        own, common = rng.normal(size=(2, 900, regressors + 1))
        values = (own + common[blocks]) / np.sqrt(2)
        data = pd.DataFrame(values[:, :-1]).add_prefix("x")
        y = exp_times(w, 0.5, 1 + values.sum(axis=1))
        yield siv.fit(formula, data.assign(y=y, block=blocks), W=w, cov=cov)


@pytest.mark.parametrize(
    ("kind", "targets"),
    [
        ("robust", [0.81, 0.92, 0.88, 0.094]),
        ("cluster", [0.94, 0.94, 0.95, 0.058]),
        ("hac", [0.92, 0.93, 0.94, 0.058]),
    ],
)
def test_coverage_and_j_under_dependent_errors(kind, targets):
    def events(result):
        rejects = next(row for row in result._fit.estimate.tests if row.name == "hansen_J").rejects
        return [*covers(result, [1, 1, -0.5]), rejects]

    check_rates([events(x) for x in in_blocks(kind, "MESS(W)*y ~ x0", 1, 500)], targets)


@pytest.mark.parametrize(("kind", "size"), [("robust", 0.156), ("cluster", 0.097), ("hac", 0.133)])
def test_the_distance_test_rejects_too_often(kind, size):
    results = in_blocks(kind, "MESS(W)*y ~ x0 + x1 + W*(x0 + x1)", 2, 1000)
    check_rates([[x.details.distance_test.p_value < 0.05] for x in results], [size])


@pytest.mark.parametrize(
    ("method", "spreads", "coverage"),
    [("ml", [0.043, 0.057], [0.93, 0.93]), ("n2sls", [0.053, 0.068], [0.92, 0.95])],
)
def test_two_matrices(method, spreads, coverage):
    ring = (distances(20) > 1) & (distances(20) <= 2)
    a, b = lattice(20), sparse.csr_array(ring / ring.sum(axis=1, keepdims=True))
    results = []
    for x, e in np.random.default_rng(0).normal(size=(300, 2, 400)):
        data = pd.DataFrame({"y": exp_times(0.6 * a + 0.4 * b, 1, 1 + 2 * x + e), "x": x})
        results.append(siv.fit("MESS(A, B)*y ~ x", data, A=a, B=b, method=method))
    check_spreads(results, spreads)
    check_rates([covers(x, [-0.6, -0.4]) for x in results], coverage)


@cache
def with_mess_errors(cov):
    w, m, results = lattice(20), lattice(20, queen=cov == "classical"), []
    for x, e in np.random.default_rng(0).normal(size=(300, 2, 400)):
        u = exp_times(m, 0.5, e if cov == "classical" else abs(x) * e)
        data = pd.DataFrame({"y": exp_times(w, 0.5, 1 + 2 * x + u), "x": x})
        results.append(siv.fit("MESS(W)*y ~ x | errors=MESS(M)", data, W=w, M=m, cov=cov))
    return results


def test_mess_errors():
    check_spreads(with_mess_errors("classical"), [0.052, 0.108])
    check_rates([covers(x, [-0.5, -0.5]) for x in with_mess_errors("classical")], [0.93, 0.96])


_NOT_MET = pytest.mark.xfail(reason="we cover at the nominal rate, above this target", strict=True)


@pytest.mark.parametrize("coverage", [0.95, pytest.param(0.91, marks=_NOT_MET)])
def test_mess_errors_of_unequal_variances(coverage):
    check_rates([covers(x, [-0.5, -0.5]) for x in with_mess_errors("robust")], [coverage] * 2)


def test_many_instruments_for_few_clusters_undercover_and_say_so():
    w, blocks, covered = lattice(20), squares_of(20, 4), []
    options = {"W": w, "cov": siv.Cluster("block"), "instruments": siv.Lags(3)}
    for values in np.random.default_rng(0).normal(size=(300, 400, 5)):
        data = pd.DataFrame(values[:, :4]).add_prefix("x")
        data = data.assign(y=exp_times(w, 0.5, 1 + values.sum(axis=1)), block=blocks)
        result = siv.fit("MESS(W)*y ~ x0 + x1 + x2 + x3", data, **options)
        assert "far too small" in " ".join(result.notes)
        covered.append(covers(result, [-0.5]))
    print(f"\ncoverage {np.mean(covered):.3f}")
    assert np.mean(covered) < 0.9
