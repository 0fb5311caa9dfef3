"""Screening excluded instruments one by one, for methods that allow more of them than rows."""

import numpy as np

from spreg_iv.design.design import Design
from spreg_iv.instruments.sets import check_order_condition, warn_redundant
from spreg_iv.linalg.arrays import Matrix, Positions, centred_lengths, lengths
from spreg_iv.linalg.rank import ROUNDING, TOLERANCE
from spreg_iv.linalg.span import Span


def net_of(controls: Span, columns: Matrix) -> Matrix:
    """Residuals on the controls. A column of which only rounding is left becomes exactly zero."""
    net = columns - controls.project(columns)
    net -= controls.project(net)
    net[:, lengths(net) <= TOLERANCE * centred_lengths(columns) + ROUNDING * lengths(columns)] = 0
    return net


def check_candidates(design: Design, kept: Positions) -> None:
    """Raise if the ``kept`` instruments are too few, and name the others in a warning."""
    names = design.excluded.names
    redundant = [names[j] for j in np.setdiff1d(np.arange(len(names)), kept)]
    check_order_condition(design, [names[j] for j in kept], redundant)
    warn_redundant(redundant)
