"""Time and peak memory of a SARAR fit on a queen lattice.

    python tests/benchmarks/large_lattice.py [--side 1000] [--polygons]

The peak is that of the whole process, data and weights included. With ``--polygons`` the
weights are built from the squares by the recipes "queen" and "knn(4)".
"""

import argparse
import resource
import time

import numpy as np
import pandas as pd
from scipy import sparse

import spreg_iv as siv

FORMULA = "y ~ W*y + x1 + x2 + x3 + x4 + x5 + [z ~ i1 + i2] | errors=SAR(M)"


def lattice(side, queen):
    line = sparse.diags_array([np.ones(side - 1)] * 2, offsets=[-1, 1])
    links = sparse.kronsum(line, line)
    links = sparse.csr_array(links + sparse.kron(line, line) if queen else links)
    return sparse.csr_array(sparse.diags_array(1 / links.sum(axis=1)) @ links)


def spread(weights, coefficient, values):
    total = values
    for _ in range(30):
        total = values + coefficient * (weights @ total)
    return total


def sample(w, m):
    rng, n = np.random.default_rng(0), w.shape[0]
    names = ["x1", "x2", "x3", "x4", "x5", "i1", "i2"]
    data = pd.DataFrame({name: rng.normal(size=n) for name in names})
    e = rng.normal(size=n)
    data["z"] = data.i1 + data.i2 + 0.5 * e + rng.normal(size=n)
    trend = 1 + data[names[:5]].sum(axis=1) + data.z
    data["y"] = spread(w, 0.4, trend.to_numpy() + spread(m, 0.3, e))
    return data


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=1000)
    parser.add_argument("--polygons", action="store_true")
    options = parser.parse_args()
    w, m = lattice(options.side, queen=True), lattice(options.side, queen=False)
    data = sample(w, m)
    if options.polygons:
        import geopandas
        import shapely

        x, y = np.divmod(np.arange(len(data)), options.side)
        data = geopandas.GeoDataFrame(data, geometry=shapely.box(x, y, x + 1, y + 1), crs=3857)
        w, m = "queen", "knn(4)"
    start = time.perf_counter()
    result = siv.fit(FORMULA, data, W=w, M=m)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(result.params.round(3).to_dict())
    print(f"n = {result.nobs:,}: {seconds:.1f} s, peak {peak:.2f} GB")


if __name__ == "__main__":
    main()
