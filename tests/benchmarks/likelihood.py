"""Time of ML at 10,000 units and of two-lag Newton steps at 100,000, with standard errors."""

import time

from large_lattice import lattice, sample

import spreg_iv as siv

for side, method, lags in ((100, "ml", "W*y"), (317, "newton", "W*y + M*y")):
    w, m = lattice(side, queen=True), lattice(side, queen=False)
    data, weights = sample(w, m), {"W": w} | ({"M": m} if "M" in lags else {})
    start = time.perf_counter()
    result = siv.fit(f'y ~ {lags} + columns("x*") + z', data, method=method, **weights)
    print(f"{method}, n = {result.nobs:,}: {time.perf_counter() - start:.2f} s")
