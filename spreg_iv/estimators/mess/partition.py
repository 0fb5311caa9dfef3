"""Which coefficients make up ζ, the group whose vanishing makes the model irregular.

The Jacobian of the moments is F'[−D, WDβ] in the limit. It loses rank exactly when WDβ lies in
the span of D. So X holds the regressors whose spatial lag is in that span, and ζ belongs to all
others: Durbin terms, and every regressor without one. That is Jin and Lee's partition, with an
exogenous regressor that has no Durbin term counted in their Z.
"""

from dataclasses import dataclass

import numpy as np

from spreg_iv.design.design import Design
from spreg_iv.errors import listing
from spreg_iv.estimators.mess.search import Domain
from spreg_iv.formula.terms import INTERCEPT
from spreg_iv.instruments.mess import common_row_sum
from spreg_iv.linalg.arrays import Matrix, Positions
from spreg_iv.linalg.span import Span


@dataclass(frozen=True, eq=False)
class Partition:
    """The positions of δ and ζ among the regressors, and ``lag_map`` Λ with WX = DΛ."""

    delta: Positions
    zeta: Positions
    lag_map: Matrix


@dataclass(frozen=True)
class NoPartition:
    """Why the theory of ζ = 0 does not apply, and whether the model can still be irregular."""

    reason: str
    at_risk: bool


def partition(design: Design, domain: Domain) -> Partition | NoPartition:
    """Split the regressors by their values, so that it does not matter how a lag is written."""
    lag_map, closed, aligned = _lag_map(design, domain)
    if not aligned:
        return NoPartition(
            f"the lag by {domain.name} of a combination of regressors is in the model, though not "
            "the lag of each, as with a full set of dummies in place of the intercept",
            at_risk=True,
        )
    delta, zeta = np.flatnonzero(closed), np.flatnonzero(~closed)
    # Lags that stay within X: harmless if, like the intercept's, they stay there for ever.
    inner = closed & ~lag_map[zeta].any(axis=0)
    if not (closed & ~inner).any():
        return NoPartition(
            f"no regressor has its Durbin term in {domain.name}, so the model is regular "
            "unless all its slopes are zero",
            at_risk=False,
        )
    if (nested := inner & lag_map[~inner].any(axis=0)).any():
        return NoPartition(
            f"{listing(design.names(np.flatnonzero(nested)))} has Durbin terms of several orders, "
            "which the theory does not cover",
            at_risk=True,
        )
    return Partition(delta, zeta, lag_map[:, delta])


def _lag_map(design: Design, domain: Domain) -> tuple[Matrix, np.ndarray, bool]:
    """Λ, the columns whose lag is in the span of D, and whether those are all such directions."""
    block, k = design.regressors, design.k
    lag_map, closed = np.zeros((k, k)), np.zeros(k, bool)
    common = common_row_sum(domain.matrix)
    for j, label in enumerate(block.labels):
        if (name := label.lagged_by(domain.name).name) in block.names:
            lag_map[block.names.index(name), j], closed[j] = 1, True
        elif label.term == INTERCEPT and not label.by and common is not None:
            lag_map[j, j], closed[j] = common, True
    rest = np.flatnonzero(~closed)
    span = Span(block.values, domain.matrix @ block.values[:, rest], np.ones((design.n, 1)))
    for column, j in enumerate(rest.tolist(), k):
        columns = span.restricted(np.r_[:k, column]).columns
        if columns.rank == k:
            parents, values = columns.parents(k), columns.coordinates
            lag_map[parents, j], closed[j] = _regress(values[:, parents], values[:, k]), True

    def rank(*columns: Positions | int) -> int:
        return span.restricted(np.hstack(columns)).rank

    everything, one = np.arange(k), k + len(rest)
    aligned = rank(np.arange(one)) == k + np.sum(~closed)
    if common is not None and rank(everything, one) == k:
        aligned &= rank(everything[closed], one) == closed.sum()
    return lag_map, closed, bool(aligned)


def _regress(columns: Matrix, target: Matrix) -> Matrix:
    basis, triangle = np.linalg.qr(columns)
    return np.linalg.solve(triangle, basis.T @ target)
