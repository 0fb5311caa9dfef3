"""`InstrumentSet`: the instruments H of a fit, checked to identify the model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spreg_iv.design.design import Block, Design
from spreg_iv.errors import IdentificationError, counted, listing
from spreg_iv.linalg.arrays import centred_lengths, lengths
from spreg_iv.linalg.rank import ROUNDING, TOLERANCE
from spreg_iv.linalg.span import Span
from spreg_iv.notes import warn


@dataclass(frozen=True, eq=False)
class InstrumentSet:
    """The independent columns of [X, further instruments].

    X comes first, so the first ``n_exogenous`` coordinates of ``span`` belong to it and the
    others to the excluded instruments net of X.
    """

    span: Span
    names: tuple[str, ...]
    n_exogenous: int

    @property
    def excluded_names(self) -> tuple[str, ...]:
        return self.names[self.n_exogenous :]


def instrument_set(design: Design, further: Sequence[Block]) -> InstrumentSet:
    """Join X and ``further`` columns, dropping dependent ones.

    Raises
    ------
    IdentificationError
        If too few are left, or so many that the first stage fits exactly.
    """
    blocks = [design.exogenous, *further]
    span = Span(*(block.values for block in blocks))
    names = [name for block in blocks for name in block.names]
    instruments = InstrumentSet(span, tuple(names[j] for j in span.columns.kept), blocks[0].width)
    written = set(design.excluded.names) - set(instruments.names)
    redundant = [names[j] for j in span.columns.dropped if names[j] in written]
    check_order_condition(design, instruments.excluded_names, redundant)
    if span.rank >= design.n:
        raise IdentificationError(
            f"There are as many instruments as rows ({design.n:,}), so the first stage fits "
            "exactly and the estimate would be OLS. Use fewer instruments."
        )
    if redundant:
        warn(f"These instruments repeat what others hold, and were left out: {listing(redundant)}.")
    _check_not_copies(design, span)
    return instruments


def check_order_condition(
    design: Design, excluded: Sequence[str], redundant: Sequence[str] = ()
) -> None:
    """Raise unless there is an excluded instrument for each endogenous regressor."""
    endogenous = design.names(design.instrumented)
    if len(excluded) >= len(endogenous):
        return
    found = f"{len(excluded)} ({listing(excluded)})" if excluded else "0"
    advice = "Add instruments that are not regressors, or treat fewer regressors as endogenous."
    if design.spec.spatial_lags:
        advice += " A spatial lag is instrumented by lags of the exogenous variables."
    if redundant:
        advice = f"{listing(redundant)} adds nothing to the other columns. {advice}"
    raise IdentificationError(
        f"Too few instruments: the model has {counted(len(endogenous), 'endogenous regressor')} "
        f"({listing(endogenous)}), which need at least "
        f"{counted(len(endogenous), 'excluded instrument')}, but it has {found}. {advice}"
    )


def _check_not_copies(design: Design, span: Span) -> None:
    values = design.regressors.values[:, design.instrumented]
    floor = TOLERANCE * centred_lengths(values) + ROUNDING * lengths(values)
    exact = np.flatnonzero(lengths(values - span.project(values)) <= floor)
    if len(exact):
        warn(
            f"The instruments reproduce {listing(design.names(design.instrumented[exact]))} "
            "exactly, so it is in effect treated as exogenous. Check that no instrument is a copy."
        )
