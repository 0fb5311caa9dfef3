"""The regression of each endogenous regressor on the instruments."""

from dataclasses import replace

import numpy as np

from spreg_iv.design.design import Block, Label
from spreg_iv.errors import OptionError
from spreg_iv.estimators.base import Method, Settings
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.formula.terms import INTERCEPT, Factor, Term
from spreg_iv.inference.diagnostics.strength import first_stage_f
from spreg_iv.inference.filtered import FilteredModel
from spreg_iv.inference.fit import Fit
from spreg_iv.instruments.origins import columns_of
from spreg_iv.notes import collect_notes, quietly


def first_stage(fit: Fit, ols: Method) -> dict[str, tuple[Fit, list[str]]]:
    """An OLS fit for each endogenous regressor, under the main fit's covariance, with its notes.

    Under ``errors=`` the regressors are filtered by ρ. ``str(stage.design.spec)`` is the formula.

    Raises
    ------
    OptionError
        If nothing is endogenous, or the method uses no instruments.
    """
    design, spec = fit.design, fit.design.spec
    if not len(design.instrumented):
        raise OptionError("The model has no endogenous regressor, so there is no first stage.")
    if not fit.estimate.instruments:
        raise OptionError(
            f'This "{fit.method.name}" fit used no instruments, so there is no first stage. Fit '
            "the model with its default method to see one."
        )
    model = FilteredModel(fit)
    block = _instruments(model)
    settings = Settings(
        cov=fit.estimate.assumes.generic, small=fit.settings.small, seed=fit.settings.seed
    )
    terms, nothing = tuple(label.term for label in block.labels), block.take([])
    stages = {}
    for j, name in enumerate(design.names(design.instrumented)):
        stage = replace(
            design.raw,
            spec=ModelSpec(
                Term((Factor(name),)), terms, effects=spec.effects, row_weights=spec.row_weights
            ),
            y=model.unfinished(design.raw.regressors.values[:, design.instrumented[j]]),
            regressors=block,
            excluded=nothing,
            system=nothing,
            variables=None,
            is_derived=True,
        )
        if not design.transform.is_identity:
            stage = stage.transformed(design.transform)
        with quietly(), collect_notes() as notes:
            estimate = ols.estimate(stage, settings)
        estimate = replace(estimate, title="First stage, by OLS", facts=_facts(model, j))
        stages[name] = Fit(stage, ols, settings, estimate), notes
    for part in fit.by_regime().values():
        own = {label.name for label in part.design.regressors.labels if label.by}
        stages |= {name: x for name, x in first_stage(part, ols).items() if name in own}
    return stages


def _instruments(model: FilteredModel) -> Block:
    """The instruments as plain columns, so that no lag among them is read as endogenous."""
    raw = model.design.raw
    exogenous = raw.exogenous
    labels = [Label.plain(name) for name in model.instruments.names]
    for j, label in enumerate(exogenous.labels):
        if label.term == INTERCEPT:
            labels[j] = label
    excluded = columns_of(raw, model.instruments.origins[exogenous.width :])
    return Block(np.hstack([model.unfinished(exogenous.values), *excluded]), tuple(labels))


def _facts(model: FilteredModel, column: int) -> dict[str, str]:
    count = len(model.instruments.excluded_names)
    text = f"{count:,}, with F = {first_stage_f(model)[column]:.2f} under equal variances"
    if model.fit.estimate.instruments_chosen:
        text += "; chosen from these data, so they look stronger than they are"
    facts = {"Excluded instruments": text}
    if errors := model.design.spec.errors:
        rho = model.fit.param("rho")
        facts["Filter"] = (
            f"all but the excluded instruments are multiplied by I - rho {errors}, rho = {rho:.4g}"
        )
    return facts
