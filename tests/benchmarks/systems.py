"""Two equations on 250,000 units, beside `fit` on the first of them with the same instruments."""

import numpy as np
import pandas as pd
import samples

LIMIT = 4
"""Two equations may take this many times as long as one."""

ERRORS = " | errors=SAR(W)"
LAGGED = (
    "y1 ~ W*y1 + x1 + x2 + [y2 ~ x3 + x4]",
    "y2 ~ W*y2 + x3 + x4 + [y1 ~ x1 + x2]",
)
MODELS = {
    "SUR": ("y1 ~ x1 + x2", "y2 ~ x3 + x4"),
    "3SLS": tuple(text.replace("W*y1 + ", "").replace("W*y2 + ", "") for text in LAGGED),
    "Spatial 3SLS": LAGGED,
    "GS3SLS": tuple(text + ERRORS for text in LAGGED),
}


def sample(side=500):
    w, rng = samples.lattice(side), np.random.default_rng(0)
    x = rng.normal(size=(side**2, 4))
    e = rng.normal(size=(side**2, 2)) + rng.normal(size=(side**2, 1))
    trend = 1 + x[:, ::2] + x[:, 1::2] + samples.spread(w, 0.4, e)
    # Both equations have the same spatial coefficient, and A₀⁻¹ carries it to both outcomes.
    inverse = np.linalg.inv([[1, -0.4], [0.5, 1]]).T
    y = start = trend @ inverse
    for _ in range(30):
        y = start + 0.3 * (w @ y) @ inverse
    return pd.DataFrame(np.c_[y, x], columns=["y1", "y2", "x1", "x2", "x3", "x4"]), w


def job(formulas):
    def prepare(data, w):
        import spreg_iv as siv

        weights = {"W": w} if "W" in formulas[0] else {}
        if len(formulas) == 1:
            return lambda: siv.fit(formulas[0], data, **weights).std_errors
        named = dict(zip("ab", formulas, strict=True))
        return lambda: siv.fit_system(named, data, **weights).std_errors

    return prepare


JOBS = {f"{name}, {count}": job(x[:count]) for name, x in MODELS.items() for count in (1, 2)}
