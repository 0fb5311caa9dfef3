"""Direct, indirect and total impacts: summaries of S = K(βI + θW + …), with K the multiplier."""

from collections.abc import Iterator, Mapping
from functools import cache

import numpy as np
import pandas as pd

from spreg_iv.data.whole_frame import WholeFrame
from spreg_iv.errors import OptionError, listing, suggestion
from spreg_iv.inference.fit import Fit
from spreg_iv.inference.marginal import by_variable
from spreg_iv.inference.multiplier import MAX_LINKS, PROBES, Multiplier
from spreg_iv.inference.slopes import (
    Slope,
    by_column,
    check_long_run,
    doubts,
    dynamic_limits,
    past_outcomes,
)
from spreg_iv.linalg.arrays import Matrix, Sparse, Vector
from spreg_iv.notes import warn

KINDS = ("direct", "indirect", "total")


class Impacts:
    """The impacts of one fit. Each slope adds its column's coefficient to a variable's impact."""

    def __init__(
        self,
        fit: Fit,
        long_run: bool = False,
        marginal: bool = False,
        context: Mapping[str, object] | None = None,
        plain: bool = False,
    ) -> None:
        """With ``plain``, a model without lags is taken too. Its impacts are its coefficients."""
        self._fit, design = fit, fit.design.raw
        self._design, self._long_run = design, long_run
        if not (design.spec.weights or design.spec.time_lags or design.split or marginal or plain):
            raise OptionError(
                "The model has no spatial terms, so its impacts are its coefficients. For those of "
                "variables with squares or interactions, pass marginal=True."
            )
        if long_run:
            check_long_run(design, fit.largest_root)
        self._slopes = (
            by_variable(design, long_run, context or {})
            if marginal
            else by_column(design, long_run)
        )
        if not self._slopes:
            raise OptionError("The model has no regressor whose impact could be traced.")
        self._notes = [*self._horizon_notes(), *doubts(design, self._slopes, long_run, marginal)]
        self.multiplier = Multiplier(fit, past=past_outcomes(design) if long_run else ())
        if (copies := self.multiplier.copies) > 1:  # Impacts are linear in the sizes.
            self._slopes = [
                x._replace(size=np.reshape(x.size, (copies, -1)).mean(axis=0))
                if np.ndim(x.size)
                else x
                for x in self._slopes
            ]
        self.variables = list(dict.fromkeys(slope.variable for slope in self._slopes))
        chains = [design.regressors.labels[slope.column].chain for slope in self._slopes]
        self.chains = list(dict.fromkeys([(), *chains]))
        self._chain_of = [self.chains.index(chain) for chain in chains]
        self.lags = [self.multiplier.matrix(*chain) for chain in self.chains]

    def averages(self, level: float, among: Vector | None = None) -> pd.DataFrame:
        """Direct = tr(S)/n and total = 1'S1/n, with standard errors by the delta method.

        With the dummy ``among``, they are averages over those rows of S alone.
        """
        critical = self._fit.critical_value(level)
        n = self.multiplier.n if among is None else among.sum()
        sums = [self.multiplier.sum_weights(v, among) for v in self.lags]
        total = np.array([(sums[c] * x.size).sum(axis=1) for x, c in self._parts()]) / n
        direct = self._traces(among) / n if self._design.spec.weights else total
        tables = dict(zip(KINDS, (direct, total - direct, total), strict=True))
        values, errors = zip(*map(self._combined, tables.values()), strict=True)
        columns = dict(zip(KINDS, values, strict=True))
        columns |= {f"{kind}_se": error for kind, error in zip(KINDS, errors, strict=True)}
        for kind, value, error in zip(KINDS, values, errors, strict=True):
            for end, sign in (("low", -1), ("high", 1)):
                columns[f"{kind}_{end}"] = value + sign * critical * error
        frame = WholeFrame(columns, pd.Index(self.variables, name="variable"))
        probed = self.multiplier.is_exponential or any(np.ndim(x.size) for x in self._slopes)
        probed |= among is not None
        if probed and self.multiplier.matrices and not self.multiplier.probes.exact:
            frame.attrs["note"] = f"The direct impacts use traces from {PROBES} random probes."
        if notes := [*frame.attrs.values(), *self._notes]:
            frame.attrs["notes"] = notes
        return frame

    def by_regime(self, level: float) -> pd.DataFrame:
        """The averages over the units of each group, which receive the impacts."""
        split = self._design.split
        if split is None or len(split.groupings) != 1:
            raise OptionError(
                'by="regime" needs exactly one grouping, from regimes=g or from (W*y):C(g). For '
                'other groups, average the rows of impacts("unit").'
            )
        (levels,), n = split.groupings.values(), self.multiplier.n
        tables = [self.averages(level, split.multipliers[name][:n]) for name in levels.values()]
        index = pd.MultiIndex.from_product([self.variables, levels], names=["variable", "regime"])
        frame = WholeFrame(
            np.stack(tables, axis=1).reshape(len(index), -1), index, tables[0].columns
        )
        frame.attrs.update(tables[0].attrs)
        return frame

    def by_unit(self) -> pd.DataFrame:
        """Each unit's diagonal entry of S, and the rest of its row and of its column.

        In a panel they are averages over the unit's periods.
        """
        multiplier = self.multiplier
        if multiplier.matrices and not multiplier.probes.exact:
            warn(
                f"For {multiplier.n:,} units, the split of each unit's impact into direct and "
                f"indirect is estimated from {PROBES} random probes. The totals are exact."
            )
        left = multiplier.apply(np.ones(multiplier.n), transposed=True)
        diagonals, reach = (
            multiplier.diagonals(self.lags).T,
            np.array([v.T @ left for v in self.lags]),
        )
        parts = [
            ((diagonals * x).sum(axis=0), self._lagged(x), (reach * x).sum(axis=0))
            for x in map(self._pushes, self.variables)
        ]
        direct, pushed, sent = np.stack(parts, axis=1)
        found, panel = (direct, multiplier.apply(pushed.T).T, sent), self._design.panel
        by_row = panel is None or multiplier.copies > 1
        direct, received, sent = (
            (x if by_row or not panel else panel.by_unit(x.T).T).ravel() for x in found
        )
        units = panel.ids if panel else self._design.sample.labels.to_flat_index()
        index = pd.MultiIndex.from_product([self.variables, units], names=["variable", "unit"])
        columns = (direct, received - direct, received, sent - direct)
        return pd.DataFrame(dict(zip((*KINDS, "indirect_sent"), columns, strict=True)), index)

    def by_order(self, max_order: int) -> pd.DataFrame:
        """The impacts that travel over paths of each length, and all that travels further."""
        multiplier, n = self.multiplier, self.multiplier.n

        @cache
        def power(k: int) -> Sparse:
            if k and power(k - 1).nnz * multiplier.lagged.nnz / n > 5 * MAX_LINKS:
                raise OptionError(f"Paths of order {max_order} are too many here. Lower max_order.")
            return power(k - 1) @ multiplier.lagged if k else self.lags[0]

        table = np.zeros((len(self.variables), max_order + 2, 3))
        for c, (chain, v) in enumerate(zip(self.chains, self.lags, strict=True)):
            pushes = np.array([self._pushes(name)[c] for name in self.variables])
            reach, links = np.ones(n), sum(name in self._design.weights for name in chain)
            for k in range(max_order + 1 - links):
                diagonal = power((k + 1) // 2).multiply((power(k // 2) @ v).T).sum(axis=1)
                direct, total = (pushes @ np.ravel(x) for x in (diagonal, v.T @ reach))
                part = np.column_stack([direct, total - direct, total])
                table[:, k + links] += multiplier.coefficient(k) * part / n
                reach = multiplier.lagged.T @ reach
        table[:, -1] = self.averages(0.95)[list(KINDS)].to_numpy() - table.sum(axis=1)
        orders = [*range(max_order + 1), "beyond"]
        index = pd.MultiIndex.from_product([self.variables, orders], names=["variable", "order"])
        return pd.DataFrame(table.reshape(-1, 3), index, KINDS)

    def spillover(self, variable: str, row: int) -> Vector:
        """The change in every outcome when a variable rises by one in one place."""
        if variable not in self.variables:
            raise OptionError(
                f"{variable} is not a regressor.{suggestion(variable, self.variables)} "
                f"Choose from {listing(self.variables, 20)}."
            )
        shock = np.eye(1, self.multiplier.n, row)[0]
        return self.multiplier.apply(self._lagged(self._pushes(variable) * shock))

    def _parts(self) -> Iterator[tuple[Slope, int]]:
        return zip(self._slopes, self._chain_of, strict=True)

    def _pushes(self, variable: str) -> Matrix:
        """What a rise of the variable adds to each row's equation, for each chain of weights."""
        pushes = np.zeros((len(self.chains), self.multiplier.n))
        for slope, c in self._parts():
            if slope.variable == variable:
                pushes[c] += self._fit.estimate.params[slope.column] * slope.size
        return pushes

    def _lagged(self, pushes: Matrix) -> Vector:
        return np.sum([v @ push for v, push in zip(self.lags, pushes, strict=True)], axis=0)

    def _traces(self, among: Vector | None) -> Matrix:
        """tr(KV diag(size)) for each slope, and its derivatives. The mean size is taken exactly."""
        multiplier = self.multiplier

        @cache
        def diagonals(c: int) -> Matrix:
            v = self.lags[c]
            return np.vstack([multiplier.diagonals([v]).T, multiplier.diagonal_slopes(v)])

        whole, sizes = multiplier.traces(self.lags), [slope.size for slope in self._slopes]
        sizes = sizes if among is None else [size * among for size in sizes]
        parts = list(zip(sizes, self._chain_of, strict=True))
        traces = np.array([whole[:, c] * np.mean(size) for size, c in parts])
        for row, (size, c) in zip(traces, parts, strict=True):
            if np.ndim(size):
                row += diagonals(c) @ (size - np.mean(size))
        return traces

    def _combined(self, table: Matrix) -> tuple[Vector, Vector]:
        """Impacts and standard errors, from each slope's factor and the factor's derivatives."""
        k = self._fit.design.k + len(self._design.spec.alphas)  # ρ and τ play no part.
        cov, params = self._fit.cov[:k, :k], self._fit.estimate.params
        values, gradient = np.zeros(len(self.variables)), np.zeros((len(self.variables), k))
        # A variable that a lasso removed altogether has no standard error, rather than one of 0.
        estimated = np.zeros(len(values), bool)
        for (name, j, _), row in zip(self._slopes, table, strict=True):
            v = self.variables.index(name)
            values[v] += params[j] * row[0]
            gradient[v, j] += row[0]
            gradient[v, self.multiplier.positions] += params[j] * row[1:]
            estimated[v] |= cov[j, j] != 0
        variances = np.einsum("vj,vj->v", gradient @ cov, gradient)
        return values, np.sqrt(np.where(estimated & (variances >= 0), variances, np.nan))

    def _horizon_notes(self) -> Iterator[str]:
        spec = self._design.spec
        if not any(term.time_lagged for term in spec.regressors):
            return
        if not self._long_run:
            yield 'These impacts are those of the short run; horizon="long" gives the long run.'
            return
        yield "These impacts are those of the long run."
        if (
            (panel := self._design.panel)
            and self._design.copies(*spec.weights) < panel.n_periods
            and spec.weights
        ):
            yield "They hold each period's weights fixed in turn, and average over the rows."
        yield from dynamic_limits(self._design)
