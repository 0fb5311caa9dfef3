"""Simulated systems, and their estimators with dense matrices and Kronecker products."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import block_diag
from scipy.sparse.linalg import splu

LAGGED = {"a": "y1 ~ W*y1 + y2 + W*y2 + x1 + x2", "b": "y2 ~ W*y2 + y1 + x3 + x4"}


def process(w, rho=0.4, correlation=0.7, unequal=True):
    """A function that draws the system `LAGGED` from a generator."""
    n, eye = w.shape[0], sparse.eye_array(w.shape[0])
    blocks = [[eye - 0.3 * w, -0.4 * eye - 0.1 * w], [0.5 * eye, eye - 0.3 * w]]
    outcomes, errors = splu(sparse.bmat(blocks).tocsc()), splu((eye - rho * w).tocsc())

    def draw(rng):
        x, e = rng.normal(size=(n, 4)), rng.normal(size=(n, 2))
        e[:, 1] = correlation * e[:, 0] + np.sqrt(1 - correlation**2) * e[:, 1]
        u = errors.solve(e * np.sqrt((1 + x[:, :1] ** 2) / 2) if unequal else e)
        y = outcomes.solve((1 + x[:, ::2] + x[:, 1::2] + u).T.ravel()).reshape(2, n)
        return pd.DataFrame(np.c_[y.T, x], columns=["y1", "y2", "x1", "x2", "x3", "x4"])

    return draw


def projector(h):
    u, values, _ = np.linalg.svd(h, full_matrices=False)
    u = u[:, values > 1e-10 * values[0]]
    return u @ u.T


def rho_and_its_error(y, z, m, p, robust):
    """GS2SLS for one equation: δ, ρ, and under ``robust`` the Ā and ā of the error in ρ."""
    n, eye, cross = len(y), np.eye(len(y)), m.T @ m

    def gain(r):
        return np.linalg.pinv((eye if p is None else p) @ (z - r * m @ z))

    def least(forms, u, weights):
        rows = [[u @ a @ u, -2 * u @ a @ m @ u, (m @ u) @ a @ m @ u] for a in forms]
        rows = [np.polynomial.Polynomial(row) for row in np.array(rows) / n]
        total = sum(x * rows[i] * rows[j] for (i, j), x in np.ndenumerate(weights))
        roots = [x.real for x in total.deriv().roots() if abs(x.imag) < 1e-9 and abs(x) < 0.99]
        return min(roots, key=total)

    u = y - z @ gain(0) @ y
    if not robust:
        mean = np.array([np.trace(cross) / n, 0, 1])
        rho = least(
            [cross, (m + m.T) / 2, eye], u, np.eye(3) - np.outer(mean, mean) / (mean @ mean)
        )
        return gain(rho) @ (y - rho * m @ y), rho, None
    forms = [cross - np.diag(np.diag(cross)), (m + m.T) / 2]
    first = least(forms, u, np.eye(2))
    delta = gain(first) @ (y - first * m @ y)
    u = y - z @ delta

    def variance(r):
        e = u - r * m @ u
        a = np.array([-2 * gain(r).T @ (z - r * m @ z).T @ x @ e for x in forms]) * (p is not None)
        traces = [[np.trace((x * e**2) @ (v * e**2)) for v in forms] for x in forms]
        return (2 * np.array(traces) + (a * e**2) @ a.T) / n, a

    rho = least(forms, u, np.linalg.inv(variance(first)[0]))
    psi, a = variance(rho)
    slope = np.array([2 * (m @ u) @ x @ (u - rho * m @ u) for x in forms]) / n
    c = np.linalg.solve(psi, slope) / (n * slope @ np.linalg.solve(psi, slope))
    return delta, rho, (c[0] * forms[0] + c[1] * forms[1], c @ a)


def literal_system(ys, zs, ms, h, weighted, kernel):
    """Estimates, covariance and Σ. ``kernel`` weights the pairs of rows; None is classical."""
    n, count, p = len(ys[0]), len(ys), None if h is None else projector(h)
    whole = np.eye(n) if p is None else p
    deltas, rhos, errors, ys, zs = [], {}, {}, list(ys), list(zs)
    for g, (y, z, m) in enumerate(zip(ys, zs, ms, strict=True)):
        if m is None:
            deltas.append(np.linalg.pinv(whole @ z) @ y)
            continue
        delta, rhos[g], errors[g] = rho_and_its_error(y, z, m, p, kernel is not None)
        deltas.append(delta)
        ys[g], zs[g] = y - rhos[g] * m @ y, z - rhos[g] * m @ z
    y, z, delta = np.concatenate(ys), block_diag(*zs), np.concatenate(deltas)
    first = (y - z @ delta).reshape(count, n)
    sigma = first @ first.T / n
    weights = np.kron(np.linalg.inv(sigma) if weighted else np.eye(count), whole)
    gain = np.linalg.solve(z.T @ weights @ z, z.T @ weights)
    delta, k = gain @ y if weighted else delta, len(delta)
    if kernel is None:
        cov = gain @ np.kron(sigma, np.eye(n)) @ gain.T
        cov = np.pad(cov, (0, len(rhos)), constant_values=np.nan)
    else:
        scores = (gain * (y - z @ delta)).reshape(k, count, n).sum(axis=1)
        scores = np.vstack([scores, *(errors[g][1] * first[g] for g in rhos)])
        cov = scores @ kernel @ scores.T
        for i, g in enumerate(rhos, k):
            for j, other in enumerate(rhos, k):
                d = np.diag(first[g] * first[other])
                cov[i, j] += 2 * np.trace(errors[g][0] @ d @ errors[other][0] @ d)
    owners = [g for g, x in enumerate(zs) for _ in x.T] + list(rhos)
    order = np.argsort(owners, kind="stable")
    return np.r_[delta, list(rhos.values())][order], cov[np.ix_(order, order)], sigma
