"""Balanced panels on a queen lattice, beside spreg's likelihood with unit effects."""

import numpy as np
import pandas as pd

NAMES = ["x1", "x2", "x3"]
TERMS = "y ~ W*y + x1 + x2 + x3"
SIZES = {"3,000 units, 30 periods": (50, 60, 30), "100,000 units, 10 periods": (250, 400, 10)}


def sample(rows, columns, periods):
    import spreg_iv as siv

    w, truth = siv.designs.lattice(rows, columns, queen=True), dict.fromkeys(NAMES, 1)
    truth |= {"W*y": 0.4, "L(y)": 0.3, "W*L(y)": -0.1}
    formula = f"{TERMS} + L(y) + W*L(y) | fe=id + time"
    data = siv.simulate(formula, truth, W=w, periods=periods - 1)
    return pd.DataFrame(data), w


def ours(formula, **options):
    def prepare(data, w):
        import spreg_iv as siv

        def run():
            result = siv.fit(formula, data, W=w, id="id", time="time", **options)
            return result.params, result.std_errors

        return run

    return prepare


def spreg_lag(data, w):
    import spreg

    y, x, weights = data[["y"]].to_numpy(), data[NAMES].to_numpy(), w.to_libpysal()

    def run():
        fit = spreg.Panel_FE_Lag(y, x, weights)
        return np.roll(fit.betas.ravel(), 1), np.roll(fit.std_err, 1)

    return run


JOBS = {
    "ML, unit effects": ours(f"{TERMS} | fe=id", method="ml"),
    "ML, unit and period effects": ours(f"{TERMS} | fe=id + time", method="ml"),
    "ML, random effects": ours(f"{TERMS} | re=id", method="ml"),
    "ML, dynamic": ours(f"{TERMS} + L(y) + W*L(y) | fe=id + time", method="ml"),
    "2SLS, dynamic": ours(f"{TERMS} + L(y) + W*L(y) | fe=id + time"),
    "GS2SLS, unit and period effects": ours(f"{TERMS} | fe=id + time, errors=SAR(W)"),
}
SIDES = {**JOBS, "spreg": spreg_lag}
