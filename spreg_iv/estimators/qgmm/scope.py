"""The models and the instruments that QGMM and its confidence set cover."""

from spreg_iv.covariance.base import Covariance
from spreg_iv.design.design import Design
from spreg_iv.formula.features import Feature, unhandled
from spreg_iv.formula.spec import ModelSpec, Role
from spreg_iv.instruments.lags import Lags
from spreg_iv.instruments.origins import columns_of, included
from spreg_iv.instruments.sets import InstrumentSet, checked_set, project_design
from spreg_iv.linalg.span import Span

HANDLES = Feature.LAG | Feature.ERRORS | Feature.ENDOGENOUS | Feature.ROW_WEIGHTS | Feature.PANEL

DEMEANED = (
    "taking out the effects makes the errors dependent; for a few large groups, write C(group) "
    "among the regressors"
)

LEFT_OUT = (
    "The quadratic moments take any spatial correlation of the errors for {lag}. If there is some, "
    "the intervals for {lag} are short and wrong. If in doubt, add errors=SAR({weights})."
)


def objection(spec: ModelSpec) -> str | None:
    """What is refused beyond the features that are not in `HANDLES`."""
    if lags := [term for term in spec.endogenous if term.weights]:
        return f"does not handle {lags[0]}, a spatial lag of something else that is endogenous"
    if spec.time_lags:
        return f"does not handle a time lag, {spec.time_lags[0]}"
    if not (spec.is_instrumented or spec.errors):
        return "needs W*y, errors=SAR(M) or an endogenous regressor; without them it is OLS"
    return None


def qlr_objection(design: Design, cov: Covariance) -> str | None:
    """Why the QLR test does not cover a fit, to follow its name; None if it does."""
    if not cov.independent:
        return f"draws independent errors, unlike this fit's covariance ({cov.describe(design)})"
    return unhandled(design.spec, HANDLES, DEMEANED) or objection(design.spec)


def instruments_of(design: Design, rule: Lags) -> tuple[Span, InstrumentSet | None]:
    """Their span, and their set if the model needs one. W*y needs no instrument of its own."""
    origins = [*included(design), *rule.origins(design)]
    span = Span(*columns_of(design, origins))
    needed = len(design.uninstrumented) + len(design.positions(Role.ENDOGENOUS))
    if not design.spec.is_instrumented or needed == len(design.uninstrumented) == span.rank:
        return span, None
    if needed <= span.rank < design.k:
        kept = tuple(origins[j] for j in span.columns.kept)
        names, own = tuple(origin.name(design) for origin in kept), len(design.uninstrumented)
        return span, InstrumentSet(span, names, kept, own, project_design(design, span))
    return span, checked_set(design, span, origins)
