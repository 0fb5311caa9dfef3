"""Results of format 1, which did not record what their method had done.

The record is worked out here as that release worked it out, from its methods and its wording.
Those must stay as they are here, whatever the package calls them later.
"""

import re
from dataclasses import replace

from spreg_iv.covariance.base import Covariance
from spreg_iv.covariance.choice import CLASSICAL, ROBUST
from spreg_iv.covariance.likelihood import Information, NonNormal
from spreg_iv.design.design import Design
from spreg_iv.estimators.base import Measures
from spreg_iv.estimators.likelihood import criteria, regression_loglik
from spreg_iv.estimators.mess.weighting import own_tests
from spreg_iv.formula.code import quote
from spreg_iv.formula.terms import lag_name
from spreg_iv.inference.fit import Fit
from spreg_iv.instruments.lasso import Lasso
from spreg_iv.instruments.origins import Origin, included, written
from spreg_iv.notes import Caveat


def from_format_1(fit: Fit) -> Fit:
    design, old, method = fit.design, fit.estimate, fit.method.name
    cov = fit.settings.cov or _default_covariance(fit)
    normal = old.uncertainty.description.startswith("inverse")
    vars(old.uncertainty)["assumes"] = Information() if normal else cov
    sources = {origin.name(design): origin for origin in (*written(design), *included(design))}
    if "Intercept" in sources:
        sources.setdefault("1", sources["Intercept"])  # Its lag is called W*1.
    estimate = replace(
        old,
        origins=tuple(_origin(name, sources, design) for name in old.instruments),
        instruments_chosen=isinstance(fit.settings.instruments, Lasso)
        or (old.search is not None and len(old.search.orders) > 1)
        or (method == "averaging" and bool(old.details.draws)),
        instruments_start_only=method == "newton",
        fixed=old.details.dropped if method == "aglasso" else (),
        measures=_measures(fit),
    )
    if method in ("n2sls", "aglasso"):
        tests = own_tests(old.details, len(old.instruments), design, cov)
        estimate = replace(estimate, tests=tuple(tests), irregular=old.details.zeta)
    design = replace(design, is_derived=old.title == "First stage, by OLS")
    return Fit(design, fit.method, replace(fit.settings, cov=cov), estimate)


def notes_from_format_1(notes: tuple[str, ...]) -> tuple[str, ...]:
    doubts = r"cover far less|errors.* (invalid|unreliable|too small)"
    return tuple(Caveat(text) if re.search(doubts, text) else text for text in notes)


def _default_covariance(fit: Fit) -> Covariance:
    if "heteroskedasticity-robust" in fit.estimate.uncertainty.description:
        return ROBUST
    return NonNormal() if fit.method.name == "newton" else CLASSICAL


def _measures(fit: Fit) -> Measures:
    known = vars(fit.estimate.details)
    names = ("sigma2", "kappa", "loglik", "converged", "hansen_j")
    found = {name: known[name] for name in names if name in known}
    if fit.method.name == "ols":
        found["loglik"] = regression_loglik(fit.design, fit.estimate.resid)
    if "loglik" in found:
        _, found["aic"], found["bic"] = criteria(found["loglik"], fit.design.n, len(fit.names))
    strength = min(known.get("_first_stage_f", {}).values(), default=None)
    return Measures(**found, first_stage_f=strength)


def _origin(name: str, sources: dict[str, Origin], design: Design) -> Origin:
    """Peel weights off an instrument's name until a column is left."""
    chain: tuple[str, ...] = ()
    while name not in sources:
        key, match = next(
            (key, match)
            for key in design.spec.weights
            if (match := re.match(rf"{re.escape(quote(key))}(?:\*\*(\d+))?\*", name))
        )
        name = lag_name((key,) * (int(match[1] or 1) - 1), name[match.end() :])
        chain += (key,)
    return Origin(sources[name].column, chain)
