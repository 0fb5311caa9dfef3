"""Shen and Xia (2026). Each cell gives |bias|, SD, mean standard error and coverage."""

import numpy as np

import spreg_iv as siv
from replications.cells import Cell, kept

METHODS = {"MA": {}, "MA+": {"sampling": "correlation"}, "Seng-Li": {"variant": "seng-li"}}
# By example, correlation of the instruments, n and replications.
PUBLISHED = {
    (1, 0, 200, 2000): {
        "MA+": (0.0033, 0.0208, 0.0204, 0.944),
        "Seng-Li": (0.0483, 0.0709, 0.0269, 0.436),
        "MA": (0.0033, 0.0210, 0.0236, 0.966),
    },
    (1, 0.5, 200, 2000): {"MA": (0.0004, 0.0102, 0.0104, 0.948)},
    (1, 0, 800, 2000): {"MA": (0.0010, 0.0109, 0.0115, 0.956)},
    (1, 0.2, 400, 2000): {"MA": (0.0006, 0.0072, 0.0074, 0.968)},
    (3, 0, 200, 1000): {
        "MA": (0.0148, 0.0315, 0.0300, 0.902),
        "MA+": (0.0118, 0.0268, 0.0261, 0.932),
        "Seng-Li": (0.3478, 0.0764, 0.0511, 0),
    },
    (3, 0, 400, 1000): {"MA": (0.0066, 0.0244, 0.0230, 0.936)},
    (4, 0.3, 200, 1000): {"MA": (0.0003, 0.0055, 0.0054, 0.950)},
    (4, 0.5, 400, 1000): {"MA": (0.0002, 0.0029, 0.0029, 0.942)},
}
TARGETS = {
    (1, 0, 200, "MA"): (0.0036, 0.0218, 0.0211, 0.942),
    (1, 0, 800, "MA"): (0.0010, 0.0107, 0.0105, 0.946),
    (1, 0.2, 400, "MA"): (0.0006, 0.0097, 0.0099, 0.955),
}


def slope(result):
    error = result.details.seng_li_std_error or result.std_errors["x"]
    return {"estimate": result.params["x"], "error": error}


def cells(**options):
    for (example, correlation, n, replications), rows in PUBLISHED.items():
        scenario = siv.designs.shen_xia(n, example=example, correlation=correlation)
        sizes = (9, 2) if example == 1 else (10, 20)
        methods = {
            name: {"method": siv.Averaging(*sizes, **METHODS[name]), "small": True} for name in rows
        }
        run = siv.monte_carlo(
            scenario, methods=methods, replications=replications, record=slope, **options
        )
        for name, published in rows.items():
            fits, target = kept(run, name), TARGETS.get((example, correlation, n, name))
            miss = fits.estimate - scenario.truth["x"]
            ours = (
                abs(miss.mean()),
                miss.std(),
                fits.error.mean(),
                np.mean(miss.abs() <= 1.96 * fits.error),
            )
            atol = 0.2 * (target or published)[1], 0, 0, 0.08 if name == "Seng-Li" else 0.04
            label = f"Example {example}, correlation {correlation}, n = {n}, {name}"
            yield Cell(label, ours, published, atol, (0, 0.12, 0.07, 0), target)
