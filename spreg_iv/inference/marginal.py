"""The slopes of the columns in the variables of the data, through any transform or interaction."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from spreg_iv.design import time_lags
from spreg_iv.design.columns import Coder
from spreg_iv.design.design import Design
from spreg_iv.design.scope import FUNCTIONS, Scope
from spreg_iv.errors import OptionError
from spreg_iv.formula.terms import INTERCEPT, Factor
from spreg_iv.inference.slopes import Slope, regressor_positions
from spreg_iv.linalg.arrays import Matrix, is_binary
from spreg_iv.notes import warn

_STEP = 1e-5
_REFINEMENTS = 9
_Columns = dict[str, pd.Series]


def by_variable(design: Design, long_run: bool, context: Mapping[str, object]) -> list[Slope]:
    """The derivative in each numeric variable, and the change from the first level of others."""
    if design.variables is None:
        raise OptionError(
            "This result does not hold the variables behind its columns. Fit the model again."
        )
    mover = _Mover(design, context)
    return [x for item in mover.variables(long_run).items() for x in mover.slopes(*item)]


def _around(x: pd.Series, step: float) -> tuple[pd.Series, pd.Series]:
    """The steps stay within the data's range, outside which a spline is undefined."""
    scale = x.clip(1e-4 * x.std(), x.std()) if x.min() > 0 else x.std()
    reach = np.maximum(step * scale, 1e-13 * x.abs())
    return (x - reach).clip(lower=x.min()), (x + reach).clip(upper=x.max())


def scope_of(design: Design, context: Mapping[str, object]) -> Scope:
    """What the regressors of a raw design were made from."""
    columns = {name: pd.Series(design.regressors.values[:, j]) for name, j in design.bare.items()}
    # Functions are not stored with a result, so they are looked up again.
    called = {name for factor in design.spec.factors for name in factor.uses.called}
    wanted = design.coding.constants | (called - set(FUNCTIONS))
    others = {name: context[name] for name in wanted if name in context} | design.coding.values
    return Scope(
        design.n, {**columns, **(design.variables or {})}, {}, others, design.coding.states
    )


