"""Bias, spread and coverage in panels, and the level of their tests."""

import numpy as np
import pandas as pd
import pytest
from support import assert_targets, lattice, told

import spreg_iv as siv

pytestmark = pytest.mark.slow
DRAWS = 1000


def frame(side, **columns):
    year, unit = np.divmod(np.arange(columns["y"].size), side**2)
    flat = {name: np.ravel(values) for name, values in columns.items()}
    return pd.DataFrame({**flat, "unit": unit, "year": year, "X": unit % side, "Y": unit // side})


def spreader(side, value):
    """Right-multiplies periods by units."""
    return np.linalg.inv(np.eye(side**2) - value * lattice(side).toarray()).T


def ar1(rng, periods, n):
    e = rng.normal(size=(periods, n))
    for t in range(1, periods):
        e[t] = 0.5 * e[t - 1] + np.sqrt(0.75) * e[t]
    return e


def fits(formula, frames, side, **options):
    w = siv.make_weights(lattice(side))
    return (told(siv.fit, formula, x, W=w, id="unit", time="year", **options)[0] for x in frames)


def static(side, periods, draw, rho=0.0):
    rng, lag, error = np.random.default_rng(0), spreader(side, 0.3), spreader(side, rho)
    for _ in range(DRAWS):
        x, (e, w) = rng.normal(size=(2, periods, side**2)), draw(rng, (periods, side**2))
        effects = rng.normal(size=side**2) + rng.normal(size=(periods, 1))
        yield frame(side, y=(x.sum(axis=0) + effects + e @ error) @ lag, x1=x[0], x2=x[1], w=w)


def test_ml_with_weights():
    def draw(rng, shape):
        w = np.exp(0.7 * rng.normal(size=shape[1]) + 0.2 * rng.normal(size=shape))
        return rng.normal(size=shape) / np.sqrt(w), w

    formula = "y ~ W*y + x1 + x2 | fe=unit + year, weights=w"
    assert_targets(
        fits(formula, static(8, 5, draw), 8, method="ml"), {"W*y": (0.299, 0.048, 0.949)}
    )


def test_gs2sls_with_serial_correlation():
    def draw(rng, shape):
        return ar1(rng, *shape), np.exp(0.2 * rng.normal(size=shape))

    formula = "y ~ W*y + x1 + x2 | fe=unit + year, weights=w, errors=SAR(W)"
    targets = {"W*y": (0.301, 0.055, 0.937), "rho": (0.297, 0.088, 0.942)}
    assert_targets(fits(formula, static(14, 3, draw, 0.3), 14), targets)


def random(lam=0.3, rho=0.0, periods=4):
    rng, lag, error = np.random.default_rng(0), spreader(8, lam), spreader(8, rho)
    for _ in range(DRAWS):
        x, u = rng.normal(size=(2, periods, 64)) + rng.normal(size=(2, 1, 64))
        yield frame(8, y=(x + u @ error) @ lag, x=x)


@pytest.mark.parametrize(
    ("method", "target"), [("ml", (0.292, 0.064, 0.937)), ("2sls", (0.304, 0.110, 0.938))]
)
def test_random_effects(method, target):
    assert_targets(fits("y ~ W*y + x | re=unit", random(), 8, method=method), {"W*y": target})


@pytest.mark.parametrize(
    ("formula", "process", "names"),
    [
        ("y ~ W*y + x | re=unit", (0.3, 0), ["hausman", "sargan", "anselin_kelejian"]),
        ("y ~ x | re=unit, errors=SAR(W)", (0, 0.3), ["hausman"]),
        ("y ~ x | re=unit", (0, 0), ["hausman", "lm_lag", "lm_error", "moran_I", "pesaran_cd"]),
        ("y ~ x | fe=unit", (0, 0, 10), ["lm_lag", "lm_error", "pesaran_cd"]),
        ("y ~ x | fe=unit + year", (0, 0), ["lm_lag", "robust_lm_error"]),
    ],
)
def test_the_level_of_the_tests(formula, process, names):
    results = fits(formula, random(*process), 8)
    sizes = np.mean([result.diagnostics().p_value[names] < 0.05 for result in results], axis=0)
    print(formula, dict(zip(names, sizes, strict=True)))
    np.testing.assert_allclose(sizes, 0.05, atol=0.035)


def dynamic(side, periods, gamma):
    rng, lag, w = np.random.default_rng(0), spreader(side, 0.3), lattice(side).toarray().T
    for _ in range(DRAWS):
        x, e = rng.normal(size=(2, 51 + periods, side**2))
        y = x + e + rng.normal(size=side**2) + rng.normal(size=(len(x), 1))
        for t in range(len(y)):
            y[t] = (y[t] + bool(t) * (gamma * y[t - 1] - 0.1 * y[t - 1] @ w)) @ lag
        yield frame(side, y=y[50:], x=x[50:])


@pytest.mark.parametrize(
    ("design", "method", "lam", "gamma"),
    [
        ((7, 10, 0.4), "ml", (0.297, 0.050, 0.937), (0.395, 0.035, 0.940)),
        ((7, 10, 0.4), "2sls", (0.300, 0.086, 0.947), (0.399, 0.052, 0.958)),
        ((7, 10, 0.7), "ml", None, (0.695, 0.036, 0.897)),
        ((7, 10, 0.7), "2sls", None, (0.693, 0.071, 0.954)),
        ((10, 4, 0.4), "ml", None, (0.375, 0.054, 0.831)),
        ((10, 4, 0.4), "2sls", None, (0.386, 0.092, 0.941)),
    ],
)
def test_dynamic_panels(design, method, lam, gamma):
    formula, results = "y ~ W*y + L(y) + W*L(y) + x | fe=unit + year", []
    for data in dynamic(*design):
        try:
            results += fits(formula, [data], design[0], method=method)
        except siv.OptionError as error:
            assert "root" in str(error)  # noqa: PT017
    print(design, method, len(results))
    assert len(results) > 0.95 * DRAWS
    assert_targets(results, {"L(y)": gamma}, truth=design[2])
    if lam:
        assert_targets(results, {"W*y": lam})


@pytest.mark.parametrize(
    ("cov", "coverage"), [(siv.HAC("kernel(8, x=X, y=Y)"), 0.92), (siv.Cluster("unit"), 0.78)]
)
def test_errors_that_are_correlated_in_space_and_time(cov, coverage):
    rng, near = np.random.default_rng(0), lattice(50) > 0

    def frames():
        for _ in range(DRAWS):
            x, e = (v + v @ near for v in (ar1(rng, 5, 2500), ar1(rng, 5, 2500)))
            yield frame(50, y=x + e, x=x)

    results = fits("y ~ x | fe=unit + year", frames(), 50, cov=cov)
    assert_targets(results, {"x": (1, None, coverage)}, truth=1)
