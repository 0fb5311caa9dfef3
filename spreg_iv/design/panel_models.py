"""Whether the data is a panel, and the models that no method fits to one."""

import ast
from dataclasses import replace
from functools import reduce

import pandas as pd

from spreg_iv.data.frames import column
from spreg_iv.errors import OptionError, listing
from spreg_iv.formula.spec import ModelSpec
from spreg_iv.linalg.arrays import Positions
from spreg_iv.linalg.factors import crossed, is_nested

_BY_ORDER = {"shift", "diff", "pct_change", "rolling", "expanding", "ewm", "ffill", "bfill", "roll"}
_BY_ORDER |= {"interpolate", "cumsum", "cumprod", "cummax", "cummin", "gradient"}


def with_panel(spec: ModelSpec, frame: pd.DataFrame, id: str | None, time: str | None) -> ModelSpec:
    """The model, with what the ids say about it. They make a panel if several of them repeat."""
    if id and time and len(frame):
        units = pd.factorize(column(frame, id, "id="), use_na_sentinel=False)[0]
        if 0 < units.max() < len(frame) - 1:
            within = (_lies_within(frame, [f.name for f in x.factors], units) for x in spec.effects)
            spec = replace(spec, panel=True, unit_effects=any(within))
            _check_order_is_unused(spec, id)
    if spec.random:
        _check_random(spec)
    if spec.is_dynamic_panel:
        _check_dynamic(spec)
        if all(term.weights for term in spec.past_outcomes):  # L(y) is an instrument in any case.
            spec = replace(spec, system=(spec.past_outcomes[0].unlagged,))
    return spec


def _lies_within(frame: pd.DataFrame, names: list[str], units: Positions) -> bool:
    codes = [pd.factorize(column(frame, name, "fe="))[0] for name in names]
    known = reduce(lambda a, b: a & b, (x >= 0 for x in codes))
    return bool(known.any()) and is_nested(reduce(crossed, (x[known] for x in codes)), units[known])


def _check_order_is_unused(spec: ModelSpec, id: str) -> None:
    for factor in (factor for factor in spec.factors if factor.is_code):
        used = {x.attr for x in ast.walk(factor.tree) if isinstance(x, ast.Attribute)}
        if used & _BY_ORDER and "groupby" not in used:
            raise OptionError(
                f"{factor} goes by the order of the rows, so in a panel it would run across the "
                f"units. Use L(x), as in I(x - L(x)); or group it, as in x.groupby({id}).cumsum()."
            )


def _check_random(spec: ModelSpec) -> None:
    name = f"re={spec.random}"
    if not spec.panel:
        raise OptionError(
            f"{name} needs a panel: pass id= and time=, with ids that repeat. For groups in a "
            f'cross-section, use fe={spec.random} or cov=Cluster("{spec.random}").'
        )
    if spec.effects:
        raise OptionError(
            f"{name} does not go with fe=. Write {' + '.join(f'C({x})' for x in spec.effects)} "
            "among the regressors in its place."
        )
    if spec.row_weights:
        raise OptionError(
            f"{name} assumes errors of equal variance, so it does not go with weights=. Use "
            f"fe={spec.random}, or leave the weights out."
        )
    if spec.predetermined:
        raise OptionError(
            f"{name} takes the effects to be unrelated to the regressors and instruments, but "
            f"{spec.predetermined[0]} contains them. Use fe={spec.random}."
        )


def _check_dynamic(spec: ModelSpec) -> None:
    y = spec.outcome
    if y.time_lagged:
        raise OptionError(
            f"Beside unit effects, {spec.predetermined[0]} has Nickell's bias, and the cure needs "
            f"an outcome without time lags, unlike {y}. Fit the level, as y ~ L(y); for the "
            "change, subtract 1 from that coefficient."
        )
    first = [x for x in spec.past_outcomes if x.periods_back == {1}]
    if others := [x for x in spec.predetermined if x not in first or x in spec.instruments]:
        raise OptionError(
            f"{listing(others)} depends on past errors, so removing the unit effects would make it "
            f"endogenous (Nickell's bias). Only the regressors L({y}) and W*L({y}) are allowed "
            "for. Leave it out, or put it in brackets with instruments that are strictly exogenous."
        )
    if varying := [x for x in (*spec.spatial_lags, *first) if spec.varies(x)]:
        advice = f"Add common={' + '.join(map(str, varying))}" if spec.regimes else "Drop it"
        raise OptionError(
            f"The cure for Nickell's bias takes one coefficient for each lag of the outcome, but "
            f"that of {listing(varying)} varies. {advice}, or fit each group by itself."
        )
    lags = [x for x in (*spec.spatial_lags, *first) if x.weights]
    if len({x.weights for x in lags}) > 1:
        raise OptionError(
            f"A dynamic panel takes one weights matrix for the outcome, but {listing(lags)} use "
            "several. Keep one of them."
        )
    for clause, remedy in (
        (spec.errors and "errors=", "For errors that are correlated in space, pass cov=HAC(...)"),
        (spec.row_weights and "weights=", 'The default cov="robust" allows for unequal variances'),
    ):
        if clause:
            raise OptionError(
                f"No method fits {first[0]} beside unit effects with {clause}, since the cure for "
                f"Nickell's bias is not derived for that. Leave the clause out. {remedy}."
            )
