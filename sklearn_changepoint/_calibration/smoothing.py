"""Steps and noise that a moving average has smoothed together."""

from collections.abc import Sequence

import numpy as np

from .._data.scales import positive
from .._search.fitted_values import FittedValues
from .._utils.typing import Array
from ..costs._searchable import Cost
from .cycles import Cycle
from .texture import LOCAL_ROWS

WIDEST_AVERAGE = 64


class Smoothing:
    """A block with a moving average of ``width`` rows undone."""

    def __init__(self, cost: Cost, width: int) -> None:
        # Each step of the average swaps one row for another, ``width`` rows later.
        signal = cost.signal
        steps = width * np.diff(signal.values, axis=0, prepend=signal.values[:1])
        padded = np.pad(steps, ((0, -len(steps) % width), (0, 0)))
        sums = padded.reshape(-1, width, signal.n_columns).cumsum(axis=0)
        self.raw = signal.with_values(sums.reshape(padded.shape)[: len(steps)])
        self.cost, self.cycle = cost, Cycle(width)

    def deviance(self, changepoints: Array, unit: Array, floor: Array) -> Array:
        """Return each column's, with independent noise before the smoothing."""
        width, n = self.cycle.size, self.raw.n_rows
        # A change lies mid-way along its ramp, which the search finds to a row or two.
        rows = np.unique(np.clip(changepoints - (width - 1) // 2, 1, n - 1))
        # The rows before the first are unknown, and come back as a pattern.
        pattern = np.zeros((width, len(unit)))
        for _ in range(3):
            rest = self.cost.rebind(self.cycle.remove(self.raw, pattern))
            residuals = rest.signal.values - FittedValues(rest.describe(rows)).signal()
            pattern = self.cycle.improve(pattern, self.raw.with_values(residuals))
        variance = np.maximum(np.mean((residuals / width / unit) ** 2, axis=0), floor)
        return n * (np.log(variance) + 2 * np.log(unit) + 1) + (width - 1) * np.log(
            n / width
        )


def find_smoothing(costs: Sequence[Cost]) -> Smoothing | None:
    """Look for the width at which second differences have a correlation of -1/2."""
    signal = costs[0].signal
    n_lags = min(WIDEST_AVERAGE, signal.n_rows // 8)
    plain = len(costs) == 1 and not signal.has_gaps and signal.weights is None
    if not (plain and n_lags >= 3 and costs[0].covariate_role == "constant"):
        return None
    bends = np.diff(signal.values[:LOCAL_ROWS, 0], 2)
    bends /= positive(np.abs(bends).max())
    products = np.correlate(np.append(bends, np.zeros(n_lags)), bends)
    width = 3 + int(products[3:].argmin())
    # Half way to -1/2, and beyond chance.
    limit = max(0.25, 4 / np.sqrt(len(bends)))
    return (
        Smoothing(costs[0], width) if products[width] < -limit * products[0] else None
    )
