"""Phillips and Liu-Evans, Model 4 at T = 50: the endogenous regressor, then the lagged outcome.

The paper does not give its exogenous series, so its figures cannot be matched digit for digit.
"""

import numpy as np

import spreg_iv as siv
from replications.cells import Cell, wide

SLOPES = ["y2", "L(y1)"]
# The published % bias; then the target for the mean less that of 2SLS, and its tolerance.
METHODS = {
    "Jackknife": ("jackknife", (-0.3, 3.6), (-0.041, 0.055), 0.007),
    "Bootstrap": ("bootstrap", (-2.8, 2.2), (-0.039, 0.044), 0.004),
    "C2SLS(1)": ("c2sls", (4.2, -5.0), (-0.0296, 0.0332), 0.0015),
    "C2SLS(2)": (
        siv.C2SLS(equations=["y2 ~ y1 + x3 + x4 + x5 + x7 + x8"]),
        (5.0, -5.2),
        (-0.0357, 0.0395),
        0.0015,
    ),
}


def cells(**options):
    scenario = siv.designs.phillips_liu_evans(50, model=4)
    methods = {"2SLS": None} | {name: row[0] for name, row in METHODS.items()}
    run = siv.monte_carlo(scenario, methods=methods, replications=2000, **options)
    truth, plain = np.array([scenario.truth[name] for name in SLOPES]), np.array([10.9, -11.9])
    means = {name: wide(run, name)[SLOPES].mean().to_numpy() for name in methods}
    yield Cell(
        "Bias of 2SLS", means["2SLS"] - truth, plain * truth / 100, 0.011, target=(0.054, -0.060)
    )
    for name, (_, percent, target, atol) in METHODS.items():
        shift, published = means[name] - means["2SLS"], (percent - plain) * truth / 100
        yield Cell(f"{name} less 2SLS", shift, published, atol, target=target)
