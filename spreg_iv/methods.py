"""The table of methods. Adding an estimator takes one module and one line here."""

from typing import Any

from spreg_iv.errors import OptionError, suggestion
from spreg_iv.estimators.base import Method, features
from spreg_iv.estimators.gs2sls import GS2SLS
from spreg_iv.estimators.least_squares import OLS, TwoStage
from spreg_iv.formula.spec import ModelSpec

_TABLE: tuple[Method, ...] = (
    OLS(),
    TwoStage(),
    GS2SLS(),
)
"""Every method with its default options. A model's default is the first that covers it."""

METHODS = {method.name: method for method in _TABLE}


def choose_method(method: Any, spec: ModelSpec) -> Method:
    """The method behind a name, or the model's default, checked to cover the model."""
    suitable = [name for name, item in METHODS.items() if item.objection(spec) is None]
    if not suitable:
        parts = "; ".join(features(spec).values())
        raise OptionError(f"No method covers a model with all of these: {parts}. Simplify it.")
    offer = "The methods for this model are " + ", ".join(f'"{name}"' for name in suitable) + "."
    if method is None:
        return METHODS[suitable[0]]
    if isinstance(method, type) and issubclass(method, Method):
        method = method.name
    chosen = METHODS.get(method.lower()) if isinstance(method, str) else method
    if not isinstance(chosen, Method):
        raise OptionError(f"There is no method {method!r}.{suggestion(method, METHODS)} {offer}")
    if reason := chosen.objection(spec):
        raise OptionError(f'The method "{chosen.name}" {reason}. {offer}')
    return chosen
