"""`Lasso`: excluded instruments chosen by a penalised first stage."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
import scipy

from spreg_iv.design.design import Design
from spreg_iv.errors import (
    IdentificationError,
    OptionError,
    check_choice,
    check_count,
    check_positive,
    counted,
    listing,
)
from spreg_iv.formula.features import EQUAL_ROWS, POOLED, Feature
from spreg_iv.instruments.candidates import Controls, check_candidates, net_of
from spreg_iv.instruments.origins import written
from spreg_iv.instruments.sets import (
    InstrumentRule,
    InstrumentSet,
    instrument_set,
)
from spreg_iv.linalg.arrays import Matrix, Positions, Vector, lengths
from spreg_iv.linalg.conjugate import conjugate_gradients
from spreg_iv.linalg.rank import TOLERANCE
from spreg_iv.linalg.span import Span
from spreg_iv.notes import Caveat, note, warn
from spreg_iv.progress import progress

_SLACK = 1.1
_PILOT = 5
_ROUNDS = 15
_LEAST_LOADING = 1e-4
_SWEEPS = 100_000
_PATH_POINTS = 60


@dataclass(frozen=True)
class Lasso(InstrumentRule):
    """Keep the bracketed instruments that a lasso or elastic net selects.

    With x and the q instruments z net of the exogenous regressors, which leaves those
    unpenalised, b minimises ‖x − Zb‖²/2n + α Σⱼ [r|ψⱼbⱼ| + (1 − r)(ψⱼbⱼ)²/2]. The method then
    uses the instruments with bⱼ ≠ 0 for any endogenous regressor, without shrinkage.

    Parameters
    ----------
    l1_ratio
        r, above 0 and at most 1. 1 is the lasso; less keeps more of a correlated group.
    penalty
        ``"plugin"`` is the rule of Belloni, Chen, Chernozhukov and Hansen (2012), with loadings
        ψ that allow for heteroskedasticity. ``"cv"`` takes the α of least cross-validated error.
    folds
        The number of folds under ``"cv"``. The ``seed`` of `fit` assigns the rows to them.

    Raises
    ------
    IdentificationError
        From `fit`, if too few instruments are kept.

    Examples
    --------
    >>> Lasso(l1_ratio=0.5, penalty="cv")
    Lasso(l1_ratio=0.5, penalty='cv', folds=10)
    """

    l1_ratio: float = 1
    penalty: str = "plugin"
    folds: int = 10

    handles = Feature.ENDOGENOUS | Feature.TIME | Feature.EFFECTS | POOLED
    untransformable = EQUAL_ROWS

    def __post_init__(self) -> None:
        check_positive("l1_ratio", self.l1_ratio)
        if self.l1_ratio > 1:
            raise OptionError(f"l1_ratio must be at most 1, the lasso, not {self.l1_ratio!r}.")
        check_choice("penalty", self.penalty, ("plugin", "cv"))
        check_count("folds", self.folds, least=2)
        if self.penalty != "cv" and self.folds != Lasso.folds:
            raise OptionError('folds applies only to cross-validation. Add penalty="cv".')

    def build(self, design: Design, seed: int) -> InstrumentSet:
        """The exogenous regressors, and the instruments kept for any endogenous one."""
        given, design = design, design.whole  # The choice counts singletons, as dummies would.
        controls = Span(design.exogenous.values)
        pool, z = _candidates(design, controls)
        targets = _unit(net_of(controls, design.regressors.values[:, design.instrumented]))
        threshold = plugin_threshold(design.n, len(pool), targets.shape[1])
        if self.penalty == "plugin":
            chosen = [plugin_choice(z, x, threshold, self.l1_ratio) for x in targets.T]
        else:
            folds = assign_folds(design, pool, z.T @ targets[:, 0], self.folds, seed)
            basis = Controls(design) if design.spec.effects else controls.basis()
            chosen = [validated_choice(z, x, basis, folds, self.l1_ratio) for x in targets.T]
        kept = pool[np.unique(np.concatenate(chosen))]
        self._check_enough(design, chosen, kept, len(pool))
        # An elastic net keeps whole dependent groups, which is no fault of the formula's.
        columns = Span(design.exogenous.values, design.excluded.values[:, kept]).columns.kept
        kept = kept[columns[controls.rank :] - controls.rank]
        instruments = instrument_set(given, written(design, kept))
        self._note_coverage(instruments, threshold)
        text = f"{self._describe(seed)} kept {len(kept):,} of {counted(len(pool), 'instrument')}"
        return replace(instruments, facts={"Selection": text}, chosen=True)

    def _describe(self, seed: int) -> str:
        name = "the lasso" if self.l1_ratio == 1 else f"the elastic net (l1_ratio {self.l1_ratio})"
        if self.penalty == "plugin":
            return f"{name} with the plug-in penalty"
        return f"{name} with {self.folds}-fold cross-validation (seed {seed})"

    def _check_enough(
        self, design: Design, chosen: list[Positions], kept: Positions, offered: int
    ) -> None:
        endogenous = design.names(design.instrumented)
        if bare := [name for name, own in zip(endogenous, chosen, strict=True) if len(own) == 0]:
            found = f"none of {counted(offered, 'instrument')} for {listing(bare)}"
        elif len(kept) < len(endogenous):
            found = (
                f"only {listing(design.excluded.names[j] for j in kept)} for "
                f"{counted(len(endogenous), 'endogenous regressor')} ({listing(endogenous)})"
            )
        else:
            return
        milder = ', or the milder Lasso(penalty="cv")' if self.penalty == "plugin" else ""
        raise IdentificationError(
            f"Too few instruments: Lasso kept {found}. They may be weak, or their strength spread "
            f'over many. Try stronger ones, method="liml" without instruments={milder}.'
        )

    def _note_coverage(self, instruments: InstrumentSet, threshold: float) -> None:
        if self.penalty == "cv":
            reason = "Cross-validation keeps instruments that fit this sample by chance"
        elif instruments.strength < 2 * threshold**2:
            # The threshold is on the scale of a t statistic, so its square is a borderline F.
            reason = "The instruments were kept by a margin that chance can explain"
        else:
            return
        text = f"{reason}, so nominal 95% intervals can cover far less often after this selection."
        note(Caveat(text))


def plugin_threshold(n: int, q: int, equations: int) -> float:
    """cΦ⁻¹(1 − γ/2kq) for k first stages, with c = 1.1 and γ = 0.1/log(max(n, q))."""
    level = 0.1 / np.log(max(n, q))
    return float(-_SLACK * scipy.special.ndtri(level / (2 * equations * q)))


def plugin_choice(z: Matrix, x: Vector, threshold: float, l1_ratio: float) -> Positions:
    """Select with αr = threshold/√n and ψⱼ² = mean(zⱼ²v²), refitting v until the set repeats."""
    alpha = threshold / np.sqrt(len(x)) / l1_ratio
    # Loadings that start from x itself can be so large that nothing is kept and they never fall,
    # strong instruments or not. So the start is a small pilot regression, as in R's hdm.
    correlations = np.round(np.abs(z.T @ x) / len(x), 10)
    kept = np.argsort(-correlations, kind="stable")[: min(_PILOT, len(x) // 10)]
    seen: list[Positions] = []
    for _ in range(_ROUNDS):
        resid = x - Span(z[:, kept]).project(x)
        loadings = np.sqrt(np.einsum("ij,ij,i->j", z, z, resid**2) / len(x))
        # A loading is zero where the refit is exact, as it can be on the rows of a dummy.
        kept = support(z / np.maximum(loadings, _LEAST_LOADING), x, alpha, l1_ratio)
        if any(np.array_equal(kept, earlier) for earlier in seen):
            break
        seen.append(kept)
    return kept


def validated_choice(
    z: Matrix, x: Vector, controls: Matrix | Controls, folds: list[Positions], l1_ratio: float
) -> Positions:
    """Select with ψ = 1 and the α, on a geometric path, that best predicts the held-out rows."""
    largest = np.abs(z.T @ x).max() / len(x) / l1_ratio
    if largest <= TOLERANCE:
        return np.array([], dtype=np.intp)
    rank = controls.rank if isinstance(controls, Controls) else controls.shape[1]
    depth = 1e-3 if z.shape[1] + rank < len(x) / 2 else 1e-2
    alphas = largest * np.geomspace(1, depth, _PATH_POINTS)
    both, errors = np.column_stack([z, x]), np.zeros(len(alphas))
    for held in progress(folds, "Cross-validating"):
        rest = np.setdiff1d(np.arange(len(x)), held)
        # The controls are refitted, or the held-out rows would leak in through their coefficients.
        net = both - _fitted_on(rest, controls, both)
        path = _solve(net[rest, :-1], net[rest, -1], alphas, l1_ratio, 1e-6)[0]
        errors += lengths(net[held, -1:] - net[held, :-1] @ path) ** 2
    return support(z, x, alphas[np.argmin(errors)], l1_ratio)


def _fitted_on(rows: Positions, controls: Matrix | Controls, columns: Matrix) -> Matrix:
    """The shortest combinations of the controls that fit the columns best on some rows."""
    if not isinstance(controls, Controls):
        return controls @ np.linalg.lstsq(controls[rows], columns[rows], rcond=TOLERANCE)[0]
    seen = np.zeros((len(columns), 1))
    seen[rows] = 1
    right, ones = controls.project(seen * columns), np.ones(len(columns))
    fitted, converged = conjugate_gradients(
        lambda x: controls.project(seen * x), right, ones, 1e-9 * lengths(columns), steps=1000
    )
    if not converged:
        raise OptionError('The effects cannot be refitted on each fold. Use penalty="plugin".')
    return fitted


def assign_folds(
    design: Design, pool: Positions, signs: Vector, count: int, seed: int
) -> list[Positions]:
    """Shuffle the rows from an order set by their values, so that their given order is moot."""
    if design.n < count or design.residual_df(design.k) <= math.ceil(design.n / count):
        raise OptionError(
            f"{count} folds do not suit {counted(design.n, 'row')} and "
            f'{counted(design.k, "coefficient")}. Change folds, or use penalty="plugin".'
        )
    raw, groups = design.raw, design.transform.effects.codes if design.transform.effects else ()
    keys = np.column_stack([raw.regressors.values, *groups, raw.y])
    if len(np.unique(keys, axis=0)) < design.n:
        keys = np.column_stack([raw.excluded.values[:, pool] * np.copysign(1, signs), keys])
    return np.array_split(np.random.default_rng(seed).permutation(np.lexsort(keys.T)), count)


def support(z: Matrix, x: Vector, alpha: float, l1_ratio: float) -> Positions:
    """The columns with a nonzero coefficient at one penalty."""
    path, converged = _solve(z, x, np.array([alpha]), l1_ratio, 1e-11)
    if not converged:
        warn(
            "The lasso did not converge, so it may have kept other instruments than it should. "
            "Remove nearly collinear instruments, or lower l1_ratio."
        )
    return np.flatnonzero(np.abs(path[:, 0]) * lengths(z) > TOLERANCE * np.linalg.norm(x))


def _solve(
    z: Matrix, x: Vector, alphas: Vector, l1_ratio: float, tolerance: float
) -> tuple[Matrix, bool]:
    """The coefficients, one column for each α, and whether all of them converged."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import enet_path

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        _, path, _, sweeps = enet_path(
            z,
            x,
            l1_ratio=float(l1_ratio),
            alphas=alphas,
            tol=tolerance,
            max_iter=_SWEEPS,
            return_n_iter=True,
        )
    return path, max(sweeps) < _SWEEPS


