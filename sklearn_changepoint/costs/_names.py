"""The table of costs by name."""

from importlib import import_module
from typing import Any

from .._utils.sklearn import StrOptions, check_parameters
from ._base import BaseCost
from ._cost import Cost
from ._user import UserCost

# Every cost that the package exports, so that a new one needs no entry here.
COSTS: dict[str, type[Cost]] = {
    str(kind._on_data.tags.name): kind
    for kind in vars(import_module(__package__)).values()
    if isinstance(kind, type) and issubclass(kind, Cost)
}
COST = [StrOptions(set(COSTS)), BaseCost, callable]  # what a cost parameter may be


def as_cost(cost: Any) -> Cost:
    """Return the cost that a name, a cost object or a function stands for."""
    if isinstance(cost, str):
        return COSTS[cost]()
    if isinstance(cost, type):
        raise TypeError(f"cost is a class. Pass an instance: cost={cost.__name__}().")
    if isinstance(cost, Cost) and type(cost).evaluate is Cost.evaluate:
        check_parameters(cost)
        return cost
    return UserCost(cost)
