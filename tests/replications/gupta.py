"""Gupta, at n = 800. The safeguard is on, since one explosive start can break a cell."""

import numpy as np

import spreg_iv as siv
from replications.cells import Cell, kept, wide


def replay(steps, options, **design):
    """The truth, the errors after each of six steps, and those of 2SLS and of the last step."""

    def path(result):
        rows = result.details.path.to_numpy() if result.method == "newton" else np.zeros((1, 1))
        return {"path": rows[np.minimum(np.arange(7), len(rows) - 1)]}

    scenario = siv.designs.gupta(**design)
    methods = {
        "iv": {"instruments": siv.Lags(1)},
        "newton": {"method": siv.Newton(steps), "cov": "many-neighbours"},
    }
    run = siv.monte_carlo(scenario, methods=methods, replications=2000, record=path, **options)
    truth = np.array(list(scenario.truth.values()))
    first, last = (wide(run, name)["W1*y"] - truth[0] for name in methods)
    return truth, np.stack(kept(run, "newton").path) - truth, np.mean(first**2), np.mean(last**2)


def cells(**options):
    truth, errors, iv, limit = replay(None, options)
    mse, means = (errors**2).mean(axis=0), truth + errors[:, 3].mean(axis=0)
    yield Cell(
        "Two lags, mean after 3 steps",
        means,
        (0.3997, 0.4992, 1.01, 0.5044),
        (0.006, 0.006, 0.015, 0.015),
    )
    yield Cell(
        "Two lags, MSE of λ₁: 2SLS, 1 step", (iv, mse[1, 0]), (0.0595, 0.0041), rtol=(0.35, 0.6)
    )
    for steps in (3, 6):
        yield Cell(
            f"Two lags, MSE after {steps} steps",
            mse[steps],
            (0.0026, 0.0027, 0.0119, 0.0112),
            rtol=0.2,
        )
    yield Cell("Two lags, RMSE of ML over 6 steps", np.sqrt(limit / mse[6, 0]), 1.003, 0.02)

    _, errors, iv, last = replay(6, options, lags=(0.3, 0.2, 0.2, 0.2))
    ours = iv, np.mean(errors[:, 1, 0] ** 2), last
    yield Cell(
        "Four lags, MSE of λ₁: 2SLS, 1, 6 steps",
        ours,
        (0.0862, 0.0065, 0.0035),
        rtol=(0.25, 0.35, 0.2),
    )
    yield Cell(
        "t errors, MSE of λ₁: 2SLS, 6 steps",
        replay(6, options, errors="t6")[2:],
        (0.1, 0.003),
        rtol=0.2,
    )
