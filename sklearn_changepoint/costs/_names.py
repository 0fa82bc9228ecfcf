"""The table of costs by name."""

from typing import Any

from .._utils.sklearn import StrOptions, check_parameters
from ._autoregressive import Autoregressive
from ._base import BaseCost
from ._binomial import Binomial
from ._broken_line import BrokenLine
from ._circular import Circular
from ._covariance import Covariance
from ._gamma import Gamma
from ._kernel import Kernel
from ._mean import Mean
from ._mean_variance import MeanVariance
from ._poisson import Poisson
from ._rank import Rank
from ._regression import Regression
from ._robust import L1, Biweight, Huber
from ._searchable import Cost
from ._trend import Trend
from ._user import UserCost
from ._waveform import Waveform

COSTS: dict[str, type[Cost]] = {
    kind.name: kind
    for kind in (
        Mean,
        MeanVariance,
        Trend,
        Regression,
        Poisson,
        Biweight,
        Huber,
        L1,
        Kernel,
        Waveform,
        Rank,
        Covariance,
        Autoregressive,
        Binomial,
        Gamma,
        Circular,
        BrokenLine,
    )
}
COST = [StrOptions(set(COSTS)), BaseCost, callable]  # what a cost parameter may be


def as_cost(cost: Any) -> Cost:
    """Return the searchable form of a name, a cost object or a function."""
    if isinstance(cost, str):
        return COSTS[cost]()
    if isinstance(cost, type):
        raise TypeError(f"cost is a class. Pass an instance: cost={cost.__name__}().")
    if isinstance(cost, Cost) and type(cost).evaluate is Cost.evaluate:
        check_parameters(cost)
        return cost
    return UserCost(cost)
