"""`Process`: the data-generating process that a formula describes."""

import ast
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from spreg_iv.design import time_lags
from spreg_iv.design.absorbing import row_weights
from spreg_iv.design.build import assemble
from spreg_iv.design.coding import Coding
from spreg_iv.design.design import Block, Design, Label
from spreg_iv.design.effects import Effects
from spreg_iv.design.rows import Inputs, choose_rows
from spreg_iv.errors import FormulaError, OptionError, listing
from spreg_iv.estimators.stability import instability
from spreg_iv.formula import code
from spreg_iv.formula.spec import ModelSpec, Role
from spreg_iv.formula.terms import INTERCEPT, Term
from spreg_iv.linalg.arrays import Matrix, Sparse, Vector
from spreg_iv.linalg.exponential import exp_sum_times, exp_times
from spreg_iv.simulation.panels import Recursion, layout
from spreg_iv.simulation.scenario import Spreader

ERRORS = ("normal", "skewed", "heavy", "heteroskedastic")
LEVELS = 3
GROUP_SIZE = 20
BURN_IN = 200
PERSISTENCE = 0.3
"""What the predetermined instruments of one endogenous regressor add up to."""


@dataclass(frozen=True)
class Shocks:
    errors: str
    sigma: float
    strength: float
    correlation: float


