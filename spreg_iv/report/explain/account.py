"""`Account`: what is particular to a method, and the one that any method gets."""

import inspect
from collections.abc import Iterable
from dataclasses import dataclass, field

from spreg_iv.inference.fit import Fit
from spreg_iv.report.explain.markup import Line, by_name, say


@dataclass
class Account:
    """A method's steps, the assumptions that it adds to the model's, and its sources."""

    steps: list[Line] = field(default_factory=list)
    assumptions: list[Line] = field(default_factory=list)
    references: list[str] = field(default_factory=list)

    def step(self, template: str, /, **values: Line | str | float) -> None:
        self.steps.append(say(template, **values))

    def assume(self, template: str) -> None:
        self.assumptions.append(say(template))


def focus(fit: Fit, values: Iterable[float] | None = None) -> Line:
    """The coefficients worth following through the steps: the endogenous ones, or else all.

    ``values`` has one for each regressor. The default is the reported estimate.
    """
    design = fit.design
    given = fit.estimate.params if values is None else values
    named = dict(zip(design.regressors.names, given, strict=False))
    wanted = design.names(design.instrumented)
    if not wanted or design.spec.time_lags:
        wanted = list(design.regressors.names)
    return by_name({label: named[label] for label in wanted})


def general(fit: Fit) -> Account:
    """For a method with no account of its own: its docstring, and what its estimate records."""
    account, estimate = Account(), fit.estimate
    kind = type(fit.method)
    text = inspect.cleandoc(kind.__doc__ or "").partition("\n\n")[0]
    if text and not text.startswith(f"{kind.__name__}("):  # A dataclass makes up a signature.
        account.step("{text}", text=" ".join(text.split()))
    for label, fact in estimate.facts.items():
        account.step("{label}: {fact}.", label=label, fact=fact)
    for label, values in estimate.comparison.items():
        account.step("{label}: {values}.", label=label, values=focus(fit, values))
    account.step("The estimate is {values}.", values=focus(fit))
    return account
