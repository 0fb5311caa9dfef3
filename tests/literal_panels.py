"""A small panel, and dense, literal versions of what the package does with one."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import linalg, optimize
from support import lattice, literal_2sls

SIDE, N, T = 5, 25, 12
W, M = lattice(SIDE).toarray(), lattice(SIDE, queen=True).toarray()
KEYS = {"id": "unit", "time": "year"}
P = np.kron(np.full((T, T), 1 / T), np.eye(N))
Q = np.eye(N * T) - P


@cache
def _sample(gamma, periods):
    rng, shape = np.random.default_rng(5), (periods + 20, N)
    x1, x2, i1, i2, e, v = rng.normal(size=(6, *shape)) + rng.normal(size=(6, 1, N))
    z, y = i1 + 0.5 * i2 + 0.5 * e + v, np.zeros(shape)
    u = np.linalg.solve(np.eye(N) - 0.3 * M, e.T).T
    for t in range(1, len(y)):
        right = 1 + gamma * y[t - 1] + x1[t] - x2[t] + z[t] + u[t]
        y[t] = np.linalg.solve(np.eye(N) - 0.3 * W, right)
    columns = {"y": y, "x1": x1, "x2": x2, "z": z, "i1": i1, "i2": i2}
    data = pd.DataFrame({name: values[20:].ravel() for name, values in columns.items()})
    year, unit = np.divmod(np.arange(len(data)), N)
    places = {"X": unit % SIDE, "Y": unit // SIDE, "w": rng.uniform(1, 3, len(data))}
    return data.assign(unit=unit, year=2000 + year, d=np.arange(len(data)) // 2, **places)


def sample(gamma=0.0, periods=T):
    """In the order of the years, and within a year in that of the units."""
    return _sample(gamma, periods).copy()


def shuffled(data):
    return data.sample(frac=1, random_state=1)


def stacked(data, by_year):
    """Block-diagonal weights among each year's units, with rows that sum to one."""
    blocks = [by_year(year)[np.ix_(part.unit, part.unit)] for year, part in data.groupby("year")]
    return linalg.block_diag(*(block / block.sum(axis=1, keepdims=True) for block in blocks))


def pair_weights(data, kind, lags=2, reach=2.0):
    """The weight that a covariance gives to the product of each two rows' scores."""
    unit, year, x, y = (data[name].to_numpy()[:, None] for name in ("unit", "year", "X", "Y"))
    serial = np.maximum(1 - np.abs(year - year.T) / (lags + 1), 0)
    near = np.maximum(1 - np.hypot(x - x.T, y - y.T) / reach, 0)
    return {
        "DriscollKraay": serial,
        "NeweyWest": serial * (unit == unit.T),
        "HAC": near,
        "HAC with lags": np.where(year == year.T, near, serial * (unit == unit.T)),
    }[kind]


def swamy_arora(y, z, h):
    """θ, from the within and the between fit."""
    variances = []
    for a, rows in ((Q, N * (T - 1)), (P, N)):
        own, given = (linalg.orth(np.round(a @ x, 12)) for x in (z, h))
        e = literal_2sls(a @ y, own, given)[2]
        variances.append(e @ e / (rows - own.shape[1]))
    return max(1 - np.sqrt(variances[0] / variances[1]), 0)


def forward(periods):
    """The matrix of forward orthogonal deviations."""
    rows = [np.r_[np.zeros(periods - 1 - m), m, -np.ones(m)] for m in range(periods - 1, 0, -1)]
    return np.kron([row / np.linalg.norm(row) for row in rows], np.eye(N))


def past_instruments(last):
    """The last outcome, and its gap to the mean of those before it; centred by period."""
    level = np.reshape(last, (-1, N))[:-1]
    gap = np.array([x - level[:t].mean(axis=0) if t else 0 * x for t, x in enumerate(level)])
    return np.column_stack([(x - x.mean(axis=1, keepdims=True)).ravel() for x in (level, gap)])


