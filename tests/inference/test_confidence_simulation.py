"""Coverage and width of the confidence sets. Run with -s for the tables in the docs."""

import numpy as np
import pandas as pd
import pytest
from support import lattice, spatial_sample

import spreg_iv as siv

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::spreg_iv.SpregIVWarning")]


def covers(result, truth, **options):
    """By the joint test, which for one name is the test that the set inverts, without the scan."""
    return list(truth.values()) in result.confidence_set(list(truth), **options)


@pytest.mark.parametrize(
    ("side", "rho", "cov"),
    [
        (7, 0, "classical"),
        (7, 0.5, "classical"),
        (7, 0.5, "robust"),
        (10, 0.95, "classical"),
        (10, 0.95, "robust"),
        (20, 0, "robust"),
        (20, 0.5, "classical"),
        (20, 0.5, "robust"),
    ],
)
def test_spatial_models_with_exogenous_regressors(side, rho, cov):
    """Under the robust covariance the error variance grows with an instrument."""
    w, draws, truth = lattice(side), 500, {"W*y": 0.4, "z": 1.0}
    formula = "y ~ W*y + x1 + x2 + [z ~ i1 + i2]" + " | errors=SAR(W)" * bool(rho)
    weights, found = siv.make_weights(w), []

    def draw(rng, data):
        return rng.normal(size=len(data)) * (
            np.exp(data.i1.to_numpy() / 2) if cov == "robust" else 1
        )

    for seed in range(draws):
        data = spatial_sample(w, rho=rho, seed=seed, draw=draw)
        result = siv.fit(formula, data, W=weights, cov=cov, instruments=siv.Lags(1))
        found.append([covers(result, truth), covers(result, {"W*y": 0.4})])
    coverage = np.mean(found, axis=0)
    print(f"\nn = {side**2}, rho = {rho}, {cov}: joint and W*y alone cover {coverage}")
    assert (coverage >= 0.95 - 3 * np.sqrt(0.05 * 0.95 / draws)).all()


def test_one_weakly_identified_regressor():
    rng, n, draws, found = np.random.default_rng(0), 400, 1000, []
    for _ in range(draws):
        data = pd.DataFrame(rng.normal(size=(n, 5)), columns=["x", "i1", "i2", "i3", "i4"])
        data["g"] = np.arange(n) // 5
        e, v, shared, group = rng.normal(size=(4, n))
        data["i4"] = group[data.g]
        data["z"] = 0.08 * data.i1 + 0.9 * e + 0.4 * v
        row = {}
        for label, cov, error in (
            ("classical", "classical", e),
            ("robust", "robust", e * data.i1.abs()),
            ("cluster", siv.Cluster("g"), e + shared[data.g]),
        ):
            data["y"] = data.x + data.z + error
            result = siv.fit("y ~ x + [z ~ i1 + i2 + i3 + i4]", data, cov=cov)
            row[label] = covers(result, {"z": 1})
            if label == "classical":
                row["clr"] = covers(result, {"z": 1}, test="clr")
                row["wald"] = result.conf_int().lower["z"] <= 1 <= result.conf_int().upper["z"]
        found.append(row)
    coverage = pd.DataFrame(found).mean()
    print("\n", coverage.to_dict())
    assert coverage.pop("wald") < 0.7
    assert np.abs(coverage - 0.95).max() <= 3 * np.sqrt(0.05 * 0.95 / draws)


def test_mess_in_the_irregular_case():
    from scipy.linalg import expm

    w, rng, draws, found = lattice(12), np.random.default_rng(0), 500, []
    inverse, weights = expm(0.8 * w.toarray()), siv.make_weights(w)
    for _ in range(draws):
        data = pd.DataFrame(rng.normal(size=(144, 3)), columns=["x1", "x2", "e"])
        data["y"] = inverse @ (1 + data.x1 + data.x2 + data.e)
        result = siv.fit("MESS(W)*y ~ x1 + x2 + W*x1 + W*x2", data, W=weights, cov="classical")
        found.append(covers(result, {"alpha": -0.8}))
    print("\nMESS:", np.mean(found))
    assert abs(np.mean(found) - 0.95) <= 3 * np.sqrt(0.05 * 0.95 / draws)


@pytest.mark.parametrize("rho", [0.3, 0.6, 0.8, 0.9])
def test_the_set_covers_the_lag_when_rho_is_large(rho):
    def record(result):
        covers = any(low <= 0.4 <= high for low, high in result.confidence_set("W*y").intervals)
        return {"covers": covers, "noted": any("confidence_set" in note for note in result.notes)}

    formula, w = "y ~ W*y + x1 + x2 | errors=SAR(W)", siv.designs.random_map(400)
    truth = {"Intercept": 1, "W*y": 0.4, "x1": 1, "x2": 1, "rho": rho}
    run = siv.monte_carlo(formula, truth, W=w, replications=500, record=record)
    wald, rates = run.table.coverage["gs2sls", "W*y"], run.records[["covers", "noted"]].mean()
    print(f"rho {rho}: Wald {wald:.3f}, Anderson-Rubin {rates.covers:.3f}, noted {rates.noted:.3f}")
    assert rates.covers > 0.9
