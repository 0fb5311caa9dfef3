"""How the outcome responds, period by period, to a rise in a regressor."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from spreg_iv.data.whole_frame import WholeFrame
from spreg_iv.design.design import Design
from spreg_iv.errors import OptionError, listing
from spreg_iv.inference.fit import Fit
from spreg_iv.inference.marginal import by_variable
from spreg_iv.inference.multiplier import Multiplier
from spreg_iv.inference.slopes import (
    by_column,
    check_plain_past,
    delay,
    doubts,
    dynamic_limits,
    past_outcomes,
)
from spreg_iv.linalg.arrays import Matrix, Vector


def by_period(
    fit: Fit, level: float, last: int, marginal: bool, context: Mapping[str, object]
) -> pd.DataFrame:
    """The response to a rise in period 0 alone, and its running sum, averaged over the units."""
    design, critical = fit.design.raw, fit.critical_value(level)
    _check(design, marginal)
    slopes = by_variable(design, True, context) if marginal else by_column(design, True)
    if not slopes:
        raise OptionError("The model has no regressor whose impact could be traced.")
    multiplier, params = Multiplier(fit), fit.estimate.params
    own = [*multiplier.positions, *past_outcomes(design)]
    reach = list(_reach(fit, multiplier, own, last))
    variables = list(dict.fromkeys(slope.variable for slope in slopes))
    # The last axis holds a response, and then its gradient.
    found = np.zeros((len(variables), last + 1, 1 + design.k))
    for name, j, size in slopes:
        term, chain = design.regressors.labels[j].term, design.regressors.labels[j].chain
        sizes = np.reshape(np.ones(design.n) * size, (multiplier.copies, -1)).mean(axis=0)
        push = multiplier.matrix(*chain) @ sizes / multiplier.n
        for row, left in zip(found[variables.index(name), delay(term) :], reach, strict=False):
            factors = push @ left
            row[[0, *(1 + p for p in own)]] += params[j] * factors
            row[1 + j] += factors[0]
    cov, columns = fit.cov[: design.k, : design.k], dict[str, Vector]()
    for kind, table in (("response", found), ("cumulative", found.cumsum(axis=1))):
        value, gradient = table[..., 0].ravel(), table[..., 1:].reshape(-1, design.k)
        error = np.sqrt(np.einsum("ij,ij->i", gradient @ cov, gradient))
        low, high = value - critical * error, value + critical * error
        columns |= {kind: value, f"{kind}_se": error, f"{kind}_low": low, f"{kind}_high": high}
    index = pd.MultiIndex.from_product([variables, range(last + 1)], names=["variable", "period"])
    frame = WholeFrame(columns, index)
    if notes := [*_notes(fit), *doubts(design, slopes, True, marginal)]:
        frame.attrs["notes"] = notes
    return frame


def _reach(fit: Fit, multiplier: Multiplier, own: list[int], last: int) -> Iterator[Matrix]:
    """For each period, what a shock to each unit adds to the sum of all outcomes.

    That is the first column. The others are its derivatives in the coefficients ``own``.
    """
    labels = [fit.design.regressors.labels[j] for j in own]
    parts = [
        (delay(label.term), multiplier.matrix(*label.chain).T, fit.estimate.params[j])
        for j, label in zip(own, labels, strict=True)
    ]
    found: list[Matrix] = []
    for period in range(last + 1):
        found.append(now := np.zeros((multiplier.n, 1 + len(own))))
        now[:, 0] = period == 0
        for back, matrix, value in parts:
            if 0 < back <= period:
                now += value * (matrix @ found[period - back])
        now[:, 0] = multiplier.apply(now[:, 0].copy(), transposed=True)
        for p, (back, matrix, _) in enumerate(parts, 1):
            if back <= period:
                now[:, p] += matrix @ found[period - back][:, 0]
        if own:
            now[:, 1:] = multiplier.apply(now[:, 1:].copy(), transposed=True)
        yield now


def _check(design: Design, marginal: bool) -> None:
    spec, panel = design.spec, design.panel
    if not any(term.time_lagged for term in spec.regressors):
        raise OptionError(
            "The model has no time lags, so all of an impact falls in the same period. Use "
            "impacts(), or add terms such as L(y) and L(x)."
        )
    check_plain_past(design, "responses by period")
    if spec.mess:
        raise OptionError('Responses by period are derived for linear models. Use horizon="long".')
    links = list(dict.fromkeys(name for term in spec.regressors for name in term.weights))
    if links and not (
        panel and design.copies(*design.weights, *design.multipliers) == panel.n_periods
    ):
        links += ["each unit's group"] * bool(design.split)
        raise OptionError(
            f"Responses by period need a balanced panel in which {listing(links)} is the same in "
            'every period, since each shock travels over later weights. Use horizon="long".'
        )
    if marginal and (mixed := [term for term in spec.regressors if term.present is None]):
        raise OptionError(
            f"{listing(mixed)} mixes several periods, so its impact belongs to no single one. Use "
            'horizon="long".'
        )


def _notes(fit: Fit) -> Iterator[str]:
    design = fit.design.raw
    if any(term.weights for term in design.spec.regressors):
        yield "These are average total impacts: the variable rises in all units."
    if fit.largest_root >= 1:
        yield f"The dynamics have a root of modulus {fit.largest_root:.3f}, so a shock never fades."
    yield from dynamic_limits(design)
