"""Time and peak memory of a MESS fit on a queen lattice, with standard errors and tests.

    python tests/benchmarks/mess.py [--side 1000] [--method n2sls] [--binary]

The peak is that of the whole process, data and weights included. With ``--binary`` the weights
are not row-standardised, so their spectral radius has to be computed.
"""

import argparse
import resource
import time

import numpy as np
import pandas as pd
from large_lattice import lattice

import spreg_iv as siv
from spreg_iv.linalg.exponential import exp_times


def sample(w, endogenous):
    rng, n = np.random.default_rng(0), w.shape[0]
    x1, x2, q, e, u = rng.normal(size=(5, n))
    z = q + u + 0.5 * e * endogenous
    y = exp_times(w, 0.5, 1 + x1 - x2 + w @ (x1 + x2) + z + e)
    return pd.DataFrame({"y": y, "x1": x1, "x2": x2, "z": z, "q": q})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=1000)
    parser.add_argument("--method", choices=["n2sls", "aglasso", "ml"], default="n2sls")
    parser.add_argument("--binary", action="store_true")
    options = parser.parse_args()
    w, endogenous = lattice(options.side, queen=True), options.method != "ml"
    if options.binary:
        w = (w > 0) / 8
    data = sample(w, endogenous)
    formula = f"MESS(W)*y ~ x1 + x2 + W*(x1 + x2) + {'[z ~ q]' if endogenous else 'z'}"
    wall, cpu = time.perf_counter(), time.process_time()
    result = siv.fit(formula, data, W=w, method=options.method)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(result.params.round(3).to_dict())
    print(f"n = {result.nobs:,}: {wall:.1f} s, {cpu:.1f} s of CPU, peak {peak:.2f} GB")


if __name__ == "__main__":
    main()
