"""From a fit and the options of a confidence set to its Anderson-Rubin or CLR test."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spreg_iv.covariance.base import Covariance
from spreg_iv.covariance.choice import CLASSICAL, ROBUST
from spreg_iv.design.design import Design
from spreg_iv.errors import (
    IdentificationError,
    OptionError,
    check_choice,
    check_flag,
    counted,
    listing,
)
from spreg_iv.inference.fit import Fit
from spreg_iv.inference.weak_iv.hypotheses import AndersonRubin, ConditionalLR
from spreg_iv.inference.weak_iv.several_alphas import SeveralAlphas
from spreg_iv.instruments.lags import Lags
from spreg_iv.instruments.mess import default_instruments
from spreg_iv.instruments.sets import InstrumentSet
from spreg_iv.notes import note, quietly, warn


@dataclass(frozen=True)
class Options:
    """The keywords of `confidence_set`. None leaves each choice to the fit."""

    cov: str | None = None
    instruments: Lags | str | None = None
    projection: bool | None = None
    distribution: str | None = None

    def __post_init__(self) -> None:
        check_choice("cov", self.cov, ("classical", "robust", None))
        check_choice("distribution", self.distribution, ("F", "chi2", None))
        if self.projection is not None:
            check_flag("projection", self.projection)
        rule = self.instruments
        if not (isinstance(rule, Lags | None) or (isinstance(rule, str) and rule == "selected")):
            raise OptionError(
                f'instruments must be Lags(...) or "selected", not {rule!r}. A confidence set '
                "needs instruments that were fixed without looking at the data."
            )


def build_test(
    fit: Fit, names: Sequence[str], test: str, options: Options
) -> tuple[AndersonRubin, str]:
    """The test of some coefficients, and its name. What a reader should know goes to `note`."""
    design, cov = fit.design, _covariance(fit, options.cov)
    if fit.estimate.measures.theta is not None:
        raise OptionError(
            "Under re=, weak instruments distort the variance components too, so this test would "
            "not keep its level. Fit the model with fe=, or pooled with clusters by unit."
        )
    if test == "clr":
        _check_clr(design, names, options)
        if cov != CLASSICAL:
            warn(
                "The CLR set assumes independent errors of equal variance, unlike the covariance "
                f'of this fit ({cov.describe(design)}). Use test="ar", or accept that with '
                'cov="classical".'
            )
            cov = CLASSICAL
    instruments = tested_instruments(fit, options.instruments)
    free = [j for j in design.instrumented if design.regressors.names[j] not in names]
    # Guggenberger, Kleibergen, Mavroeidis and Chen (2012) assume independent, identical rows.
    lagged = any(design.regressors.labels[j].term.weights for j in free)
    proven = cov == CLASSICAL and not design.spec.errors and not lagged
    projection = not proven if options.projection is None else options.projection
    use_f = options.distribution == "F" if options.distribution else cov == CLASSICAL
    kind = ConditionalLR if test == "clr" else AndersonRubin
    kind = SeveralAlphas if design.spec.mess_more else kind
    with quietly():
        hypothesis = kind(fit, names, instruments.span, cov, projection, use_f)
    count = counted(len(instruments.excluded_names), "excluded instrument")
    note(f"Uses {count}. Covariance: {cov.describe(design)}.")
    if free:
        others = listing(design.names(np.array(free)))
        way = "by projection, which is conservative" if projection else "by the subvector test"
        doubt = "" if projection or proven else ", unproven here if that is weakly identified"
        note(f"Allows any coefficient on {others}, {way}{doubt}.")
    if design.spec.errors:
        note("rho is estimated again at each tested value.")
    if design.spec.mess_more:
        note("Values of alpha beyond the default range of the search get no p-value.")
    elif design.spec.mess:
        note(
            f"alpha is tested up to ±{hypothesis.bound:.4g}; a piece that gets there is left open."
        )
    return hypothesis, "CLR" if test == "clr" else "Anderson-Rubin"


def _covariance(fit: Fit, choice: str | None) -> Covariance:
    # Residuals under the null have no leverage from the instruments for HC1 to HC3 to undo.
    return {"classical": CLASSICAL, "robust": ROBUST, None: fit.estimate.assumes.plain}[choice]


def tested_instruments(fit: Fit, rule: Lags | str | None) -> InstrumentSet:
    if isinstance(rule, Lags):
        with quietly():
            return default_instruments(fit.design, rule)
    if not fit.estimate.instruments_chosen:
        if not fit.estimate.instruments:
            note("The fit used no instruments, so the test takes the model's default ones.")
        return fit.instruments()
    if rule == "selected":
        warn(
            "These instruments were chosen from the same data, so the set can cover far less "
            "often than its level says."
        )
        return fit.instruments()
    lags = ", with their default lags" if fit.design.spec.spatial_lags else ""
    note(f"The fit chose its instruments from the data, so the test takes all of them{lags}.")
    try:
        with quietly():
            return default_instruments(fit.design)
    except IdentificationError:
        raise IdentificationError(
            f"A valid Anderson-Rubin test needs all the instruments, not those that the fit chose, "
            f"and they are too many for {counted(fit.design.n, 'row')}. Write fewer in the "
            'formula, or pass instruments="selected" and accept a lower coverage.'
        ) from None


def _check_clr(design: Design, names: Sequence[str], options: Options) -> None:
    if objection := clr_objection(design):
        raise OptionError(f'The CLR test {objection}. Use test="ar".')
    if list(names) != design.names(design.instrumented):
        only = design.names(design.instrumented)[0]
        raise OptionError(f'The CLR test is for the endogenous regressor {only}. Use test="ar".')
    if options.cov == "robust" or options.distribution or options.projection:
        raise OptionError(
            'The CLR test has its own law, under equal variances. cov="robust", distribution= and '
            'projection= go with test="ar".'
        )


def clr_objection(design: Design) -> str | None:
    """Why the CLR test does not cover a model, to follow its name; None if it does."""
    spec = design.spec
    if spec.has_dependence or any(t.weights for t in spec.endogenous):
        return "assumes independent reduced-form errors, which a spatial model does not have"
    if len(design.instrumented) > 1:
        return f"covers one endogenous regressor, and the model has {len(design.instrumented)}"
    return None
