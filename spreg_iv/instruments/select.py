"""`Select`: the options of Jin and Lee's (2015) choice of instruments, and its outcome."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, cast

import numpy as np

from spreg_iv.design.design import Design
from spreg_iv.errors import OptionError, check_count, check_positive, listing, suggestion
from spreg_iv.formula.features import EQUAL_ROWS, Feature, unhandled
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.linalg.arrays import Matrix, Positions, Vector


@dataclass(frozen=True)
class Select:
    """Choose the instruments that minimise an approximate mean squared error.

    The candidates are [F, MF] with F = [ψ, Wψ, …, Wᵖψ], where ψ holds the exogenous regressors
    and the first q excluded instruments. Write the instruments with the most important first.
    ``instruments="auto"`` is ``Select()``.

    Parameters
    ----------
    max_order
        Try the orders p from 1 to this.
    orders
        The orders to try, in place of ``max_order``.
    counts
        The numbers q to try. The default is every one that identifies the model.
    xi
        The criterion is the MSE of ξ'δ. Give ξ by coefficient name; names left out get 0. The
        default is 1 for each endogenous regressor, which depends on their units. ``"trace"`` takes
        the sum of the MSEs of all coefficients, which depends on the units of every regressor.
    lambda_bound
        The preliminary spatial coefficient is clipped to ± this, over the spectral radius of W,
        inside the criterion and the bias. The default is 0.9; ``math.inf`` never clips.

    Examples
    --------
    >>> Select(orders=[1, 2], xi={"W*y": 1}).orders
    (1, 2)
    """

    max_order: int = 4
    orders: Sequence[int] | None = None
    counts: Sequence[int] | None = None
    xi: Mapping[str, float] | Literal["trace"] | None = None
    lambda_bound: float | None = None

    handles = (
        Feature.ERRORS
        | Feature.LAG
        | Feature.LAGS
        | Feature.ENDOGENOUS
        | Feature.TIME
        | Feature.EFFECTS
        | Feature.PANEL
    )
    untransformable = EQUAL_ROWS

    def __post_init__(self) -> None:
        check_count("max_order", self.max_order)
        check_lambda_bound(self.lambda_bound)
        object.__setattr__(self, "orders", _grid("orders", self.orders, least=1))
        object.__setattr__(self, "counts", _grid("counts", self.counts, least=0))
        if self.xi is not None and not self.by_trace:
            try:
                xi = {name: float(value) for name, value in cast(Mapping, self.xi).items()}
            except (AttributeError, TypeError, ValueError):
                xi = {}
            if not any(xi.values()) or not np.isfinite(list(xi.values())).all():
                raise OptionError(
                    'xi must give numbers by name, not all zero: xi={"W*y": 1}. Or pass xi="trace".'
                )
            object.__setattr__(self, "xi", xi)

    @property
    def by_trace(self) -> bool:
        return isinstance(self.xi, str) and self.xi == "trace"

    def objection(self, spec: ModelSpec) -> str | None:
        return unhandled(spec, self.handles, self.untransformable) or outside_theory(spec)

    def grid(self, design: Design) -> tuple[Sequence[int], Sequence[int]]:
        """The orders and counts to try on a design."""
        available = design.excluded.width
        if self.counts and self.counts[-1] > available:
            raise OptionError(
                f"counts reaches {self.counts[-1]}, but the brackets hold {available} instruments."
            )
        needed = len(design.instrumented) - len(design.spec.spatial_lags)
        counts = self.counts or range(min(needed, available), available + 1)
        orders = self.orders or range(1, self.max_order + 1)
        return (orders if design.spec.spatial_lags else [0]), counts

    def emphasis(self, design: Design) -> Matrix:
        """A column for each ξ whose criteria are summed, in the order of the regressors."""
        if isinstance(self.xi, str):
            return np.eye(design.k)
        names = design.regressors.names
        xi = self.xi or dict.fromkeys(design.names(design.instrumented), 1.0)
        for name in xi:
            if name not in names:
                raise OptionError(
                    f"xi names {name}, which is not a coefficient.{suggestion(name, names)} "
                    f"The coefficients are {listing(names, 20)}."
                )
        return np.array([[xi.get(name, 0.0)] for name in names])


@dataclass(frozen=True, eq=False)
class Search:
    """The grid that `Select` tried, one entry per point, and the position of the best."""

    orders: Positions
    counts: Positions
    ranks: Positions
    criteria: Vector
    params: Matrix
    std_errors: Matrix
    best: int


def outside_theory(spec: ModelSpec) -> str | None:
    """Why Jin and Lee's theory does not cover a model; None if it does."""
    if not spec.is_instrumented:
        return "needs an endogenous regressor, written [z ~ instrument] or W*y"
    if len(spec.spatial_lags) > 1:
        return f"covers one spatial lag of the outcome, and the model has {len(spec.spatial_lags)}"
    if lagged := [term for term in spec.endogenous if term.weights]:
        return f"assumes independent first-stage errors, which the lag {lagged[0]} cannot have"
    return None


def check_lambda_bound(bound: float | None) -> None:
    if bound is not None and bound != float("inf"):
        check_positive("lambda_bound", bound)


def _grid(option: str, values: object, least: int) -> tuple[int, ...] | None:
    if values is None:
        return None
    if not isinstance(values, Iterable) or not (values := list(values)):
        raise OptionError(f"{option} must list whole numbers, as in {option}=[1, 2].")
    for value in values:
        check_count(f"Each of {option}", value, least)
    return tuple(sorted({int(value) for value in values}))
