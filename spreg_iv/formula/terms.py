"""Factors and terms: the pieces that a formula adds up."""

import ast
from dataclasses import dataclass, field, replace
from itertools import groupby

from spreg_iv.formula import code


@dataclass(frozen=True, order=True)
class Factor:
    """A column name, or a Python expression."""

    name: str
    is_code: bool = False

    @classmethod
    def from_tree(cls, tree: ast.expr) -> "Factor":
        return cls(tree.id) if isinstance(tree, ast.Name) else cls(code.write(tree), True)

    @property
    def tree(self) -> ast.expr:
        return code.read(self.name) if self.is_code else ast.Name(self.name, ast.Load())

    @property
    def uses(self) -> code.Uses:
        if self.is_code:
            return code.uses(self.name)
        return code.Uses((self.name,), (), (), (), (), (self.name,))

    def __str__(self) -> str:
        if not self.is_code:
            return code.quote(self.name)
        tree = self.tree
        is_call = isinstance(tree, ast.Call) and self.name.partition("(")[0]
        dotted_name = is_call and all(part.isidentifier() for part in is_call.split("."))
        return self.name if dotted_name else f"{{{self.name}}}"


@dataclass(frozen=True)
class Term:
    """A product of factors, multiplied by a chain of weights. No factors means the constant.

    ``W*M*a:b`` has ``weights == ("W", "M")``. The order of the factors does not affect equality.
    ``times`` multiplies the finished lag, as ``g`` does in ``(W*y):g``.
    """

    factors: tuple[Factor, ...] = field(default=(), compare=False)
    weights: tuple[str, ...] = ()
    times: tuple[Factor, ...] = ()
    _identity: frozenset[Factor] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_identity", frozenset(self.factors))

    @property
    def unlagged(self) -> "Term":
        return replace(self, weights=(), times=())

    @property
    def unmultiplied(self) -> "Term":
        return replace(self, times=()) if self.times else self

    @property
    def subjects(self) -> set[str]:
        """The variables that the term reads in the current period."""
        return {name for factor in self.factors for name in factor.uses.subjects}

    @property
    def time_lagged(self) -> set[str]:
        """The variables that the term reads in earlier periods."""
        return {name for factor in self.factors for name in factor.uses.lagged}

    @property
    def periods_back(self) -> set[int]:
        """How far each of its outermost time lags reaches."""
        lags = (code.read(lag) for factor in self.factors for lag in factor.uses.time_lags)
        return {parts[1] for parts in map(code.split_time_lag, lags) if parts}

    @property
    def present(self) -> "Term | None":
        """The term without its lags; None if its parts belong to different periods."""
        if not (periods := self.periods_back):
            return self.unlagged
        if self.subjects - {"contr"} or len(periods) > 1:
            return None
        return Term(tuple(Factor.from_tree(_WithoutLags().visit(f.tree)) for f in self.factors))

    def lagged_by(self, weights: tuple[str, ...]) -> "Term":
        return replace(self, weights=weights + self.weights)

    def __str__(self) -> str:
        lag = lag_name(self.weights, ":".join(map(str, self.factors)) or "1")
        return ":".join([f"({lag})", *map(str, self.times)]) if self.times else lag


INTERCEPT = Term()


class _WithoutLags(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        lag = code.split_time_lag(node)
        return lag[0] if lag else self.generic_visit(node)


def lag_name(weights: tuple[str, ...], column: str) -> str:
    """Name a spatial lag: ``W*x``, ``W**2*x``, ``M*W*x``."""
    runs = [(code.quote(name), len(list(run))) for name, run in groupby(weights)]
    return (
        "".join(f"{name}**{power}*" if power > 1 else f"{name}*" for name, power in runs) + column
    )
