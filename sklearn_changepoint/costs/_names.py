"""The table of costs by name."""

from typing import Any

from .._utils.sklearn import StrOptions, check_parameters
from ._base import BaseCost
from ._mean import Mean
from ._mean_variance import MeanVariance
from ._poisson import Poisson
from ._regression import Regression
from ._searchable import Cost
from ._trend import Trend
from ._user import UserCost

COSTS: dict[str, type[Cost]] = {
    kind.name: kind for kind in (Mean, MeanVariance, Trend, Regression, Poisson)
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
