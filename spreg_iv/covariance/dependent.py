"""Covariances for errors that are correlated within groups, across space or over time."""

from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import combinations

import numpy as np
import scipy

from spreg_iv.covariance.base import Covariance, Sandwich
from spreg_iv.design.design import Design
from spreg_iv.design.periods import Timeline
from spreg_iv.errors import OptionError, check_count, counted
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.linalg.arrays import Matrix, Positions, Sparse
from spreg_iv.linalg.factors import crossed, dummies, is_nested
from spreg_iv.notes import Caveat, warn


@dataclass(frozen=True, init=False, repr=False)
class Cluster(Covariance):
    """Errors may be correlated within groups.

    The scores are summed within each of G groups. With ``small=True`` the covariance is
    multiplied by G(n − 1)/((G − 1)(n − k)), and t has G − 1 degrees of freedom. Absorbed effects
    count among the k unless they are nested in the clusters.

    Parameters
    ----------
    by, *more
        The column that holds the groups. With several columns, two rows may be correlated if they
        share any group (Cameron, Gelbach and Miller), and G is the smallest number of groups.

    Examples
    --------
    >>> Cluster("state", "year")
    Cluster('state', 'year')
    """

    by: str
    _more: tuple[str, ...] = field(default=(), init=False)

    assumption = "are independent between clusters, of which there are many"

    def __init__(self, by: str, *more: str) -> None:
        if wrong := [name for name in (by, *more) if not isinstance(name, str)]:
            raise OptionError(
                'Cluster takes the names of columns, as in Cluster("state") or Cluster("state", '
                f'"year"), not {type(wrong[0]).__name__}.'
            )
        object.__setattr__(self, "by", by)
        object.__setattr__(self, "_more", tuple(dict.fromkeys((by, *more)))[1:])

    def __repr__(self) -> str:
        return f"Cluster{self.columns}" if self._more else f"Cluster(by={self.by!r})"

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.by, *self._more)

    @property
    def plain(self) -> Covariance:
        return _Unrepaired(*self.columns) if self._more else self

    def __call__(self, sandwich: Sandwich, design: Design, small: bool) -> Matrix:
        counts, n = self._counts(design), design.n
        if (count := min(counts.values())) < 2:
            name = min(counts, key=counts.__getitem__)
            raise OptionError(f"{name} has one value in the sample; clustering needs many.")
        influence, total = sandwich.influence, 0.0
        for name in (name for name in counts if counts[name] == 2 and design.panel):
            _check_sums(_sums(design.codes(name), influence), influence, name)
        for size in range(1, len(counts) + 1):
            for names in combinations(counts, size):
                sums = _sums(reduce(crossed, map(design.codes, names)), influence)
                total = total - (-1) ** size * sums.T @ sums
        absorbed, factor = self.absorbed(design), n / (n - self.absorbed(design))
        if small:
            used = influence.shape[1] + (max(absorbed, 1) if design.spec.effects else 0)
            factor = count / (count - 1) * (n - 1) / (n - used)
        return factor * (self._repaired(np.asarray(total)) if self._more else np.asarray(total))

    def nested(self, design: Design) -> list[bool]:
        """For each factor of the effects, whether each of its levels lies within one cluster."""
        clusters = [design.codes(name) for name in self.columns]
        return [any(is_nested(codes, x) for x in clusters) for codes in design.transform.codes]

    def absorbed(self, design: Design) -> int:
        crossing = (j for j, nested in enumerate(self.nested(design)) if not nested)
        return design.transform.rank_of(tuple(crossing))

    def groupings(self, design: Design) -> list[Sparse]:
        counts = self._counts(design)
        return [dummies(design.codes(name)).T for name in sorted(counts, key=counts.__getitem__)]

    def describe(self, design: Design) -> str:
        counts = self._counts(design).items()
        return "clustered by " + " and ".join(f"{x} ({counted(n, 'cluster')})" for x, n in counts)

    def caps(self, design: Design, df: int, factor: float = 1) -> str | None:
        count, critical = min(self._counts(design).values()), scipy.special.chdtri(df, 0.05)
        if count > factor * critical:
            return None
        return (
            f"the statistic cannot exceed the number of clusters, {count}, and its 5% critical "
            f"value is {critical:.1f}"
        )

    def degrees_of_freedom(self, design: Design) -> int:
        return min(self._counts(design).values()) - 1

    def _counts(self, design: Design) -> dict[str, int]:
        return {name: int(design.codes(name).max()) + 1 for name in self.columns}

    def _repaired(self, matrix: Matrix) -> Matrix:
        """Several kinds of cluster give a difference of sums of squares, which can be negative."""
        scale = np.sqrt(np.abs(np.diag(matrix))) + 1e-300
        if np.linalg.eigvalsh(matrix / np.outer(scale, scale))[0] > -1e-10:
            return matrix
        warn(
            Caveat(
                f"The covariance clustered by {' and '.join(self.columns)} was not positive "
                "definite, so its negative eigenvalues were set to zero. The standard errors then "
                "depend on the regressors' units; compare them with those of one-way clusters."
            )
        )
        values, vectors = np.linalg.eigh(matrix)
        repaired = (vectors * np.maximum(values, 0)) @ vectors.T
        # A variance of which nothing is left stays negative, and so gives no standard error.
        return repaired + np.diag(np.diag(matrix) * (np.diag(repaired) < 1e-10 * scale**2))


