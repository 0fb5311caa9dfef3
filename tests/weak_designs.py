"""Designs with many weak instruments. Each gives a formula, its options, the truth and a draw."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import linalg

import spreg_iv as siv

# Units, ranked instruments, first-stage R², ρ, the errors' correlation, and the order of the lags.
JIN_LEE = {
    "Table 4": (490, True, 0.1, 0.1, 0.5, 10),
    "Table 8": (490, False, 0.1, 0.5, 0.9, 10),
    "Table 8, Lags(1)": (490, False, 0.1, 0.5, 0.9, 1),
    "Table 8, unequal": (490, False, 0.1, 0.5, 0.9, 10),
    "Table 7": (490, False, 0.02, 0.5, 0.9, 10),
    "Table 2": (98, True, 0.1, 0.1, 0.5, 4),
    "Table 5": (98, False, 0.02, 0.5, 0.9, 4),
}


def _solver(w, value):
    if w is None:
        return lambda x: x
    return linalg.factorized((sparse.eye_array(w.n) - value * w.sparse).tocsc())


def _jin_lee(label):
    n, ranked, r2, rho, correlation, order = JIN_LEE[label]
    paper = siv.designs.jin_lee_2015(n, ranked=ranked, r2=r2, rho=rho, correlation=correlation)
    w, options = paper.weights["W"], {"W": paper.weights["W"], "instruments": siv.Lags(order)}
    if "unequal" not in label:
        return paper.formula, options, paper.truth, paper.draw
    lag, error = _solver(w, 0.6), _solver(w, rho)

    def draw(rng):
        x, (e, v) = rng.normal(size=(n, 10)), rng.normal(size=(2, n))
        scale = np.sqrt(np.diff(w.sparse.indptr)) * (0.3 + np.abs(x[:, 0]))
        z = x.sum(axis=1) * np.sqrt(r2 / (1 - r2) / 10) + correlation * e + np.sqrt(0.19) * v
        y = lag(z + error(e * scale / np.sqrt(np.mean(scale**2))))
        return pd.DataFrame(x).add_prefix("x").assign(y=y, z=z)

    return paper.formula, options, paper.truth, draw


def _nearest(n, k, seed):
    places = pd.DataFrame(np.random.default_rng(seed).random((n, 2)), columns=["a", "b"])
    return siv.make_weights(f"knn({k}, x=a, y=b)", places)


def lettered(n, count, concentration, w=None, m=None, rho=0.3, slope=0.5, weighted=False):
    """y = 0.5 Wy + 2 + slope·x + z + u, where the errors' spread grows with one instrument."""
    lag, error = _solver(w, 0.5), _solver(m, rho)

    def draw(rng):
        i, (x, e, v) = rng.normal(size=(n, count)), rng.normal(size=(3, n))
        e = e * (0.5 + np.abs(i[:, 0] if count else x)) / 1.43
        size = rng.lognormal(sigma=0.7, size=n) if weighted else np.ones(n)
        z = np.zeros(n)
        if count:
            z = np.sqrt(concentration / (n * count)) * i.sum(axis=1) + 0.2 * x
            z += (0.8 * e + 0.6 * v) / np.sqrt(size)
        y = lag(2 + slope * x + z + error(e / np.sqrt(size)))
        return pd.DataFrame(i).add_prefix("i").assign(y=y, x=x, z=z, size=size)

    return draw


@cache
def design(label):
    if label in JIN_LEE:
        return _jin_lee(label)
    iv, truth = '[z ~ columns("i*")]', {"W*y": 0.5, "z": 1.0}
    lag, queen = f"y ~ W*y + x + {iv}", siv.designs.lattice(18, queen=True)
    if label in ("A", "A, weighted"):
        draw = lettered(324, 12, 45, queen, queen, weighted=label != "A")
        return (
            f"{lag} | errors=SAR(W){', weights=size' * (label != 'A')}",
            {"W": queen},
            truth,
            draw,
        )
    if label == "A, pooled panel":
        one = siv.designs.lattice(9, queen=True)
        whole = siv.make_weights(np.kron(np.eye(4), one.sparse.toarray()))
        rows, keys = lettered(324, 12, 45, whole, whole), np.divmod(np.arange(324), 81)
        options = {"W": one, "id": "unit", "time": "year"}
        return (
            f"{lag} | errors=SAR(W)",
            options,
            truth,
            lambda rng: rows(rng).assign(year=keys[0], unit=keys[1]),
        )
    if label == "B":
        w, m = _nearest(130, 5, 1), _nearest(130, 3, 2)
        return f"{lag} | errors=SAR(M)", {"W": w, "M": m}, truth, lettered(130, 4, 60, w, m)
    if label == "C":
        w = _nearest(300, 6, 3)
        return "y ~ W*y + x", {"W": w}, {"W*y": 0.5}, lettered(300, 0, 0, w, slope=0.05)
    if label in ("D", "D, weighted"):
        clause = " | weights=size" * (label != "D")
        return f"y ~ x + {iv}{clause}", {}, {"z": 1.0}, lettered(240, 20, 70, weighted=label != "D")
    assert label == "E"
    return lag, {"W": queen}, truth, lettered(324, 12, 45, queen, queen, rho=0.4)
