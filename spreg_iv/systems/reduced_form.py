"""How the outcomes depend on each other: A = A₀ − A₁, with the spatial lags in A₁.

Block (g, h) of A₀⁻¹A₁ is Σ Λ_gh W, summed over the chains of weights W that lag an outcome.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from spreg_iv.inference.fit import Fit
from spreg_iv.linalg.arrays import Matrix, Sparse, combination
from spreg_iv.linalg.spectrum import norm_bound, reach
from spreg_iv.systems.specs import EquationSpec

Chain: TypeAlias = tuple[str, ...]


class Link(NamedTuple):
    """The coefficient at ``position``, in one equation, of an outcome or of its spatial lag."""

    position: int
    equation: int
    outcome: int
    chain: Chain
    value: float


def nonlinearity(fits: Mapping[str, Fit]) -> str | None:
    """Why the equations are no linear system in their outcomes; None if they are one."""
    seen: dict[str, set[str]] = {}
    for name, fit in fits.items():
        spec = fit.design.spec
        assert isinstance(spec, EquationSpec)
        own = spec.outcome.subjects or {str(spec.outcome)}
        for other, theirs in seen.items():
            if own <= theirs or theirs <= own:
                return (
                    f"The equations {other} and {name} both have {min(own & theirs)} on the left. "
                    "Write each with an outcome of its own"
                )
        seen[name] = own
        for term in filter(spec.uses_outcome, spec.regressors):
            if not any(term == outcome.lagged_by(term.weights) for outcome in spec.outcomes):
                return (
                    f"In equation {name}, an outcome enters through {term}. Write it as it stands "
                    "on the left of its own equation"
                )
    return None


class ReducedForm:
    """Outcomes are measured in units of ``scale``, so that the matrices are well balanced."""

    def __init__(self, fits: Mapping[str, Fit]) -> None:
        every = list(fits.values())
        self.design = every[0].design.raw
        self._copies = self.design.copies(*self.design.weights)
        self.size, self.n = len(every), self.design.n // self._copies
        self.scale = np.array([fit.design.y.std() for fit in every])
        self.starts = np.cumsum([0, *(len(fit.names) for fit in every)])
        self.links = [
            Link(self.starts[g] + j, g, h, label.term.weights, fit.estimate.params[j])
            for g, fit in enumerate(every)
            for j, label in enumerate(fit.design.regressors.labels)
            for h, other in enumerate(every)
            if label.term == other.design.spec.outcome.lagged_by(label.term.weights)
        ]
        self.chains = list(dict.fromkeys(link.chain for link in self.links if link.chain))

    def matrix(self, chain: Chain) -> Sparse:
        """A product of weights, for one period if a balanced panel repeats them."""
        return self.design.block(*chain) if self._copies > 1 else self.design.matrix(*chain)

    def coefficients(self, chain: Chain) -> Matrix:
        """Those of the outcomes under one chain, with a row for each equation."""
        table = np.zeros((self.size, self.size))
        for link in self.links:
            if link.chain == chain:
                table[link.equation, link.outcome] = link.value
        return table * self.scale / self.scale[:, None]

    @cached_property
    def inverse(self) -> Matrix:
        """A₀⁻¹, for one unit."""
        return np.asarray(np.linalg.inv(np.eye(self.size) - self.coefficients(())), float)

    def lambdas(self, chains: Sequence[Chain]) -> Matrix:
        """Λ for each chain."""
        tables = [self.inverse @ self.coefficients(chain) for chain in chains]
        return np.reshape(tables, (len(chains), self.size, self.size))

    def instability(self) -> str | None:
        """Say why the system has no stable solution; None if it has one."""
        if np.linalg.cond(np.eye(self.size) - self.coefficients(())) > 1e12:
            return "The equations cannot be solved for their outcomes"
        if not self.chains:
            return None
        lambdas, matrices = self.lambdas(self.chains), [self.matrix(x) for x in self.chains]
        # A small matrix bounds every root, and spares the search among those of the large one.
        if len(matrices) == 1:
            bound = lambdas[0] * norm_bound(matrices[0])
        else:
            bound = np.tensordot([abs(w).sum(axis=1).max() for w in matrices], np.abs(lambdas), 1)
        if np.abs(np.linalg.eigvals(bound)).max() < 1:
            return None
        if (root := reach(in_blocks(lambdas, matrices), 1e-6)) < 1:
            return None
        return f"The spatial lags have a root of {root:.3g}, and the stable range is below 1"


def in_blocks(lambdas: Matrix, matrices: Sequence[Sparse]) -> Sparse:
    """The sparse matrix whose block (g, h) is Σ_c lambdas[c, g, h] matrices[c]."""
    empty = sparse.csr_array(matrices[0].shape)
    blocks = [
        [combination(entry, matrices) if entry.any() else empty for entry in row]
        for row in lambdas.transpose(1, 2, 0)
    ]
    return sparse.csr_array(sparse.bmat(blocks, format="csr"))