class _Unrepaired(Cluster):
    """For moments, whose covariance must stay a quadratic in the residuals."""

    def _repaired(self, matrix: Matrix) -> Matrix:
        return matrix


@dataclass(frozen=True, eq=False, repr=False)
class HAC(Covariance):
    """Errors may be correlated across space (Conley; Kelejian and Prucha).

    The meat is ΣᵢΣⱼ Kᵢⱼ gᵢgⱼ', with no small-sample factor but that for absorbed effects.

    Parameters
    ----------
    kernel
        ``"distance(cutoff)"`` for Conley's uniform kernel; ``"kernel(cutoff)"`` or
        ``"kernel(k=12)"`` for a triangular one; a KWT file; or an unscaled matrix, such as
        ``make_weights(..., normalize=None)``. An empty diagonal is filled with ones.
    lags
        For a panel. By default the kernel links units in any two periods. With a number it links
        them within a period, and each unit's own rows get the weights of `NeweyWest`.
    """

    kernel: object
    lags: int | None = None

    assumption = "are correlated only between units that are near under the kernel"

    def __post_init__(self) -> None:
        if self.kernel is None or isinstance(self.kernel, int | float):
            raise OptionError(
                'HAC takes a kernel. For a distance cut-off write HAC("distance(5000)").'
            )
        if self.lags is not None:
            check_count("lags", self.lags, least=0)

    def __repr__(self) -> str:
        return f"HAC(kernel={self.kernel!r}{'' if self.lags is None else f', lags={self.lags}'})"

    @property
    def kernel_source(self) -> object:
        return self.kernel

    def objection(self, spec: ModelSpec) -> str | None:
        if self.lags is None or spec.panel:
            return None
        return "lags= of HAC needs a panel: pass id= and time=, or leave lags= out."

    def __call__(self, sandwich: Sandwich, design: Design, small: bool) -> Matrix:
        assert design.kernel is not None
        influence, kernel, panel = sandwich.influence, design.kernel.sparse, design.panel
        if kernel.sum() > 0.5 * design.kernel.n**2 and self.lags is None:
            warn(
                Caveat(
                    "The HAC kernel links most pairs of units. The standard errors then shrink "
                    "toward zero whatever the data; use a shorter cut-off."
                )
            )
        if panel and self.lags is not None:
            product = _serial(influence, _timeline(design, self, self.lags), self.lags)
            for rows in panel.blocks:
                placed = np.zeros((panel.n_units, influence.shape[1]))
                placed[panel.units[rows]] = influence[rows]
                product += placed.T @ (kernel @ placed)
        else:
            sums = _sums(panel.units, influence) if panel else influence
            product = sums.T @ (kernel @ sums)
        return (product + product.T) / 2 * (design.n / (design.n - self.absorbed(design)))

    def absorbed(self, design: Design) -> int:
        if design.panel is None or self.lags is not None:
            return design.transform.rank
        codes, units = enumerate(design.transform.codes), design.panel.units
        return design.transform.rank_of(tuple(j for j, x in codes if not is_nested(x, units)))

    def effective_count(self, design: Design) -> float:
        assert design.kernel is not None
        count = design.kernel.n**2 / float(np.sum(design.kernel.sparse.data**2))
        if self.lags is None:
            return count
        return design.n / (design.kernel.n / count + _span(self.lags) - 1)

    def describe(self, design: Design) -> str:
        assert design.kernel is not None
        reach = design.kernel.links / design.kernel.n
        text = f"spatial HAC, kernel from {design.kernel.source} ({reach:.1f} neighbours per unit)"
        if self.lags is not None:
            return f"{text} within a period, and {counted(self.lags, 'lag')} within a unit"
        return f"{text} across all periods" if design.panel else text


