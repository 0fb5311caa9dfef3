"""Bias, spread and coverage with absorbed effects, and the level of the tests beside them."""

import numpy as np
import pandas as pd
import pytest
from support import assert_targets, lattice, told

import spreg_iv as siv

pytestmark = pytest.mark.slow
DRAWS = 1000
CIRCLES = np.kron(np.eye(30), np.roll(np.eye(10), 1, 1) + np.roll(np.eye(10), 2, 1)) / 2
GROUPS = np.arange(300) // 10


def samples(w, groups, lam=0.3, rho=0.0, width=1, het=False, effect=1.0, draws=DRAWS):
    n, rng = len(groups), np.random.default_rng(0)
    lag, error = (np.linalg.inv(np.eye(n) - value * w) for value in (lam, rho))
    for _ in range(draws):
        x, e = rng.normal(size=(n, width)), rng.normal(size=n)
        e *= (0.5 + np.abs(x[:, 0])) / 1.43 if het else 1
        y = lag @ (x.sum(axis=1) + effect * rng.normal(size=groups.max() + 1)[groups] + error @ e)
        yield pd.DataFrame(x).add_prefix("x").assign(y=y, g=groups)


def fits(formula, frames, **options):
    return (told(siv.fit, formula, data, **options)[0] for data in frames)


@pytest.mark.parametrize(
    ("effects", "target"), [("| fe=g", (0.299, 0.077, 0.950)), ("+ C(g)", (0.123, 0.065, 0.162))]
)
def test_ml_in_small_groups(effects, target):
    results = fits(f"y ~ W*y + x0 {effects}", samples(CIRCLES, GROUPS), W=CIRCLES, method="ml")
    assert_targets(results, {"W*y": target})


def test_the_level_of_the_lm_tests():
    names = ["lm_error", "lm_lag", "robust_lm_error", "robust_lm_lag"]
    results = fits("y ~ x0 | fe=g", samples(CIRCLES, GROUPS, lam=0), W=CIRCLES)
    sizes = np.mean([result.diagnostics().p_value[names] < 0.05 for result in results], axis=0)
    print(sizes)
    np.testing.assert_allclose(sizes, [0.047, 0.055, 0.055, 0.051], atol=0.035)


@pytest.mark.parametrize(
    ("moments", "lam", "rho"),
    [
        ("hom", (0.302, 0.068, 0.951), (0.310, 0.193, 0.934)),
        ("het", (0.302, 0.066, 0.952), (0.319, 0.186, 0.958)),
    ],
)
def test_gs2sls_in_small_groups(moments, lam, rho):
    frames = samples(CIRCLES, GROUPS, rho=0.3, width=2, het=moments == "het")
    formula = "y ~ W*y + x0 + x1 | fe=g, errors=SAR(W)"
    results = list(fits(formula, frames, W=CIRCLES, method=siv.GS2SLS(moments)))
    assert_targets(results, {"W*y": lam, "rho": rho})
    covered = np.mean([x.confidence_set("W*y").p_value(0.3) > 0.05 for x in results[:300]])
    print(f"Anderson-Rubin: {covered:.3f}")
    assert covered > 0.92


@pytest.mark.parametrize(
    ("effects", "target"), [("| fe=g", (0.298, 0.137, 0.946)), ("+ C(g)", (0.409, 0.104, 0.780))]
)
def test_2sls_with_scattered_groups(effects, target):
    w, groups = lattice(15).toarray(), np.random.default_rng(0).permutation(225) // 5
    small = "C(g)" in effects  # Only then do dummies count in the standard errors, as effects do.
    results = fits(f"y ~ W*y + x0 {effects}", samples(w, groups, effect=0.2), W=w, small=small)
    assert_targets(results, {"W*y": target})


@pytest.mark.parametrize(
    ("options", "coverage"),
    [({"cov": siv.Cluster("g"), "small": True}, 0.942), ({"cov": "classical"}, 0.952)],
)
def test_pairs(options, coverage):
    frames = samples(np.zeros((200, 200)), np.arange(200) // 2)
    assert_targets(fits("y ~ x0 | fe=g", frames, **options), {"x0": (1, 0, coverage)}, truth=1)


@pytest.mark.parametrize("cov", ["classical", "robust", siv.Cluster("g")], ids=repr)
@pytest.mark.parametrize("size", [2, 5])
def test_the_level_of_the_instruments_tests(size, cov):
    rng, g, rows = np.random.default_rng(0), np.arange(400) // size, []
    for _ in range(400):
        data = pd.DataFrame(rng.normal(size=(400, 4))).add_prefix("i")
        data = data.assign(z=data.sum(axis=1) + rng.normal(size=400), g=g)
        data["y"] = rng.normal(size=400) + np.cos(g)
        table = told(siv.fit, 'y ~ [z ~ columns("i*")] | fe=g', data, cov=cov)[0].diagnostics()
        rows.append(table.p_value.filter(regex="^(sargan|hansen|wu_|anderson_rubin)") < 0.05)
    sizes = pd.DataFrame(rows).mean()
    print(size, cov, sizes.round(3).to_dict())
    assert sizes.between(0.015, 0.085).all()


@pytest.mark.parametrize(("terms", "clusters"), [("z", 8), ("[z ~ i]", 12)])
def test_the_wild_bootstrap_with_few_unequal_clusters(terms, clusters):
    rng, p_values = np.random.default_rng(0), []
    g = (clusters * (np.arange(400) / 400) ** 2).astype(int)
    for _ in range(DRAWS):
        i, v, e = rng.normal(size=(3, 400)) + rng.normal(size=(3, clusters))[:, g]
        data = pd.DataFrame({"y": e + 0.7 * v * ("~" in terms), "z": 2 * i + v, "i": i, "g": g})
        result = told(siv.fit, f"y ~ {terms}", data, cov=siv.Cluster("g"), small=True)[0]
        p_values.append([result.pvalues["z"], result.wald_test("z = 0", bootstrap=399).p_value])
    usual, wild = np.mean(np.array(p_values) > 0.05, axis=0)
    print(f"{terms}: t covers {usual:.3f}, the bootstrap {wild:.3f}")
    assert usual < wild
    assert wild == pytest.approx(0.95, abs=0.035)
