"""What a simulation from a user's own fit says about trusting it."""

from collections.abc import Iterator

import numpy as np

from spreg_iv.covariance.dependent import Cluster
from spreg_iv.errors import listing
from spreg_iv.inference.fit import Fit
from spreg_iv.simulation.outcomes import MonteCarlo
from spreg_iv.simulation.own_fit import OwnDesign

_SLACK, _BADLY = 0.03, 0.15
"""How far the coverage may lie below its level, and from where on it fails badly."""


def verdicts(run: MonteCarlo, fit: Fit, own: OwnDesign) -> Iterator[str]:
    nominal = f"{100 * run.level:g}%"
    for method, table in run.table.dropna(subset="coverage").groupby("method", sort=False):
        table = table.droplevel("method").sort_values("coverage")
        if (table := table.drop(index=own.unseen, errors="ignore")).empty:
            continue
        error = np.sqrt(run.level * (1 - run.level) / table.fits)
        short = table[table.coverage < run.level - _SLACK - 2 * error]
        if len(short):
            how = " badly" if short.coverage.iloc[0] < run.level - _BADLY else ""
            parts = (f"{term} {row.coverage:.0%} of the time" for term, row in short.iterrows())
            yield (
                f"{method} undercovers{how} in this design: its {nominal} intervals contain the "
                f"true {listing(parts, 4)}. Use another method, or confidence_set()."
            )
        elif own.is_weak or own.unseen:
            yield f"{method} shows no fault, but these samples can hide one."
        elif error.max() > _SLACK:
            yield f"{method} shows no fault, but so few replications could miss one."
        else:
            yield (
                f"{method} does well in this design: its {nominal} intervals cover at least "
                f"{table.coverage.iloc[0]:.0%} of the time."
            )
    if own.is_weak:
        yield (
            "The instruments are too weak to tell how endogenous the regressors are, so the "
            "samples may lack the bias that the data has. Go by confidence_set()."
        )
    if own.unseen:
        yield (
            f"The coverage of {listing(own.unseen, 4)} cannot be judged. It rests on so few rows "
            "or clusters that the fit absorbs their errors, which so are never drawn."
        )
    cov = fit.estimate.assumes
    if not (cov.independent or isinstance(cov, Cluster)):
        yield "The drawn errors lack the correlation that cov= allows for, which flatters the fit."
    yield "The samples follow the model, so they cannot show that it or an instrument is wrong."