class Process:
    """Draws the variables in order: exogenous, endogenous, outcome.

    ``fixed`` has one row per unit or period, or in a panel for each pair, and any columns that are
    not to be drawn.
    """

    def __init__(
        self, spec: ModelSpec, fixed: pd.DataFrame, inputs: Inputs, shocks: Shocks, burn: int
    ) -> None:
        self._burn, self._depth, self._layout = burn, time_lags.depth(spec.time_lags), None
        if spec.panel:
            self._layout = layout(fixed, inputs)
            fixed = fixed.iloc[self._layout.sample.rows].reset_index(drop=True)
            _check_panel(spec, self._layout)
        self._spec, self._fixed, self._inputs, self._shocks = spec, fixed, inputs, shocks
        self._outcome, self._in_logs = _outcome(spec)
        self._sources = [t for t in spec.endogenous if t in spec.bracketed and _bare(t)]
        self._names = [term.factors[0].name for term in self._sources]
        for term in spec.bracketed.difference(spec.spatial_lags):
            if not term.subjects.intersection(self._names):
                raise FormulaError(
                    f"To simulate {term}, one of its variables must stand plainly in the brackets, "
                    "as in [z + I(z**2) ~ i1 + i2]."
                )
        used = (name for f in spec.factors for name in (*f.uses.current, *f.uses.lagged))
        known = {*fixed.columns, self._outcome, *self._names, *inputs.context, "np", "contr"}
        self._drawn = [name for name in dict.fromkeys(used) if name not in known]
        self._categorical = {name for f in spec.factors for name in f.uses.categorical}
        if clash := [name for name in spec.side if name in (self._outcome, *self._names)]:
            raise FormulaError(f"{clash[0]} is drawn from the model, so it cannot be in a clause.")
        self._dynamic = spec.with_role(Role.PREDETERMINED)
        self._feedback = [t for t in spec.instruments if spec.role(t) is Role.PREDETERMINED]
        self.truth: dict[str, float] = {}
        self._varies = any(map(spec.varies, spec.spatial_lags))
        varying = [
            x for x in (*spec.spatial_lags, *spec.endogenous, *self._dynamic) if spec.varies(x)
        ]
        if varying and spec.predetermined:
            raise FormulaError(
                f"Dynamics can be simulated only with one coefficient of {varying[0]} in all rows. "
                "Make it common, or simulate each regime by itself."
            )

    def coefficient_names(self) -> list[str]:
        frame = self._exogenous(np.random.default_rng(0))
        frame = frame.assign(**dict.fromkeys([self._outcome, *self._names], 1.0))
        names = self._columns(frame, self._spec.regressors, split=True).names
        return [*names, *self._spec.extra_names]

    def set_truth(self, truth: dict[str, float]) -> None:
        """Raises `OptionError` if the process would be explosive."""
        spec, self.truth = self._spec, truth
        lags = [] if self._varies else [(_name(x), x.weights) for x in spec.spatial_lags]
        self._lags: Callable[[Vector], Vector] = self._spreader(lags)
        self._errors = self._spreader([("rho", (spec.errors,))] if spec.errors else [])
        self._dynamics = None
        if self._layout and spec.predetermined:
            self._lags = Recursion(spec, self._layout, truth)
        elif self._dynamic or self._feedback:
            self._dynamics = Spreader(self._recursion())

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        spec, frame = self._spec, self._exogenous(rng)
        n, c = len(frame), self._shocks.correlation
        e = _innovations(self._shocks.errors, rng, n)
        v = c * e[:, None] + np.sqrt(1 - c**2) * rng.normal(size=(n, len(self._names)))
        z = self._predicted(frame) + v
        e = self._shocks.sigma * e * self._spread(frame)
        if spec.row_weights:
            e = e / np.sqrt(row_weights(spec.row_weights, frame, frame.index))
        if self._layout and (panel := self._layout.panel) and spec.random:
            e = e + rng.normal(size=panel.n_units)[panel.units]
        if spec.mess_errors:
            e = exp_times(self._matrix((spec.mess_errors,)), -self.truth["tau"], e)
        u = self._errors(e) + self._effects(frame, rng)
        if self._dynamics:
            static = spec.with_role(Role.EXOGENOUS)
            paths = self._dynamics(np.c_[z, self._trend(frame, static) + u].ravel()).reshape(n, -1)
            z, y = paths[:, :-1], paths[:, -1]
        frame = frame.assign(**dict(zip(self._names, z.T, strict=True)))
        if not self._dynamics:
            spread = self._by_group(frame) if self._varies else self._lags
            y = spread(self._trend(frame, spec.with_role(Role.EXOGENOUS, Role.ENDOGENOUS)) + u)
        if spec.mess:
            matrices = [self._matrix((name,)) for name in spec.mess_weights]
            y = exp_sum_times(matrices, [-self.truth[name] for name in spec.alphas], y)
        frame = frame.assign(**{self._outcome: np.exp(y) if self._in_logs else y})
        return frame.iloc[np.argsort(self._layout.sample.rows)] if self._layout else frame

    def _exogenous(self, rng: np.random.Generator) -> pd.DataFrame:
        n = len(self._fixed)
        columns = {
            name: rng.permutation(n) % LEVELS if name in self._categorical else rng.normal(size=n)
            for name in self._drawn
        }
        for name in (name for name in self._spec.side if name not in self._fixed):
            if name == self._spec.row_weights:
                columns[name] = rng.lognormal(sigma=0.5, size=n)
            elif name not in self._categorical:
                columns[name] = rng.permutation(n) % max(n // GROUP_SIZE, LEVELS)
        return (
            self._fixed.assign(**columns) if self._fixed.size else pd.DataFrame(columns, range(n))
        )

    def _effects(self, frame: pd.DataFrame, rng: np.random.Generator) -> Vector | float:
        """A standard normal effect for each level of each factor."""
        codes = Effects.of(self._spec.effects, frame).codes if self._spec.effects else ()
        return sum((rng.normal(size=x.max() + 1)[x] for x in codes), 0.0)

    def _columns(self, frame: pd.DataFrame, terms: Sequence[Term], split: bool = False) -> Block:
        """The terms' columns on all rows; zero where a time lag reaches before the start."""
        numbers = {*self._drawn, *self._names} - self._categorical
        is_plain = (t == INTERCEPT or (_bare(t) and t.factors[0].name in numbers) for t in terms)
        if all(is_plain) and not (split and self._spec.regimes):
            labels = tuple(Label(t, t.factors[0].name if t.factors else "1") for t in terms)
            values = np.ones((len(frame), len(terms)))
            for j in (j for j, term in enumerate(terms) if term.factors):
                values[:, j] = frame[labels[j].base].to_numpy()
            return Block(values, labels)  # Nothing to code or check, which saves a quarter.
        design = self._design(frame, terms, split)
        values = np.zeros((len(frame), design.k))
        values[design.sample.rows] = design.regressors.values
        return Block(values, design.regressors.labels)

    def _design(self, frame: pd.DataFrame, terms: Sequence[Term], split: bool) -> Design:
        spec = ModelSpec(
            INTERCEPT, tuple(terms), effects=self._spec.effects, panel=self._spec.panel
        )
        if split:
            spec = replace(spec, regimes=self._spec.regimes, common=self._spec.common)
        inputs, coding = replace(self._inputs, missing="raise"), Coding()
        width = panel.n_units if self._layout and (panel := self._layout.panel) else 1
        if start := self._burn + width * (self._depth - time_lags.depth(spec.time_lags)):
            # scale() must see the rows that fit does.
            assemble(spec, choose_rows(spec, frame[start:], inputs, coding), coding)
        return assemble(spec, choose_rows(spec, frame, inputs, coding), coding)

    def _by_group(self, frame: pd.DataFrame) -> Spreader:
        """The groups may be drawn anew, and the multiplier with them."""
        design = self._design(frame.assign(**{self._outcome: 1.0}), self._spec.spatial_lags, True)
        lags = [label for label in design.regressors.labels if label.term.weights]
        return self._spreader([(label.name, label.chain) for label in lags], design)

    def _trend(self, frame: pd.DataFrame, terms: Sequence[Term]) -> Vector:
        block = self._columns(frame, terms, split=True)
        return block.values @ np.array([self.truth[name] for name in block.names])

    def _predicted(self, frame: pd.DataFrame) -> Matrix:
        """The instruments take turns among the endogenous variables, with equal coefficients."""
        count, share = len(self._names), self._shocks.strength
        static = [t for t in self._spec.instruments if t not in self._feedback and t != INTERCEPT]
        if not (count and static):
            return np.zeros((len(frame), count))
        values = self._columns(frame, [INTERCEPT, *static]).values[:, 1:]
        values = values / np.maximum(values.std(axis=0), 1e-300)
        index = np.column_stack([values[:, j::count].sum(axis=1) for j in range(count)])
        return index / np.maximum(index.std(axis=0), 1e-300) * np.sqrt(share / (1 - share))

    def _spread(self, frame: pd.DataFrame) -> Vector | float:
        if self._shocks.errors != "heteroskedastic":
            return 1.0
        terms = [t for t in self._spec.with_role(Role.EXOGENOUS) if t.factors]
        terms += [t for t in self._spec.instruments if t.factors and t not in self._feedback]
        x = self._columns(frame, terms[:1]).values[:, 0] if terms else np.zeros(1)
        if np.ptp(x) == 0:
            raise OptionError("Heteroskedastic errors need an exogenous variable to vary with.")
        return np.sqrt(0.2 + 0.8 * (x - x.mean()) ** 2 / x.var())

    def _matrix(self, chain: tuple[str, ...]) -> Sparse:
        if self._layout:
            return self._layout.matrix(*chain)
        first, *rest = (self._inputs.weights[name].sparse for name in chain)
        return first @ self._matrix(chain[1:]) if rest else first

    def _spreader(
        self, parts: list[tuple[str, tuple[str, ...]]], design: Design | None = None
    ) -> Spreader:
        names, n = [name for name, _ in parts], len(self._fixed)
        values, matrices = (
            np.array([self.truth[x] for x in names]),
            [design.matrix(*c) if design else self._matrix(c) for _, c in parts],
        )
        if problem := instability(names, values, matrices):
            raise OptionError(f"{problem}, so the process would be explosive.")
        return Spreader(
            sum((c * w for c, w in zip(values, matrices, strict=True)), sparse.csr_array((n, n)))
        )

    def _recursion(self) -> Sparse:
        """The effects of (z, y) on each other, within and across periods, as one matrix."""
        spec, count = self._spec, len(self._names)
        variables = [term.factors[0] for term in (*self._sources, spec.outcome)]
        effects = np.zeros((time_lags.depth(spec.time_lags) + 1, count + 1, count + 1))
        links = [
            (count, term, self.truth[_name(term)]) for term in (*spec.endogenous, *self._dynamic)
        ]
        for j, term in enumerate(self._feedback):
            links.append((j % count, term, PERSISTENCE / len(self._feedback[j % count :: count])))
        for row, term, value in links:
            factor, periods = term.factors[0], 0
            if factor.is_code and code.split_time_lag(factor.tree):
                factor, periods = time_lags.split(factor.name)
            if len(term.factors) > 1 or factor not in variables:
                raise FormulaError(
                    f"Only linear dynamics can be simulated, and {term} is not that."
                )
            effects[periods, row, variables.index(factor)] = value
        companion = np.eye((len(effects) - 1) * (count + 1), k=-count - 1)
        companion[: count + 1] = np.linalg.solve(
            np.eye(count + 1) - effects[0], np.hstack(list(effects[1:]))
        )
        if (root := np.abs(np.linalg.eigvals(companion)).max()) >= 1 - 1e-12:
            raise OptionError(
                f"The coefficients of {listing([*self._dynamic, *self._feedback])} give a root of "
                f"modulus {root:.3g}, so the process would be explosive. It must be below 1."
            )
        shifts = (sparse.eye_array(len(self._fixed), k=-k) for k in range(len(effects)))
        return sparse.csr_array(sum(map(sparse.kron, shifts, effects)))


def _check_panel(spec: ModelSpec, rows: Design) -> None:
    panel = rows.panel
    assert panel is not None
    if spec.time_lags and not (panel.is_balanced and (np.diff(panel.numbers) == 1).all()):
        raise OptionError(
            f"To simulate {spec.time_lags[0]}, the panel must have every unit in every period, "
            "without gaps. Pass such data, or periods= in its place."
        )


def _name(term: Term) -> str:
    return Label(term, ":".join(factor.name for factor in term.factors)).name


def _bare(term: Term) -> bool:
    return len(term.factors) == 1 and not term.weights and not term.factors[0].is_code


def _outcome(spec: ModelSpec) -> tuple[str, bool]:
    """The outcome's variable, and whether the model is for its log."""
    match spec.outcome.factors[0].tree:
        case ast.Name(id=name):
            return name, False
        case ast.Call(func=function, args=[ast.Name(id=name)]) if ast.unparse(function) in (
            "log",
            "np.log",
        ):
            return name, True
    raise FormulaError(f"The outcome to simulate must be a name or its log, not {spec.outcome}.")


def _innovations(kind: str, rng: np.random.Generator, n: int) -> Vector:
    """Independent draws with mean zero and variance one."""
    if kind == "skewed":
        return rng.exponential(size=n) - 1
    return rng.standard_t(5, n) * np.sqrt(3 / 5) if kind == "heavy" else rng.normal(size=n)


def checked_truth(params: Mapping[str, float], names: list[str]) -> dict[str, float]:
    """The true coefficients in the model's order. The intercept is 0 unless it is given."""
    by_key = {"".join(name.split()): name for name in names}
    truth = dict.fromkeys(names, np.nan) | ({"Intercept": 0.0} if "Intercept" in names else {})
    for key, value in dict(params).items():
        if (name := by_key.get("".join(str(key).split()))) is None:
            raise OptionError(f"The formula has no coefficient {key}. It has {listing(names, 20)}.")
        truth[name] = float(value) if isinstance(value, int | float | np.number) else np.nan
    if absent := [name for name, value in truth.items() if not np.isfinite(value)]:
        raise OptionError(f"Give a finite true value for {listing(absent, 20)}.")
    return truth
