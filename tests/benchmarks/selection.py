"""Time of CGS2SLS with selection over 15 grid points: python tests/benchmarks/selection.py"""

import resource
import time

import numpy as np
from large_lattice import lattice, sample

import spreg_iv as siv

w, m = lattice(317, queen=True), lattice(317, queen=False)
data = sample(w, m)
for name in ("i3", "i4", "i5"):
    data[name] = np.random.default_rng(int(name[1])).normal(size=len(data))
start = time.perf_counter()
formula = 'y ~ W*y + x1 + [z ~ columns("i*")] | errors=SAR(M)'
result = siv.fit(formula, data, W=w, M=m, method="cgs2sls", instruments=siv.Select(3))
seconds, table = time.perf_counter() - start, result.selection.table
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
print(f"n = {result.nobs:,}, {len(table)} points, rank up to {table['rank'].max()}")
print(f"{seconds:.1f} s, peak {peak:.2f} GB")
