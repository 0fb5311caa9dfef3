"""Jin and Lee (2015). Each cell gives λ, then γ. CR is the share with |t| < 3.84."""

import math

import numpy as np

import spreg_iv as siv
from replications.cells import Cell, kept

# Units, largest order, replications, and the design's options.
TABLES = {
    1: (98, 4, 2000, {"r2": 0.02, "rho": 0.5, "correlation": 0.1}),
    2: (98, 4, 2000, {}),
    4: (490, 10, 1000, {}),
    6: (98, 4, 2000, {"ranked": False, "rho": 0.5, "correlation": 0.9}),
    8: (490, 10, 1000, {"ranked": False, "rho": 0.5, "correlation": 0.9}),
}
# λ: median bias, MAD, CR. γ: median bias, 10-90% range, CR. Then whether the tolerance is tight.
REPRODUCED = {
    (4, "gs2sls-min"): ((0.045, 0.150, 0.999, -0.015, 0.553, 1.000), False),
    (4, "gs2sls-max"): ((0.165, 0.031, 0.290, 0.199, 0.260, 0.792), True),
    (4, "cgs2sls-max"): ((0.029, 0.035, 0.967, 0.112, 0.328, 0.922), True),
    (8, "gs2sls-min"): ((0.250, 0.200, 0.986, 0.060, 1.460, 0.996), False),
    (8, "gs2sls-max"): ((0.211, 0.015, 0.000, 0.492, 0.158, 0.001), True),
    (8, "cgs2sls-max"): ((0.142, 0.022, 0.164, 0.211, 0.299, 0.667), True),
    (2, "gs2sls-max"): ((0.149, 0.066, 0.903, 0.206, 0.534, 0.965), False),
    (2, "cgs2sls-max"): ((-0.004, 0.080, 0.961, 0.174, 0.693, 0.949), False),
    (1, "gs2sls-max"): ((0.344, 0.059, 0.414, -0.070, 0.696, 0.992), False),
    (1, "cgs2sls-max"): ((0.057, 0.160, 0.720, 0.049, 1.540, 0.967), False),
}
# Median bias and range of λ, then of γ: published, the target, and the target's standard errors.
NOT_REPRODUCED = {
    (4, "gs2sls-op"): ((0.097, 1.40, 0.110, 1.43), (0.087, 0.420, 0.019, 0.422), (5, 18, 5, 14)),
    (4, "cgs2sls-op"): ((-0.113, 3.87, 0.248, 2.20), (0.022, 0.416, 0.034, 0.410), (7, 22, 7, 17)),
    (8, "gs2sls-op"): ((0.186, 0.987, 0.247, 0.857), (0.220, 0.949, 0.142, 1.22), (9, 82, 16, 70)),
    (8, "cgs2sls-op"): ((0.022, 4.42, 0.078, 1.45), (0.148, 0.332, 0.083, 0.461), (3, 45, 6, 16)),
    (2, "gs2sls-op"): ((0.078, 1.20, 0.147, 1.45), (0.144, 0.805, 0.114, 0.906), (6, 44, 10, 27)),
    (6, "cgs2sls-max"): ((0.117, 0.220, 0.291, 0.556), (0.134, 0.202, 0.363, 0.544), (2, 7, 5, 11)),
}


def scenario(table):
    return siv.designs.jin_lee_2015(TABLES[table][0], **TABLES[table][3])


def grid_points(result):
    """The errors and t statistics with the fewest, all, and the chosen instruments."""
    grid, errors = result.selection.table, result.selection.std_errors
    found = {}
    for name, row in (("min", 0), ("max", -1), ("op", grid.criterion.argmin())):
        error = grid.to_numpy()[row, 4:] - (0.6, 1)
        found[name] = np.r_[error, error / errors.to_numpy()[row, 4:]]
    return found


def cells(**options):
    for table, (_, order, replications, _) in TABLES.items():
        wanted = [name for key, name in (*REPRODUCED, *NOT_REPRODUCED) if key == table]
        # Without selection the largest set alone is needed, which is far quicker.
        grid = {} if table in (2, 4, 8) else {"orders": [order], "counts": [5]}
        rule = siv.Select(order, lambda_bound=math.inf, **grid)
        methods = {m: {"method": m, "instruments": rule} for m in (n.split("-")[0] for n in wanted)}
        run = siv.monte_carlo(
            scenario(table),
            methods=methods,
            replications=replications,
            record=grid_points,
            **options,
        )
        for name in wanted:
            method, point = name.split("-")
            error, t = np.hsplit(np.stack(kept(run, method)[point]), 2)
            yield from _cells(table, name, error, np.abs(t))


def _cells(table, name, error, t):
    median, spread = (
        np.median(error, axis=0),
        np.ptp(np.quantile(error, [0.1, 0.9], axis=0), axis=0),
    )
    label = f"Table {table}, {name.upper().replace('-M', '-m')[:-2]}{name[-2:]}"
    if (table, name) in REPRODUCED:
        published, tight = REPRODUCED[table, name]
        mad, rate = np.median(np.abs(error - median), axis=0), np.mean(t < 3.84, axis=0)
        ours = median[0], mad[0], rate[0], median[1], spread[1], rate[1]
        atol, rtol = [0.025 if tight else 0.06, 0, 0.08] * 2, [0, 0.15 if tight else 0.3, 0] * 2
        yield Cell(f"{label}: bias, MAD, CR; bias, range, CR", ours, published, atol, rtol)
    else:
        published, target, thousandths = NOT_REPRODUCED[table, name]
        ours, atol = np.c_[median, spread].ravel(), 0.004 * np.array(thousandths)
        yield Cell(f"{label}: bias, range; bias, range", ours, published, atol, target=target)
    if table in (4, 8):
        print(f"<!-- {label}: 95% intervals cover {np.mean(t < 1.96, axis=0).round(2)} -->")
