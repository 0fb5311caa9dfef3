"""What the Gaussian likelihood methods report in common."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class LikelihoodDetails:
    """The Gaussian likelihood at the estimate.

    Attributes
    ----------
    sigma2 : ε'ε/n.
    aic, bic : these count σ² among the parameters.
    """

    loglik: float
    sigma2: float
    aic: float
    bic: float


def likelihood_facts(fit: LikelihoodDetails) -> dict[str, str]:
    """The lines that the summary shows."""
    return {"Likelihood": f"log L {fit.loglik:.3f}, AIC {fit.aic:.3f}, BIC {fit.bic:.3f}"}


def concentrated(sigma2: float, n: int, log_jacobian: float = 0.0) -> float:
    """The log likelihood when σ² is the mean squared innovation."""
    return float(log_jacobian - n / 2 * (np.log(2 * np.pi * sigma2) + 1))


def likelihood_details(
    loglik: float, sigma2: float, n: int, coefficients: int
) -> LikelihoodDetails:
    count = coefficients + 1
    aic, bic = 2 * count - 2 * loglik, count * float(np.log(n)) - 2 * loglik
    return LikelihoodDetails(loglik, sigma2, aic, bic)
