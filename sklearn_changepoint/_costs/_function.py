"""A user's own cost."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import gammaincinv

from .. import _kernels
from .._noise import positive, spread_rows
from .._search import Search, check_room
from .._segmentation import Complexity, Segmentation, bounds_of
from .._signal import Signal
from .._sums import observed
from .._typing import Array
from ._base import Cost
from ._least_squares import Mean


class Function(Cost):
    """``function(rows)``, of which nothing is assumed."""

    scale_power = 0

    def __init__(self, signal: Signal, function: Callable[[Array], Any]) -> None:
        if signal.weights is not None:
            raise ValueError(
                "A callable cost takes no sample_weight. Apply the weights inside it, "
                "or use a named cost."
            )
        super().__init__(signal)
        self.function = function
        self.rows = np.array(observed(signal, signal.values), order="C")
        self.rows.flags.writeable = False

    def evaluate(self, start: int, stop: int) -> float:
        value = np.asarray(self.function(self.rows[start:stop]), dtype=np.float64)
        if value.size != 1 or not value.item() > -np.inf:
            raise ValueError(
                f"The callable returned {value} for the {stop - start} observed "
                f"row(s) from {start}. It must return one finite number; if it needs "
                "more rows, raise min_segment_length."
            )
        return value.item()

    def search(
        self, min_length: int, scale: Array | None = None, penalty: float | None = None
    ) -> Search:
        n_rows = len(self.rows)
        check_room(n_rows, 1, min_length)
        cost = _kernels.search.Cost(
            "function", n_rows, min_length, function=self.evaluate
        )
        rows = self.signal.observed_rows
        return Search(cost, n_rows, rows, min_length, 0.0, lead=None, effort=1000)

    def describe(self, changepoints: Array) -> Segmentation:
        result = Mean(self.signal).describe(changepoints)
        rows = self.signal.observed_rows
        inner = changepoints if rows is None else np.searchsorted(rows, changepoints)
        bounds = bounds_of(inner, len(self.rows))
        result.cost = sum(self.evaluate(a, b) for a, b in pairwise(bounds) if a < b)
        if result.cost == np.inf:
            raise ValueError(
                "The callable rules out every segmentation with an infinite value. "
                "Allow more segments, or other lengths."
            )
        return result

    def log_likelihoods(self, costs: Array) -> Array:
        return -costs / 2

    def split_gains(self) -> list[float]:
        """Return what halving each of many short windows saves."""
        half = max(self.min_length, min(5, len(self.rows) // 4))
        return [
            self.evaluate(start, start + 2 * half)
            - self.evaluate(start, start + half)
            - self.evaluate(start + half, start + 2 * half)
            for start in spread_rows(len(self.rows) - 2 * half + 1, 2000)
        ]

    @classmethod
    def noise(cls, blocks: Sequence[Cost]) -> Array:
        # The units are unknown; in noise, a split gains about a chi-square of them.
        gains = np.abs(
            [g for b in blocks if isinstance(b, Function) for g in b.split_gains()]
        )
        gains = gains[np.isfinite(gains)]
        p = blocks[0].signal.n_columns
        variance = 0.0
        if len(gains):
            typical = np.median(gains) / (2 * gammaincinv(p / 2, 0.5))
            variance = (
                max(typical, min(gains.mean() / p, 2 * typical)) or gains.mean() / p
            )
        return np.full(p, np.sqrt(variance))

    @classmethod
    def complexity(cls, blocks: Sequence[Cost]) -> Complexity:
        unit = positive(cls.noise(blocks))[0] ** 2
        return Complexity(blocks[0].signal.n_columns, 0, unit * cls.bic(blocks))

    @classmethod
    def inflation(
        cls, blocks: Sequence[Cost], found: Sequence[Segmentation], noise: Array
    ) -> Array:
        return np.ones(len(noise))