def _candidates(design: Design, controls: Span) -> tuple[Positions, Matrix]:
    """The instruments that are neither void nor copies net of the controls, and their values."""
    net = net_of(controls, design.excluded.values)
    pool = np.flatnonzero(net.any(axis=0))
    z = _unit(net[:, pool])
    distinct = _distinct(z)
    check_candidates(design, pool[distinct])
    return pool[distinct], z[:, distinct]


def _distinct(z: Matrix) -> Positions:
    """The first of each group of columns equal up to sign, among which a lasso has no choice."""
    # Copies have the same product with any vector, so sorting by one brings them together.
    # Seeded draws would not do: they may be the very numbers of a simulated control.
    probe = np.cos(np.arange(len(z), dtype=float) ** 2)
    keys = np.abs(probe @ z) / len(z)
    order = np.argsort(keys)
    kept = []
    for group in np.split(order, np.flatnonzero(np.diff(keys[order]) > 2 * TOLERANCE) + 1):
        rest = np.sort(group)
        while len(rest):
            kept.append(rest[0])
            first, others = z[:, rest[:1]], z[:, rest[1:]]
            gaps = np.minimum(lengths(others - first), lengths(others + first))
            rest = rest[1:][gaps > TOLERANCE * np.sqrt(len(z))]
    return np.sort(np.array(kept, dtype=np.intp))


def _unit(columns: Matrix) -> Matrix:
    """Scale each column to a mean square of one."""
    return columns * (np.sqrt(len(columns)) / lengths(columns))
