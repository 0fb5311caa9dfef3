"""What a formula with regimes, or with a multiplied lag, may not say."""

from spreg_iv.errors import FormulaError
from spreg_iv.formula.spec import ModelSpec, Role
from spreg_iv.formula.terms import INTERCEPT, Factor, Term


def check_variation(spec: ModelSpec) -> None:
    multiplied = [term for term in spec.terms if term.times]
    dividers = {f"The multiplier of {term}": Term(term.times) for term in multiplied}
    if spec.regimes:
        dividers = {f"regimes={spec.regimes}": Term((Factor(spec.regimes),))}
    for name, term in dividers.items():
        if not spec.is_exogenous(term):
            raise FormulaError(
                f"{name} is endogenous, or depends on something that is. Rows that are sorted by "
                "their own errors give biased estimates, so use an exogenous variable."
            )
    if not spec.regimes:
        return
    if multiplied:
        raise FormulaError(
            f"{multiplied[0]} does not go with regimes=, which already gives "
            f"{multiplied[0].unmultiplied} a coefficient in each regime. Keep one of the two."
        )
    has_levels = (spec.has_intercept or spec.effects) and INTERCEPT not in spec.common
    for term in spec.with_role(Role.EXOGENOUS) if has_levels else ():
        if term.subjects == {spec.regimes} and not (term.weights or term.time_lagged):
            raise FormulaError(
                f"Each regime has its own intercept, so the regressor {term} adds nothing. Remove "
                "it from the formula."
            )