class _Mover:
    """Codes the regressors again, before their spatial lags, with one variable changed."""

    def __init__(self, design: Design, context: Mapping[str, object]) -> None:
        self._design, spec, labels = design, design.spec.unsplit, design.regressors.labels
        terms = tuple(term for term in spec.regressors if term not in spec.spatial_lags)
        self._spec = replace(spec, outcome=INTERCEPT, regressors=terms, instruments=(), system=())
        self._at = regressor_positions(design)
        self._scope = scope = scope_of(design, context)
        moved = (f for j in regressor_positions(design) for f in labels[j].term.factors)
        self._factors = list(dict.fromkeys(moved))
        for factor in self._factors:
            if factor.is_code and scope.reads_other_rows(factor, scope.evaluate(factor)):
                raise OptionError(
                    f"{factor} depends on the other rows, so it has no marginal impact. Use "
                    "center() or scale(), or make it a column."
                )

    def variables(self, long_run: bool) -> dict[str, list[str]]:
        """Each variable, and the columns of the scope that change with it."""
        found: dict[str, list[str]] = {}
        for name in dict.fromkeys(x for f in self._factors for x in self._scope.inputs(f)):
            if name not in self._spec.time_lags:
                found.setdefault(name, []).append(name)
            elif long_run:
                if (inner := time_lags.split(name)[0]).is_code:
                    raise OptionError(
                        f"{name} lags the finished {inner}. For long-run marginal impacts put L "
                        "inside, as in np.log(L(x))."
                    )
                found.setdefault(inner.name, []).append(name)
        return found

    def slopes(self, variable: str, names: list[str]) -> Iterator[Slope]:
        values = self._scope.columns[names[0]]
        factors = [f for f in self._factors if set(names) & set(self._scope.inputs(f))]
        declared = any(variable in factor.uses.categorical for factor in factors)
        if values.dtype.kind in "mM":
            warn(f"{variable} holds dates, so it has no marginal impact and is left out.")
        elif values.dtype.kind not in "biuf" or (declared and self._are_levels(values, factors)):
            base, *levels = pd.Categorical(values).remove_unused_categories().categories
            low = self._at_level(names, base)
            for level in levels:
                yield from self._moved(f"{variable}[T.{level}]", self._at_level(names, level) - low)
        elif is_binary(values.to_numpy(float)):
            yield from self._moved(variable, self._at_level(names, 1) - self._at_level(names, 0))
        else:
            yield from self._derivative(variable, names, factors)

    def _are_levels(self, values: pd.Series, factors: list[Factor]) -> bool:
        """Whether a factor has a level for each value, as C(g) has and C(x > 3) has not."""
        known = self._design.coding.levels
        return any(len(known.get(factor.name, ())) == values.nunique() for factor in factors)

    def _at_level(self, names: list[str], level: object) -> Matrix:
        kinds = {name: self._scope.columns[name].dtype for name in names}
        rows = range(self._design.n)
        return self._code({name: pd.Series(level, rows).astype(kinds[name]) for name in names})

    def _derivative(
        self, variable: str, names: list[str], factors: list[Factor]
    ) -> Iterator[Slope]:
        total: Matrix | float = 0.0
        for name in names:
            x = self._scope.columns[name].astype(float)
            low, high = _around(x, 1e-4 * _STEP)
            for factor in (f for f in factors if name in self._scope.inputs(f)):
                if self._is_step(factor, {name: low}, {name: high}):
                    warn(
                        f"{variable} enters through the step {factor}, so it has no marginal "
                        "impact and is left out. impacts() gives that of the step."
                    )
                    return
            if (slope := self._limit(name, x)) is None:
                warn(
                    f"The slope in {variable} is infinite in some rows, as that of a root is at "
                    "zero. So it has no average marginal impact, and is left out."
                )
                return
            total = total + slope
        yield from self._moved(variable, np.asarray(total))

    def _limit(self, name: str, x: pd.Series) -> Matrix | None:
        """Each quotient of differences at the first step that a shorter one confirms."""
        slope, settled = np.zeros((1, 1)), np.zeros((1, 1), bool)
        for j in range(_REFINEMENTS):
            low, high = _around(x, _STEP / 10**j)
            before, after = self._code({name: low}), self._code({name: high})
            width = (high - low).to_numpy()[:, None]
            finer = (after - before) / width
            if j:
                rounding = 1e-14 * np.abs(after).max(axis=0) / width
                floor = 1e-8 * np.median(np.abs(finer), axis=0) + np.where(finer, rounding, 0)
                settled = settled | (np.abs(finer - slope) <= 1e-5 * np.abs(finer) + floor)
            slope = np.where(settled, slope, finer)
            if settled.all():
                return slope
        return None

    def _is_step(self, factor: Factor, low: _Columns, high: _Columns) -> bool:
        if factor.name in self._design.coding.levels:
            return True
        values = (self._changed(columns).evaluate(factor) for columns in (low, high))
        before, after = (np.array(list(x.values()) if isinstance(x, dict) else x) for x in values)
        largest = np.abs(after - before).max()
        return bool(largest == 0 or largest > 0.05 * np.ptp(before))

    def _changed(self, columns: _Columns) -> Scope:
        return replace(self._scope, columns=self._scope.columns | columns)

    def _code(self, columns: _Columns) -> Matrix:
        design = self._design
        coder = Coder(
            self._spec, self._changed(columns), design.sample.labels, design.coding.levels
        )
        block = coder.blocks(None)[0]
        places = {label: j for j, label in enumerate(block.labels)}
        return block.values[:, [places[design.regressors.labels[j].unsplit] for j in self._at]]

    def _moved(self, variable: str, changes: Matrix) -> Iterator[Slope]:
        for j, change in zip(self._at, changes.T, strict=True):
            if change.any():
                is_even = np.ptp(change) <= 1e-8 * np.abs(change).max()
                yield Slope(variable, j, float(change.mean()) if is_even else change)
