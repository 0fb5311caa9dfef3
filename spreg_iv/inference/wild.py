"""The restricted wild cluster bootstrap, after OLS (WCR) or 2SLS (WRE).

After Cameron, Gelbach and Miller (2008), and Davidson and MacKinnon (2010). The rows are reduced
once to sums by cluster, so that a draw costs nothing that grows with n. The residuals are not
rescaled, and the test is symmetric.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from spreg_iv.covariance.dependent import Cluster
from spreg_iv.design.design import Design
from spreg_iv.errors import OptionError, check_count, counted, listing
from spreg_iv.estimators.linear import fit_linear
from spreg_iv.inference.fit import Fit
from spreg_iv.linalg.arrays import Matrix, Vector
from spreg_iv.linalg.span import Span
from spreg_iv.notes import warn

DRAWS = 9999
_BATCH_CELLS = 4_000_000
_MAX_CELLS = 100_000_000
_SCAN = np.linspace(-1, 1, 81) * np.arcsinh(1e4)


class WildBootstrap:
    """The test of Rδ = r, for any r.

    Every column is a combination of B = [U, V]: U is a basis of the instruments, exogenous
    regressors first, and V holds what they leave of the endogenous regressors and the outcome.
    """

    def __init__(self, fit: Fit, restrictions: Matrix, draws: int) -> None:
        check_count("draws", draws)
        design = fit.design
        span = _checked_span(fit, len(restrictions))
        order = np.r_[design.uninstrumented, design.instrumented].astype(np.intp)
        self._own, self._r = len(design.uninstrumented), restrictions[:, order]
        self._seed, self._draws = fit.settings.seed, draws
        columns = np.column_stack([design.regressors.values[:, order], design.y])
        self._inside = span.coordinates(columns)
        rest = (columns - span.expand(self._inside))[:, self._own :]
        self._squares = rest.T @ rest
        gain = np.linalg.pinv(self._inside[:, :-1], rcond=0)
        self._params, self._bread = gain @ self._inside[:, -1], gain @ gain.T
        # The scores of Rδ need only these directions of the instruments.
        own = self._inside[: self._own, : self._own]
        self._probes = np.zeros((span.rank, len(self._r) + span.rank - self._own))
        if self._own:
            self._probes[: self._own, : len(self._r)] = solve_triangular(
                own, self._r[:, : self._own].T, trans="T"
            )
        self._probes[self._own :, len(self._r) :] = np.eye(span.rank - self._own)
        self._sum_up(fit, np.hstack([span.basis(), rest]), span.expand(self._probes))

    @property
    def clusters(self) -> int:
        return len(self._sums)

    @property
    def is_exhaustive(self) -> bool:
        return 2 ** min(self.clusters, 64) <= self._draws

    @property
    def description(self) -> str:
        if self.is_exhaustive:
            return f"all {2**self.clusters:,} patterns of signs of {self.clusters} clusters"
        draws = counted(self._draws, "draw")
        return f"{draws} of signs for {self.clusters:,} clusters, seed {self._seed}"

    def p_value(self, points: Matrix) -> Vector:
        """For each row of values r."""
        return np.array([self._p_value(r) if np.isfinite(r).all() else np.nan for r in points])

    def intervals(self, level: float, estimate: float, error: float) -> list[tuple[float, float]]:
        """The accepted values of one restriction."""
        size = 1 - level + 1e-12
        if size < (2 / 2**self.clusters if self.is_exhaustive else 1 / (self._draws + 1)):
            raise OptionError(
                f"With {self.description}, the bootstrap could never reject at this level. Use a "
                "lower level, or more draws if the clusters allow."
            )

        def accepts(t: float) -> bool:
            return self._p_value(np.array([estimate + error * np.sinh(t)])) > size

        inside = [accepts(t) for t in _SCAN]
        ends = [-np.inf] if inside[0] else []
        for j in np.flatnonzero(np.diff(inside)):
            low, high = _SCAN[j : j + 2]
            for _ in range(24):
                middle = (low + high) / 2
                low, high = (middle, high) if accepts(middle) == inside[j] else (low, middle)
            ends.append(estimate + error * np.sinh(low if inside[j] else high))
        ends += [np.inf] if inside[-1] else []
        return list(zip(ends[::2], ends[1::2], strict=True))

    def _sum_up(self, fit: Fit, both: Matrix, probes: Matrix) -> None:
        """U'B and P'B within each cluster, for the probes P; and P'QB between each two."""
        design, cov = fit.design, fit.estimate.assumes
        assert isinstance(cov, Cluster)
        (members,), rank = cov.groupings(design), len(self._inside)

        def by_cluster(left: Matrix) -> np.ndarray:
            return np.stack([members @ (column[:, None] * both) for column in left.T], axis=1)

        self._sums, self._between = by_cluster(both[:, :rank]), None
        self._probed = self._probes.T @ self._sums
        if all(cov.nested(design)):
            return
        # Effects that cross the clusters must be absorbed again after the signs are applied.
        if self.clusters * self._probed.size > _MAX_CELLS:
            raise OptionError(
                f"With effects that cross {self.clusters:,} clusters the bootstrap would take too "
                "much memory. So many clusters hardly need it: use the ordinary test."
            )
        raw, codes = np.zeros((design.raw.n, probes.shape[1])), design.codes(cov.by)
        between = []
        for cluster in range(self.clusters):
            raw[design.transform.rows] = (
                probes * ((codes == cluster) / design.transform.root)[:, None]
            )
            between.append(by_cluster(design.transform(raw)))
        self._between = np.stack(between, axis=1)

    @cached_property
    def _signs(self) -> Matrix:
        """The sample itself, and then the copies."""
        if self.is_exhaustive:
            negative = (np.arange(2**self.clusters)[:, None] >> np.arange(self.clusters)) % 2 == 1
        else:
            negative = np.random.default_rng(self._seed).random((self._draws, self.clusters)) < 0.5
        return np.vstack([np.ones(self.clusters), np.where(negative, -1.0, 1.0)])

    def _p_value(self, values: Vector) -> float:
        tilt = self._bread @ self._r.T
        params = self._params - tilt @ np.linalg.solve(
            self._r @ tilt, self._r @ self._params - values
        )
        # The restricted residual u, and the first stage of Z on the instruments and u.
        both = np.r_[-params, 1]
        inside, rest = self._inside @ both, both[self._own :]
        slopes = (self._squares @ rest)[:-1] / max(rest @ self._squares @ rest, 1e-300)
        fitted = self._inside[:, :-1].copy()
        fitted[:, self._own :] -= np.outer(inside, slopes)
        signed = np.column_stack(
            [
                np.vstack([np.outer(inside, slopes), np.eye(len(rest), len(slopes))]),
                np.r_[inside, rest],
            ]
        )
        size = max(_BATCH_CELLS // (self._probed[:, :, 0].size * signed.shape[1]), 1)
        batches = (self._signs[j : j + size] for j in range(0, len(self._signs), size))
        statistic, *copies = np.concatenate([self._statistics(x, fitted, signed) for x in batches])
        count = int(np.sum(np.array(copies) >= (1 - 1e-9) * statistic))
        return count / len(copies) if self.is_exhaustive else (1 + count) / (1 + len(copies))

    def _statistics(self, signs: Matrix, fitted: Matrix, signed: Matrix) -> Vector:
        """The Wald statistic of each copy. ``signed`` has the first-stage errors and u, in B."""
        own, q, rank = self._own, len(self._r), len(fitted)
        sums = np.tensordot(signs, self._sums @ signed, axes=1)
        first, score = fitted[:, own:] + sums[..., :-1], sums[..., -1:]
        excluded = first[:, own:]
        gain = np.linalg.solve(excluded.swapaxes(1, 2) @ excluded, excluded.swapaxes(1, 2))
        endogenous = gain @ score[:, own:]
        exogenous = (score[:, :own] - first[:, :own] @ endogenous)[..., 0]
        exogenous = exogenous @ np.linalg.inv(fitted[:own, :own]).T
        errors = np.hstack([exogenous, endogenous[..., 0]])
        # Each cluster's sum of the probes times the copy's residuals.
        mix = np.hstack([-endogenous[..., 0], np.ones((len(signs), 1))])
        if self._between is None:
            parts = np.tensordot(mix, self._probed @ signed, axes=(1, 2)) * signs[..., None]
        else:
            parts = np.einsum(
                "dhpm,dm->dhp", np.tensordot(signs, self._between @ signed, axes=1), mix
            )
        parts -= np.tensordot(errors, self._probed[..., :rank] @ fitted, axes=(1, 2))
        through = (self._r[:, own:] - self._probes[:own, :q].T @ first[:, :own]) @ gain
        scores = parts[..., :q] + parts[..., q:] @ through.swapaxes(1, 2)
        gaps = errors @ self._r.T
        variance = scores.swapaxes(1, 2) @ scores
        variance += np.eye(q) * (1e-14 * np.einsum("dii->di", variance)[:, None] + 1e-300)
        return np.einsum("di,di->d", gaps, np.linalg.solve(variance, gaps[..., None])[..., 0])


def _checked_span(fit: Fit, restrictions: int) -> Span:
    """The instruments, once it is clear that signs by cluster can rebuild the fit."""
    design, spec, cov = fit.design, fit.design.spec, fit.estimate.assumes
    if not isinstance(cov, Cluster) or len(cov.columns) > 1:
        raise OptionError(
            "The wild bootstrap needs one kind of cluster. Fit the model with "
            'cov=Cluster("state"), say; of several kinds, take the one with the fewest clusters.'
        )
    if spec.has_dependence or spec.time_lags or any(term.weights for term in spec.endogenous):
        raise OptionError(
            "The wild bootstrap does not cover spatial lags of anything endogenous, spatial errors "
            "or time lags, since signs by cluster do not rebuild such a model. With instruments, "
            'use confidence_set(name, test="ar").'
        )
    if fit.estimate.measures.theta is not None and spec.is_instrumented:
        raise OptionError(
            "The wild bootstrap does not cover instruments under re=, whose variance components it "
            "would have to estimate again. Fit the model with fe=."
        )
    span = fit.instruments().span
    params = fit_linear(design, span, design.y, design.regressors.values).params
    if fit.estimate.measures.kappa is not None or not _agree(design, params, fit.estimate.params):
        raise OptionError(
            f'The wild bootstrap follows OLS or 2SLS, not "{fit.method.name}". Fit the model by '
            "one of those."
        )
    if restrictions > cov.degrees_of_freedom(design):
        raise OptionError(
            f"The wild bootstrap needs more clusters than restrictions, and {listing(cov.columns)} "
            f"has {cov.degrees_of_freedom(design) + 1}. Test fewer at a time."
        )
    if fit.estimate.instruments_chosen:
        warn("The instruments were chosen from these data, which the bootstrap ignores.")
    return span


def _agree(design: Design, first: Vector, second: Vector) -> bool:
    gap = design.regressors.values @ (first - second)
    return bool(np.linalg.norm(gap) <= 1e-8 * np.linalg.norm(design.y))
