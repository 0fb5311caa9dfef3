"""The test that the errors of different equations are uncorrelated."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from spreg_iv.estimators.rows import Row, chi2_row, unavailable
from spreg_iv.linalg.arrays import triangle_of
from spreg_iv.systems.alone import Alone
from spreg_iv.systems.joint import Joint

NAME = "breusch_pagan_diagonal"


def diagonal_row(parts: Sequence[Alone], joint: Joint) -> Row:
    """r'V⁻¹r, for the correlations r between the residuals of step 1.

    With exogenous regressors V = I/n, which gives Breusch and Pagan's statistic. An endogenous
    regressor carries the error in its coefficient into r, and V then has a term for that.
    """
    if len(parts) == 1:
        return unavailable(NAME, "the system has one equation")
    n, scale = parts[0].design.residual_df(), np.sqrt(np.diag(joint.sigma))
    left, right = np.triu_indices(len(parts), 1)
    variance = np.eye(len(left)) / n
    for g, (part, projected) in enumerate(zip(parts, joint.projected, strict=True)):
        at, mine = part.design.instrumented, (left == g) | (right == g)
        others = (left + right - g)[mine]
        slopes = np.zeros((part.design.k, len(left)))
        products = part.z[:, at].T @ joint.first / (n * scale)
        slopes[np.ix_(at, mine)] = products[:, others]
        carried = solve_triangular(triangle_of(projected), slopes, trans="T")
        variance += carried.T @ carried
    r = (joint.sigma / np.outer(scale, scale))[left, right]
    row = chi2_row(NAME, r @ np.linalg.solve(variance, r), len(r)).reading(
        "The errors are correlated across equations, so fitting them jointly can gain precision.",
        "No evidence that the errors are correlated across equations.",
    )
    return row.adding("It assumes independent rows of equal variance.")
