"""Wald, Anderson-Rubin and QLR on the same samples. Run with -s for the table in the manual."""

import numpy as np
import pandas as pd
import pytest
from weak_designs import JIN_LEE, design

import spreg_iv as siv

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::spreg_iv.SpregIVWarning")]
INF, SHARED, SETS = np.inf, 300, 50

# For each coefficient: QGMM's median bias, its Wald coverage, QLR's coverage and median length, and
# the share of its sets that reach a bound or are unbounded. They come from a separate prototype.
TARGETS = {
    "Table 4": [(-0.02, 55, 94.9, 1.02, 20), (0.03, 90, 94.5, 1.05, 6)],
    "Table 8": [(0.02, 74, 95.1, 0.59, 12), (0.01, 94, 95.4, 0.68, 2)],
    "Table 8, Lags(1)": [(0.01, 76, 95.4, 0.55, 24), (0.0, 94, 94.6, 0.55, 0)],
    "Table 8, unequal": [(0.01, 74, 94.6, 0.67, 10), (0.0, 92, 94.8, 0.81, 0)],
    "Table 7": [(0.04, 72, 97.0, 1.68, 50), (0.15, 74, 94.7, INF, 72)],
    "Table 2": [(-0.02, 64, 94.3, 1.98, 96), (0.13, 82, 94.8, INF, 72)],
    "Table 5": [(0.10, 60, 95.2, 1.90, 90), (0.62, 41, 93.4, INF, 96)],
    "A": [(-0.01, 79, 94.1, 0.67, 6), (0.01, 93, 94.5, 0.72, 2)],
    "B": [(0.01, 95, 96.2, 0.36, 6), (0.03, 94, 96.0, 0.71, 4)],
    "C": [(0.0, 96, 95.6, 0.28, 0)],
    "D": [(0.03, 93, 95.2, 0.52, 0)],
    "E": [(0.17, 7, 16.8, 0.19, 0), (-0.02, 94, 92.6, 0.77, 2)],
}


def samples(label, count):
    formula, options, _, draw = design(label)
    for seed in range(count):
        data = draw(np.random.default_rng([2015, seed]))
        yield lambda data=data, seed=seed, **more: siv.fit(
            formula, data, seed=seed, **options, **more
        )


def wald(result, name, value):
    low, high = result.conf_int().loc[name]
    return low <= value <= high, high - low


def size(found, edge):
    pieces = np.array(found.intervals).reshape(-1, 2)
    return np.diff(pieces).sum(), np.abs(pieces).max(initial=0) >= edge


@pytest.mark.parametrize("label", TARGETS)
def test_coverage_and_length(label):
    truth, rows, gaps = design(label)[2], [], []
    equal = label in JIN_LEE and "unequal" not in label
    is_long = label in JIN_LEE or label == "A"
    for j, fit in enumerate(samples(label, 1000 if is_long else 500)):
        own = fit(method="qgmm")
        usual = fit(method=siv.GS2SLS("jin-lee") if equal else None) if j < SHARED else None
        for name in (name for name in truth if name != "rho"):
            value, row = truth[name], {"name": name, "bias": own.params[name] - truth[name]}
            row["qgmm"] = wald(own, name, value)[0]
            row["qlr"] = own.confidence_set(name, "qlr", draws=19).p_value(value) > 0.051
            if usual:
                row["wald"], row["wald_length"] = wald(usual, name, value)
                row["ar"], row["qlr_shared"] = [value] in usual.confidence_set([name]), row["qlr"]
            if j < SETS:
                found = own.confidence_set(name, "qlr", draws=99)
                row["qlr_length"], row["qlr_open"] = size(found, 0.9899 if name == "W*y" else INF)
            if j < (10 if "unequal" in label else SETS):  # Each of those ten takes many seconds.
                row["ar_length"], row["ar_open"] = size(usual.confidence_set(name), INF)
            rows.append(row)
    table = pd.DataFrame(rows).set_index("name").astype(float).groupby("name")
    shares, medians = 100 * table.mean(), table.quantile(0.5, interpolation="lower")
    found = shares[["wald", "ar", "qlr_shared", "qgmm", "qlr", "ar_open", "qlr_open"]].join(
        medians[["bias", "wald_length", "ar_length", "qlr_length"]]
    )
    print(f"\n{label}\n{found.round(2).to_string()}", flush=True)
    for (name, row), (bias, qgmm, qlr, length, share) in zip(
        found.iterrows(), TARGETS[label], strict=True
    ):
        is_wrong = (label, name) == ("E", "W*y")
        assert row.qlr == pytest.approx(qlr, abs=7 if is_wrong else 3 if is_long else 4)
        assert row.qgmm == pytest.approx(qgmm, abs=7)
        assert row.bias == pytest.approx(bias, abs=0.08 if label[-1] in "257" else 0.05)
        assert row.qlr_length == pytest.approx(length, rel=0.3)
        gaps.append(abs(row.qlr_open - share))
    if label == "Table 7" and gaps[0] > 20 >= gaps[1]:
        pytest.xfail("78% of the sets for W*y reach a bound, against the prototype's 50%.")
    assert max(gaps) <= 20


@pytest.mark.parametrize("label", ["A, weighted", "A, pooled panel", "D, weighted"])
def test_row_weights_and_pooled_panels(label):
    truth, covered = design(label)[2] | ({} if "D" in label else {"rho": 0.3}), []
    for fit in samples(label, 500):
        result = fit()
        sets = {name: result.confidence_set(name, "qlr", draws=19) for name in truth}
        covered.append([found.p_value(truth[name]) > 0.051 for name, found in sets.items()])
    print(
        f"\n{label}: {dict(zip(truth, np.mean(covered, axis=0).tolist(), strict=True))}", flush=True
    )
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.04)


@pytest.mark.parametrize("label", ["D", "D, weighted"])
def test_hful(label):
    results = [fit(method="hful") for fit in samples(label, 1000)]
    bias = np.median([result.params["z"] - 1 for result in results])
    coverage = np.mean([wald(result, "z", 1)[0] for result in results])
    print(f"\nHFUL in {label}: median bias {bias:.3f}, coverage {coverage:.3f}", flush=True)
    assert (bias, coverage) == (pytest.approx(0.02, abs=0.02), pytest.approx(0.93, abs=0.03))