@dataclass(frozen=True)
class NeweyWest(Covariance):
    """Errors may be correlated over time; in a panel, within each unit. Needs ``time=``.

    Rows j periods apart get the weight 1 − j/(lags + 1). Distance is counted in periods, so
    gaps in the series and the order of the rows are handled.

    Parameters
    ----------
    lags
        The largest distance that gets a weight.
    """

    lags: int

    assumption = "are correlated only over a few periods"

    def __post_init__(self) -> None:
        check_count("lags", self.lags, least=0)

    def __call__(self, sandwich: Sandwich, design: Design, small: bool) -> Matrix:
        timeline, influence = _timeline(design, self, self.lags), sandwich.influence
        total = influence.T @ influence + _serial(influence, timeline, self.lags)
        return total * sandwich.inflation(design, small)

    def effective_count(self, design: Design) -> float:
        return design.n / _span(self.lags)

    def describe(self, design: Design) -> str:
        return f"Newey-West, {counted(self.lags, 'lag')}" + " within units" * bool(design.panel)


@dataclass(frozen=True)
class DriscollKraay(Covariance):
    """Errors may be correlated between all units of a panel, and over a few periods.

    The scores are summed by period, and those sums get the weights of `NeweyWest`. It needs many
    periods. With ``small=True`` the covariance is multiplied by T(n − 1)/((T − 1)(n − k)), and t
    has T − 1 degrees of freedom. Absorbed effects count among the k.

    Parameters
    ----------
    lags
        The largest distance in periods that gets a weight.
    """

    lags: int

    assumption = "are correlated only over a few periods, of which there are many"

    def __post_init__(self) -> None:
        check_count("lags", self.lags, least=0)

    def __call__(self, sandwich: Sandwich, design: Design, small: bool) -> Matrix:
        timeline = _timeline(design, self, self.lags)
        _, first, periods = np.unique(timeline.numbers, True, True)
        if (count := len(first)) < 2:
            raise OptionError(f"{timeline.name} has one value; DriscollKraay needs many.")
        sums, series = _sums(periods, sandwich.influence), replace(timeline.take(first), units=None)
        _check_sums(sums, sandwich.influence, timeline.name)
        factor = count / (count - 1) * (design.n - 1) / design.n if small else 1
        total = sums.T @ sums + _serial(sums, series, self.lags)
        return total * factor * sandwich.inflation(design, small)

    def effective_count(self, design: Design) -> float:
        return self.periods(design) / _span(self.lags)

    def caps(self, design: Design, df: int, factor: float = 1) -> str | None:
        most, critical = self.periods(design) / (self.lags + 1), scipy.special.chdtri(df, 0.05)
        if most + 1 > factor * critical:
            return None
        return (
            f"with so few periods the statistic can hardly exceed {most + 1:.0f}, and its 5% "
            f"critical value is {critical:.1f}"
        )

    def degrees_of_freedom(self, design: Design) -> int:
        return self.periods(design) - 1

    def periods(self, design: Design) -> int:
        return len(np.unique(_timeline(design, self, 0).numbers))

    def describe(self, design: Design) -> str:
        return f"Driscoll-Kraay, {counted(self.lags, 'lag')}"


def _timeline(design: Design, cov: Covariance, lags: int) -> Timeline:
    """The rows' periods, checked to suit a covariance with so many lags."""
    name, timeline = type(cov).__name__, design.sample.timeline
    if timeline is None:
        raise OptionError(
            f'{name} needs the periods: pass time="year", say, or time="index". For errors '
            'that are correlated across space use HAC("kernel(5000)").'
        )
    if lags:
        timeline.check_ordered(name)
    numbers = design.panel.numbers if design.panel else timeline.numbers
    if lags > np.ptp(numbers):
        raise OptionError(f"{name} with {lags} lags reaches past the whole sample. Use fewer lags.")
    if lags and np.median(np.diff(numbers)) > lags:
        warn(
            f"Most rows are more than {counted(lags, 'period')} of {timeline.name} apart, "
            f"so {name} allows for little correlation. If the dates are unevenly spaced, "
            "number the periods and pass that column as time=."
        )
    return timeline


def _serial(influence: Matrix, timeline: Timeline, lags: int) -> Matrix:
    """The weighted products of each unit's rows in different periods."""
    total = np.zeros((influence.shape[1],) * 2)
    for j in range(1, lags + 1):
        earlier = timeline.earlier(j)
        product = influence[earlier >= 0].T @ influence[earlier[earlier >= 0]]
        total += (1 - j / (lags + 1)) * (product + product.T)
    return total


def _span(lags: int) -> float:
    """The sum of the squared weights that a row gives to its unit's rows."""
    return 2 * float(np.sum(np.linspace(0, 1, lags + 2) ** 2)) - 1


def _check_sums(sums: Matrix, influence: Matrix, name: str) -> None:
    if np.linalg.norm(sums) < 1e-9 * np.linalg.norm(influence):
        raise OptionError(
            f"The scores add up to zero within each value of {name}, as with two periods and unit "
            "effects, so the standard errors would be zero. Cluster by unit instead."
        )


def _sums(codes: Positions, influence: Matrix) -> Matrix:
    return np.column_stack([np.bincount(codes, x) for x in influence.T])
