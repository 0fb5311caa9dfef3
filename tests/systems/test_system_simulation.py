"""Bias, spread, coverage and size in simulated systems, against a separate implementation's.

Its figures come from 2,000 draws. Each tolerance is three standard errors of the difference between
its figure and ours, and half of the last digit that it gave.
"""

import numpy as np
import pandas as pd
import pytest
from literal_systems import LAGGED, process
from support import lattice

import spreg_iv as siv

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::spreg_iv.SpregIVWarning")]

DRAWS = 1000
NOISE = 3 * np.sqrt(1 / DRAWS + 1 / 2000)
FORMULAS = {name: f"{text} | errors=SAR(W)" for name, text in LAGGED.items()}
TRUTH = {("a", "W*y1"): 0.3, ("a", "x1"): 1, ("b", "y1"): -0.5, ("a", "rho"): 0.4}
TARGETS = {
    ("2sls", "robust"): (
        [(0.017, 0.084, 0.92), (0.001, 0.072, 0.95), (0.015, 0.051, 0.92), (-0.030, 0.101, 0.94)],
        (0.064, 0.067),
    ),
    ("3sls", "robust"): (
        [(0.006, 0.062, 0.93), (0.004, 0.062, 0.94), (0.008, 0.052, 0.92), (-0.030, 0.101, 0.94)],
        (0.069, 0.067),
    ),
    ("3sls", "classical"): (
        [(0.007, 0.061, 0.94), (0.007, 0.060, 0.87), (0.009, 0.050, 0.89), (-0.034, 0.106, None)],
        (0.059,),
    ),
}


def assert_rate(name, hits, target, rounding=0.0005):
    print(f"{name}: {np.mean(hits):.3f}, target {target}")
    tolerance = NOISE * np.sqrt(target * (1 - target)) + rounding
    assert np.mean(hits) == pytest.approx(target, abs=tolerance)


def fits(side, options, **design):
    w, rng = lattice(side), np.random.default_rng(0)
    draw, weights = process(w, **design), siv.make_weights(w)
    return (siv.fit_system(FORMULAS, draw(rng), W=weights, **options) for _ in range(DRAWS))


@pytest.mark.parametrize(("method", "cov"), TARGETS)
def test_gs3sls(method, cov):
    targets, sizes = TARGETS[method, cov]
    hypotheses = dict(zip(("a:W*y1 = b:W*y2", "a:rho = b:rho"), sizes, strict=False))
    tables, rejections = [], []
    for result in fits(20, {"method": method, "cov": cov}):
        tables.append(result.tidy())
        rejections.append([result.wald_test(text).p_value < 0.05 for text in hypotheses])
    by_term = pd.concat(tables).groupby(["equation", "term"])
    for (key, truth), (bias, spread, coverage) in zip(TRUTH.items(), targets, strict=True):
        rows = by_term.get_group(key)
        print(f"{key}: bias {rows.estimate.mean() - truth:.3f}, spread {rows.estimate.std():.3f}")
        assert rows.estimate.mean() - truth == pytest.approx(bias, abs=NOISE * spread + 0.0005)
        assert rows.estimate.std() == pytest.approx(spread, abs=NOISE * spread / 2**0.5 + 0.0005)
        if coverage:
            covered = (rows.conf_low < truth) & (truth < rows.conf_high)
            assert_rate("coverage", covered, coverage, rounding=0.005)
    for (text, size), hits in zip(hypotheses.items(), np.transpose(rejections), strict=True):
        assert_rate(text, hits, size)


def diagonal_tests(results):
    """Whether our statistic rejects, and whether nΣr² does."""
    ours, plain = [], []
    for result in results:
        row, sigma = result.diagnostics().loc["breusch_pagan_diagonal"], result.sigma.to_numpy()
        squares = np.triu(sigma**2 / np.outer(np.diag(sigma), np.diag(sigma)), 1)
        ours.append(row.p_value < 0.05)
        plain.append(result.nobs * squares.sum() > {1: 3.8415, 3: 7.8147}[row.df])
    return ours, plain


@pytest.mark.parametrize(("side", "size", "naive"), [(20, 0.047, 0.176), (40, 0.057, 0.186)])
def test_the_size_of_the_diagonal_test(side, size, naive):
    ours, plain = diagonal_tests(fits(side, {}, correlation=0, unequal=False))
    assert_rate("ours", ours, size)
    assert_rate("without the second term", plain, naive)


def test_the_diagonal_test_with_three_simultaneous_equations():
    """The other implementation's slopes are not on record, so the target is the nominal 5%."""
    rng, names = np.random.default_rng(0), ["y0", "y1", "y2", *(f"x{j}" for j in range(6))]
    formulas = {
        f"e{g}": f"y{g} ~ y{(g + 1) % 3} + y{(g + 2) % 3} + x{g} + x{g + 3}" for g in range(3)
    }
    inverse = np.linalg.inv([[1, -0.4, 0.3], [0.5, 1, -0.3], [-0.2, 0.4, 1]])

    def draw():
        x = rng.normal(size=(1000, 6))
        y = (1 + x[:, :3] + x[:, 3:] + rng.normal(size=(1000, 3))) @ inverse.T
        return pd.DataFrame(np.c_[y, x], columns=names)

    ours, plain = diagonal_tests(siv.fit_system(formulas, draw()) for _ in range(DRAWS))
    print(f"ours: {np.mean(ours):.3f}; without the second term: {np.mean(plain):.3f}")
    assert np.mean(ours) == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / DRAWS))
    assert np.mean(plain) > 0.1
