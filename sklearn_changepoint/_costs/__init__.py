"""Segment costs. Each binds to a signal, builds its search and describes results."""

from collections.abc import Callable
from functools import partial
from typing import Any

from .._signal import Signal
from ._base import NEGLIGIBLE_INFLATION, Cost
from ._function import Function
from ._least_squares import Mean, Regression, Trend
from ._likelihood import MeanVariance, Poisson

__all__ = [
    "COSTS",
    "NEGLIGIBLE_INFLATION",
    "Cost",
    "Function",
    "Mean",
    "Trend",
    "cost_factory",
]

COSTS: dict[str, type[Cost]] = {
    "mean": Mean,
    "meanvar": MeanVariance,
    "trend": Trend,
    "regression": Regression,
    "poisson": Poisson,
}


def cost_factory(cost: Any) -> Callable[[Signal], Cost]:
    """Return what binds the named cost, or a user's function, to a signal."""
    return partial(Function, function=cost) if callable(cost) else COSTS[cost]
