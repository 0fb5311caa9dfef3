"""The Monte Carlo designs of the five papers whose methods the package implements."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from spreg_iv import datasets
from spreg_iv.errors import OptionError, check_choice, check_count, check_positive
from spreg_iv.estimators.stability import instability
from spreg_iv.linalg.arrays import Matrix, Vector
from spreg_iv.linalg.exponential import exp_times
from spreg_iv.simulation.layouts import circle, lattice
from spreg_iv.simulation.scenario import Scenario, Spreader
from spreg_iv.weights.core import Weights
from spreg_iv.weights.make import make_weights

_FILES = Path(datasets.__file__).parent / "examples"

# Instruments, relevant ones, controls, var(ε), var(e), cov(e, ε), β, and the ranges of the slopes.
_SHEN_XIA = {
    1: (10, 10, 5, 3.25, 5.69, 3, -1, 3.5, 5),
    3: (450, 45, 20, 5, 2, -2, 1, 2.3, 4),
    4: (450, 45, 20, 5, 5.14, -3.4, 1, 2.5, 5),
}


def jin_lee_2015(
    n: int = 490,
    *,
    ranked: bool = True,
    r2: float = 0.1,
    rho: float = 0.1,
    correlation: float = 0.5,
) -> Scenario:
    """SARAR with many instruments, on copies of the Columbus map. The default is their Table 4.

    ``n`` is a multiple of 49; there are five instruments up to 98 units and ten beyond. They
    decline in importance if ``ranked`` (Model 1) and are equal otherwise (Model 2). ``r2`` is the
    first stage's, and ``correlation`` that of its error with ε.
    """
    check_count("n", n, least=49)
    if n % 49:
        raise OptionError(f"n must be a multiple of 49, the size of the Columbus map, not {n}.")
    _check_inside("r2", r2, 0)
    _check_inside("rho", rho, -1)
    _check_inside("correlation", correlation, -1)
    block = make_weights(datasets.path("columbus", "columbus.gal")).sparse
    w = make_weights(sparse.kron(sparse.eye_array(n // 49), block))
    count, lag, error = 5 if n <= 98 else 10, Spreader(0.6 * w.sparse), Spreader(rho * w.sparse)
    slopes = (1 - np.arange(1, count + 1) / (count + 1)) ** 4 if ranked else np.ones(count)
    slopes *= np.sqrt(r2 / (1 - r2) / (slopes @ slopes))

    def draw(rng: np.random.Generator) -> pd.DataFrame:
        x, (e, v) = rng.normal(size=(n, count)), _pair(rng, n, correlation)
        z = x @ slopes + v
        return pd.DataFrame({"y": lag(z + error(e)), "z": z} | _numbered("x", x))

    formula = 'y ~ 0 + W*y + [z ~ columns("x*")] | errors=SAR(W)'
    return Scenario(formula, {"W*y": 0.6, "z": 1.0, "rho": rho}, draw, {"W": w})


def jin_lee_2018(
    side: int = 12,
    *,
    queen: bool = True,
    alpha: float = -0.2,
    zeta: tuple[float, float] = (1, 1),
    r2: float = 0.2,
) -> Scenario:
    """MESS with an endogenous regressor and unequal variances, on a square lattice.

    ``zeta`` holds the coefficients of ``W*x`` and ``z``; (0, 0) is the irregular case. A larger
    ``r2`` makes the instrument weaker, as in their tables.
    """
    _check_inside("r2", r2, 0)
    w, n = lattice(side, queen=queen), side**2

    def draw(rng: np.random.Generator) -> pd.DataFrame:
        x, (e, v) = rng.normal(size=n), _pair(rng, n, 0.5)
        signal = x + zeta[0] * (w.sparse @ x)
        q = rng.normal(size=n) * np.sqrt(signal.var() * (1 - r2) / (r2 * np.mean(x**2)))
        y = exp_times(w.sparse, -alpha, 1 + signal + zeta[1] * (q + v) + np.abs(x) * e)
        return pd.DataFrame({"y": y, "x": x, "z": q + v, "q": q})

    truth = {"alpha": alpha, "x": 1.0, "Intercept": 1.0, "W*x": zeta[0], "z": zeta[1]}
    return Scenario("MESS(W)*y ~ x + W*x + [z ~ q]", truth, draw, {"W": w})


def gupta(
    n: int = 800, *, lags: tuple[float, ...] = (0.4, 0.5), errors: str = "normal"
) -> Scenario:
    """Several spatial lags on a circle, Wᵢ with i neighbours on each side.

    ``errors`` is ``"normal"`` or ``"t6"``. His design with four lags is (0.3, 0.2, 0.2, 0.2).
    """
    check_choice("errors", errors, ("normal", "t6"))
    weights: dict[str, Weights] = {f"W{i}": circle(n, i) for i in range(1, len(lags) + 1)}
    truth, matrices = (
        dict(zip((f"{w}*y" for w in weights), lags, strict=True)),
        [w.sparse for w in weights.values()],
    )
    if problem := instability(list(truth), np.array(lags), matrices):
        raise OptionError(f"{problem}, so the process would be explosive.")
    spread = Spreader(sum(c * w for c, w in zip(lags, matrices, strict=True)))

    def draw(rng: np.random.Generator) -> pd.DataFrame:
        x = rng.uniform(size=(n, 2))
        e = rng.normal(size=n) if errors == "normal" else rng.standard_t(6, n)
        return pd.DataFrame({"y": spread(x @ [1, 0.5] + e)} | _numbered("x", x))

    formula = f"y ~ 0 + {' + '.join(truth)} + x1 + x2"
    return Scenario(formula, truth | {"x1": 1.0, "x2": 0.5}, draw, weights)


def shen_xia(n: int = 200, *, example: int = 1, correlation: float = 0.0) -> Scenario:
    """One endogenous regressor with 10 instruments (Example 1) or 450 (Examples 3 and 4).

    ``correlation`` is that between any two instruments. The slopes are drawn anew each time.
    """
    check_count("n", n)
    check_choice("example", str(example), ("1", "3", "4"))
    check_positive("correlation", correlation, zero=True)
    _check_inside("correlation", correlation, -1)
    q, relevant, p, sigma2, tau2, covariance, beta, b, c = _SHEN_XIA[int(example)]

    def draw(rng: np.random.Generator) -> pd.DataFrame:
        common, w = np.sqrt(correlation) * rng.normal(size=(n, 1)), rng.normal(size=(n, p))
        z = np.sqrt(1 - correlation) * rng.normal(size=(n, q)) + common
        e, v = _pair(rng, n, covariance / np.sqrt(sigma2 * tau2))
        x = (
            z[:, :relevant] @ rng.uniform(0, b, relevant)
            + w @ rng.uniform(-c, c, p)
            + np.sqrt(tau2) * v
        )
        y = beta * x + w @ rng.choice(np.r_[-5:0, 1:6], p) + np.sqrt(sigma2) * e
        return pd.DataFrame({"y": y, "x": x} | _numbered("w", w) | _numbered("z", z))

    return Scenario('y ~ columns("w*") + [x ~ columns("z*")]', {"x": float(beta)}, draw)


def phillips_liu_evans(periods: int = 50, *, model: int | str = 4) -> Scenario:
    """Two simultaneous equations with a lagged outcome: Models 1 to 5, or ``"4*"``.

    The paper does not give its exogenous series. Ours are one fixed draw of autoregressions with
    coefficient 0.9, and are 400 periods long.
    """
    models = json.loads((_FILES / "phillips_liu_evans.json").read_text())
    check_choice("model", str(model), tuple(models))
    check_count("periods", periods)
    delta, omega, theta = (np.array(models[str(model)][key]) for key in ("delta", "omega", "theta"))
    x = pd.read_csv(_FILES / "phillips_liu_evans_x.csv").iloc[:periods, : len(theta) - 1]
    if len(x) < periods:
        raise OptionError(f"The exogenous series have {len(x)} periods, not {periods}.")
    mean = theta[1] + x.drop(columns="time").to_numpy() @ theta[2:]
    recursion = Spreader(sparse.csr_array(theta[0, 0] * sparse.eye_array(periods, k=-1)))
    frame, root = (
        x.set_index("time").reindex(range(periods + 1)).reset_index(),
        np.linalg.cholesky(omega),
    )

    def draw(rng: np.random.Generator) -> pd.DataFrame:
        drive = mean + rng.normal(size=(periods, 2)) @ root.T
        y1 = np.r_[0, recursion(drive[:, 0])]
        return frame.assign(y1=y1, y2=np.r_[0, theta[0, 1] * y1[:-1] + drive[:, 1]])

    excluded = " + ".join(name for name in x.columns[1:] if name not in ("x2", "x6"))
    truth = dict(zip(("y2", "L(y1)", "Intercept", "x2", "x6"), delta.tolist(), strict=True))
    return Scenario(f"y1 ~ L(y1) + x2 + x6 + [y2 ~ {excluded}]", truth, draw, time="time")


def _pair(rng: np.random.Generator, n: int, correlation: float) -> tuple[Vector, Vector]:
    first, other = rng.normal(size=(2, n))
    return first, correlation * first + np.sqrt(1 - correlation**2) * other


def _numbered(prefix: str, columns: Matrix) -> dict[str, Vector]:
    return {f"{prefix}{j}": column for j, column in enumerate(columns.T, 1)}


def _check_inside(option: str, value: float, low: int) -> None:
    if not (isinstance(value, int | float) and low < value < 1):
        raise OptionError(f"{option} must lie between {low} and 1, not {value!r}.")
