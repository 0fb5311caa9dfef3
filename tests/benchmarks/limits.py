"""How quickly each limit refuses, under a 4 GB cap; then the largest inputs that must work."""

import resource
import time

import numpy as np
import pandas as pd
from samples import lattice, sample

import spreg_iv as siv

resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))
rng, names = np.random.default_rng(0), [f"v{j}" for j in range(300)]
wide = pd.DataFrame(rng.normal(size=(50, 301)), columns=["y", *names])
tall = pd.DataFrame(rng.uniform(size=(10**6, 2)), columns=["x", "y"]).assign(id=np.arange(10**6))
w = lattice(120)
counties = sample(w).assign(county=np.arange(120**2) * 1400 // 120**2)
JOBS = {
    "a formula of ten million characters": lambda: siv.fit("y ~ " + "v1 + " * 2 * 10**6, wide),
    "brackets 10,000 deep": lambda: siv.fit("y ~ " + "(" * 10**4 + "v1" + ")" * 10**4, wide),
    "300 variables crossed": lambda: siv.fit("y ~ " + "*".join(names), wide),
    "300 variables to the fifth power": lambda: siv.fit("y ~ (.)**5", wide),
    "C(id) on a million rows": lambda: siv.fit("y ~ C(id)", tall),
    "a band over a million points": lambda: siv.make_weights("distance(1, x=x, y=y)", tall),
    "1,400 dummies, 14,400 rows, a lag": lambda: siv.fit("y ~ W*y + x1 + C(county)", counties, W=w),
}
for name, job in JOBS.items():
    start = time.process_time()
    try:
        outcome = f"fitted with {len(job().instruments):,} instruments"
    except siv.SpregIVError as error:
        outcome = f"refused: {str(error)[:60]}"
    print(f"{name}: {time.process_time() - start:.2f} s of CPU, {outcome}")
