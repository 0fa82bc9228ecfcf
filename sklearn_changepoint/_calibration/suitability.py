"""Whether an automatic fit's calibration still suits other data.

``predict`` keeps the calibration, so that old changes stay when rows are added. But a
penalty for other noise would shatter new data, or miss everything in them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._data.scales import differences
from .._data.signal import Signal
from .._utils.pickles import stored
from .._utils.typing import Array

SAMPLE_ROWS = 1024
LEAST_RATIO = 1.5  # of two noises, below which one penalty serves both
STANDARD_ERRORS = 4.0


@stored
@dataclass(frozen=True)
class LocalSpread:
    """How far each column's neighbouring rows lie apart, and how many showed that."""

    sizes: Array
    counts: Array

    @classmethod
    def of(cls, blocks: Sequence[Signal]) -> "LocalSpread":
        """Take the mean difference without the largest tenth, unless the rest are 0."""
        steps = np.abs(differences(blocks, SAMPLE_ROWS), order="F")
        steps.sort(axis=0)
        counts = len(steps) - np.isnan(steps).sum(axis=0)
        if not len(steps):
            return cls(np.zeros(len(counts)), counts)
        totals, columns = steps.cumsum(axis=0), np.arange(len(counts))
        n_lower = np.maximum(counts - counts // 10, 1)
        lower = totals[n_lower - 1, columns] / n_lower
        whole = totals[counts - 1, columns] / np.maximum(counts, 1)
        return cls(np.where(lower > 0, lower, whole), counts)

    def take(self, columns: Array) -> "LocalSpread":
        return LocalSpread(self.sizes[columns], self.counts[columns])

    def differs_from(self, new: "LocalSpread", n_compared: int = 1) -> Array:
        """Mark the columns whose noise is plainly not what it was.

        A column that is now constant or empty has no use for a calibration. If
        several columns share one, ``n_compared`` is their number.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            error = np.sqrt(1 / np.maximum(self.counts, 1) + 1 / new.counts)
            bound = error * np.sqrt(STANDARD_ERRORS**2 + 2 * np.log(n_compared))
            distances = np.log(new.sizes) - np.log(np.nan_to_num(self.sizes))
        differs = np.abs(distances) > np.maximum(bound, np.log(LEAST_RATIO))
        if n_compared > 1 and (is_known := np.isfinite(distances)).any():
            # The gains of many columns add up so evenly that a small ratio matters.
            size = np.count_nonzero(is_known)
            chance = STANDARD_ERRORS * np.median(error[is_known]) / np.sqrt(size)
            least = max(chance, np.log(LEAST_RATIO) / size**0.25)
            differs |= abs(distances[is_known].mean()) > least
        return differs & (new.sizes > 0)
