"""The penalty for noise that is taken as independent."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from .._data.scales import positive
from ..costs._bound import BoundCost
from .frozen import Calibration


def bic_calibration(costs: Sequence[BoundCost]) -> Calibration:
    """Return the scale and the penalty for independent noise, from the blocks."""
    kind = costs[0]
    scale, unit = kind.tags.scale_for(positive(kind.noise(costs)))
    return Calibration({"scale_": scale, "penalty_": kind.bic(costs) * unit})


def plain_penalty(cost: BoundCost) -> float:
    """Return about that penalty in the units of the cost of ``X`` as given."""
    shown = bic_calibration([cost]).attributes
    return shown["penalty_"] * cost.tags.unit_of(shown["scale_"])


def penalty_range(low: Any, high: Any, cost: BoundCost) -> tuple[float, float]:
    """Check the ends of a range of penalties, and supply those that are missing."""
    for name, value in (("min_penalty", low), ("max_penalty", high)):
        if value is not None and not (isinstance(value, Real) and float(value) >= 0):
            raise ValueError(f"{name} must be a number from 0 or None, not {value!r}.")
    high = np.inf if high is None else float(high)
    low = min(plain_penalty(cost) / 3, high / 2) if low is None else float(low)
    if low > high or low == np.inf:
        raise ValueError(
            f"min_penalty={low:g} must be finite and at most max_penalty={high:g}. "
            "Lower it, or rescale X."
        )
    return low, high
