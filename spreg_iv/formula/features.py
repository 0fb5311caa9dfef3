"""What sets a model apart from a plain regression. A method refuses what it does not list."""

from enum import Flag, auto

from spreg_iv.formula.spec import ModelSpec


class Feature(Flag):
    MESS = auto()
    ERRORS = auto()
    LAG = auto()
    LAGS = auto()
    ENDOGENOUS = auto()
    TIME = auto()
    SPACE_TIME = auto()
    EFFECTS = auto()
    SPATIAL_EFFECTS = auto()
    ROW_WEIGHTS = auto()
    PANEL = auto()
    PANEL_PAST = auto()
    DYNAMIC_PANEL = auto()
    RANDOM = auto()
    VARYING_LAG = auto()
    VARYING_PAST = auto()
    MESS_SEVERAL = auto()
    MESS_ERRORS = auto()


TRANSFORMED = Feature.EFFECTS | Feature.SPATIAL_EFFECTS | Feature.ROW_WEIGHTS
"""What a linear method handles just by fitting the transformed rows."""

VARYING = Feature.VARYING_LAG | Feature.VARYING_PAST
"""What a method handles if it takes each column as it comes, and several lags."""

POOLED = Feature.PANEL | Feature.PANEL_PAST
"""What a method handles just by stacking the periods."""

EQUAL_ROWS = "its theory assumes independent rows of equal variance"


def features(spec: ModelSpec) -> dict[Feature, str]:
    """The features of a model, each with a phrase for messages."""
    found = {}
    if spec.mess:
        found[Feature.MESS] = f"a matrix exponential, {spec.mess_term}"
    if spec.mess_more:
        found[Feature.MESS_SEVERAL] = f"several matrices in {spec.mess_term}"
    if spec.mess_errors:
        found[Feature.MESS_ERRORS] = f"matrix exponential errors, errors=MESS({spec.mess_errors})"
    if spec.errors:
        found[Feature.ERRORS] = f"spatially correlated errors, errors=SAR({spec.errors})"
    if spec.spatial_lags:
        found[Feature.LAG] = f"a spatial lag of the outcome, {spec.spatial_lags[0]}"
    if len(spec.spatial_lags) > 1:
        found[Feature.LAGS] = f"several spatial lags, {', '.join(map(str, spec.spatial_lags))}"
    if spec.endogenous:
        found[Feature.ENDOGENOUS] = f"an endogenous regressor, {spec.endogenous[0]}"
    if spec.time_lags and not spec.panel:
        found[Feature.TIME] = f"a time lag, {spec.time_lags[0]}"
    if spec.time_lags and spec.weights and not spec.panel:
        found[Feature.SPACE_TIME] = f"a time lag, {spec.time_lags[0]}, together with spatial terms"
    if spec.effects:
        found[Feature.EFFECTS] = f"absorbed effects, fe={' + '.join(map(str, spec.effects))}"
    if spec.effects and spec.weights:
        found[Feature.SPATIAL_EFFECTS] = "absorbed effects together with spatial terms"
    if spec.row_weights:
        found[Feature.ROW_WEIGHTS] = f"observation weights, weights={spec.row_weights}"
    if spec.panel:
        found[Feature.PANEL] = "a panel"
    if spec.is_dynamic_panel:
        found[Feature.DYNAMIC_PANEL] = (
            f"{spec.predetermined[0]} beside unit effects, whose removal would bias it (Nickell)"
        )
    elif spec.panel and spec.predetermined:
        found[Feature.PANEL_PAST] = f"a time lag, {spec.predetermined[0]}, in a panel"
    if spec.random:
        found[Feature.RANDOM] = f"random effects, re={spec.random}"
    for feature, terms in (
        (Feature.VARYING_LAG, spec.spatial_lags),
        (Feature.VARYING_PAST, spec.predetermined),
    ):
        for term in [term for term in terms if spec.varies(term)][:1]:
            advice = f" (add common={term})" if spec.regimes and term in spec.regressors else ""
            found[feature] = f"a coefficient of {term} that varies between groups{advice}"
    return found


def unhandled(spec: ModelSpec, handles: Feature, untransformable: str = "") -> str | None:
    """The refusal of the first feature that is not among ``handles``; None if all are.

    ``untransformable`` says why effects or observation weights are refused.
    """
    for feature, text in features(spec).items():
        if feature not in handles:
            reason = (
                f", since {untransformable}" if untransformable and feature in TRANSFORMED else ""
            )
            return f"does not handle {text}{reason}"
    return None
