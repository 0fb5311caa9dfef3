"""The names that ``cov=`` accepts."""

from typing import TypeAlias

from spreg_iv.covariance.base import Covariance
from spreg_iv.covariance.dependent import HAC, Cluster, DriscollKraay, NeweyWest
from spreg_iv.covariance.independent import Bekker, Classical, Groupwise, Robust
from spreg_iv.covariance.likelihood import ManyNeighbours, NonNormal
from spreg_iv.errors import OptionError, suggestion

CLASSICAL, ROBUST = Classical(), Robust()

Covariances: TypeAlias = tuple[Covariance, *tuple[Covariance | type[Covariance], ...]]
"""What a method accepts: its default, and then other covariances or whole classes of them."""

DEPENDENT = (Cluster, HAC, NeweyWest, DriscollKraay)
SANDWICHES: Covariances = (ROBUST, CLASSICAL, Robust, *DEPENDENT)

_NAMED = {
    "classical": CLASSICAL,
    "robust": ROBUST,
    "groupwise": Groupwise(),
    "bekker": Bekker(),
    "sandwich": NonNormal(),
    "many-neighbours": ManyNeighbours(),
    **{f"hc{order}": Robust(order) for order in range(4)},
}


def choose_covariance(cov: object) -> Covariance | None:
    """The covariance behind a name. None leaves the choice to the method."""
    if cov is None or isinstance(cov, Covariance):
        return cov
    if isinstance(cov, str) and cov.lower() in _NAMED:
        return _NAMED[cov.lower()]
    raise OptionError(
        f'cov={cov!r} is not a covariance. Use "classical", "robust", "HC1" to "HC3", '
        'Cluster("column"), HAC(kernel), NeweyWest(lags) or DriscollKraay(lags). Some methods also '
        'take "groupwise", "bekker", "sandwich" or "many-neighbours".'
        + suggestion(str(cov), [*_NAMED, "Cluster", "HAC", "NeweyWest", "DriscollKraay"])
    )