def random_ml(y, x, w, m):
    """(λ, β, ρ), their standard errors, θ and the maximum, for stacked w and m."""
    n, eye = len(y), np.eye(len(y))

    def parts(values):
        lam, rho, theta = values
        whiten = (eye - theta * P) @ (eye - rho * m)
        beta, _, e = literal_2sls(whiten @ (y - lam * w @ y), whiten @ x, whiten @ x)
        blocks = (eye[:N, :N] - c * a[:N, :N] for c, a in ((lam, w), (rho, m)))
        jacobian = T * sum(np.linalg.slogdet(a)[1] for a in blocks) + N * np.log(1 - theta)
        return jacobian - n / 2 * (np.log(2 * np.pi * e @ e / n) + 1), beta, whiten, e @ e / n

    bounds, options = [(-0.9, 0.9)] * 2 + [(0, 0.99)], {"xatol": 1e-9, "fatol": 1e-12}
    top = optimize.minimize(
        lambda v: -parts(v)[0],
        [0.1, 0.1, 0.5],
        method="Nelder-Mead",
        bounds=bounds,
        options=options,
    )
    (lam, rho, theta), (loglik, beta, whiten, s2) = top.x, parts(top.x)
    g, back = w @ np.linalg.inv(eye - lam * w), np.linalg.inv(whiten)
    c = [whiten @ g @ back, m @ np.linalg.inv(eye - rho * m), P / (1 - theta)]
    d = whiten @ np.column_stack([x, g @ x @ beta, np.zeros((n, 2))])
    errors = np.sqrt(np.diag(np.linalg.inv(information(d, c, s2, n))))
    k = len(beta)
    order = [0, k, *range(1, k), k + 1]
    return np.r_[beta, lam, rho][order], errors[order], theta, loglik


def information(d, multipliers, s2, rows):
    """With the multipliers' coefficients in the last columns of d, and then a row for σ²."""
    k, count = d.shape[1], len(multipliers)
    matrix = np.pad(d.T @ d / s2, (0, 1))
    for i, a in enumerate(multipliers, k - count):
        matrix[i, k - count : k] += [np.trace(a @ b + a.T @ b) for b in multipliers]
        matrix[i, k] = matrix[k, i] = np.trace(a) / s2
    matrix[k, k] = rows / (2 * s2**2)
    return matrix


def dynamic_ml(y, last, x, period_effects):
    """(γ, η, β, λ), corrected, and their standard errors."""
    t, eye = len(y) // N, np.eye(N)
    centre = eye - period_effects / N
    q, w, units = np.kron(np.eye(t) - 1 / t, centre), np.kron(np.eye(t), W), N - period_effects
    z = q @ np.column_stack([last, w @ last, x])

    def fitted(lam):
        beta, _, e = literal_2sls(q @ (y - lam * w @ y), z, z)
        jacobian = np.linalg.slogdet(eye - lam * W)[1] - period_effects * np.log(1 - lam)
        return units / 2 * np.log(e @ e) - jacobian, np.r_[beta, lam, e @ e / (units * t)]

    def inverse(psi):
        g = np.kron(np.eye(t), centre @ W @ np.linalg.inv(eye - psi[-2] * W) @ centre)
        return np.linalg.inv(information(np.c_[z, g @ z @ psi[:-2]], [g], psi[-1], units * t))

    options = {"bounds": (-0.9, 0.9), "options": {"xatol": 1e-11}}
    psi = fitted(optimize.minimize_scalar(lambda lam: fitted(lam)[0], **options).x)[1]
    gamma, eta, lam = psi[[0, 1, -2]]
    g, r = W @ np.linalg.inv(eye - lam * W), np.linalg.inv((1 - gamma) * eye - (lam + eta) * W)
    traces = [np.trace(centre @ a) for a in (r, W @ r, gamma * g @ r + eta * g @ W @ r + g)]
    phi = np.r_[traces[:2], np.zeros(x.shape[1]), traces[2], units / (2 * psi[-1])]
    psi = psi + inverse(psi) @ phi
    return psi[:-1], np.sqrt(np.diag(inverse(psi)))[:-1]
