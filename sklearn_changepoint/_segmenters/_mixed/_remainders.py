"""What a fit's other effects leave for the segments, and the searches over it."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._data.scales import positive
from ..._data.signal import Signal, bounds_of
from ..._search.joint import JointSearch, useful_threads
from ..._search.quick import QuickSearch
from ..._search.search import Search
from ..._search.segmentation import NO_CHANGE
from ..._search.sums import products
from ..._utils.regression import regress_segments
from ..._utils.tasks import on_threads
from ..._utils.typing import Array
from ...costs._bound import BoundCost
from ...costs._mean import Mean
from ...costs._trend import Trend
from ._likelihood import MixedFit
from ._random_effects import Effects


class Remainders:
    """Builds them for one cohort: series by series, or pooled over the series."""

    def __init__(self, effects: Effects, min_length: int, n_threads: int) -> None:
        self.effects, self.cells, self.min_length = effects, effects.cells, min_length
        self.n_threads = useful_threads(n_threads, self.cells.signal.n_rows)
        # The rows at which each series, or the pooled rows, must change.
        self.fixed: list[Array] = []

    def model(self, signal: Signal) -> BoundCost:
        """Return the cost by which a remainder is scored."""
        kind = Mean if self.cells.structure.cost == "mean" else Trend
        return kind()._bind(signal, self.min_length)

    def grid(self, fit: MixedFit, with_effects: bool = False) -> Array:
        """Return a new grid, less the slope model's intercepts too."""
        cells, beta = self.cells, fit.coefficients
        rest = cells.y - (0 if with_effects else self.effects.spread(fit.effects))
        for x, coefficient in zip(cells.x[::-1], beta[::-1], strict=False):
            rest -= coefficient * x
        if cells.structure.cost == "slope":
            rest -= beta[: len(fit.changepoints), None]
        return rest

    def columns(self, grid: Array) -> list[Signal]:
        whole = self.cells.as_signal(grid)
        gaps = (self.cells.counts < whole.n_rows).tolist()
        return [
            Signal(
                row[:, None], whole.axis, whole.names[j, None], gaps[j], whole.weights
            )
            for j, row in enumerate(grid)
        ]

    def row_means(self, grid: Array, weights: Array) -> Signal:
        """Return the weighted mean of each row, with its total weight."""
        total = weights.sum(axis=0)
        means = np.einsum("ij,ij->j", weights, grid) / np.where(
            total > 0, total, np.nan
        )
        signal = Signal.of(means[:, None], total[:, None])
        return replace(signal, axis=self.cells.signal.axis)

    def pooled(self, fit: MixedFit) -> Signal:
        """Return the mean of each row, weighted by its precision."""
        effects = self.effects
        weights = self.cells.weigh(1.0, 1 / fit.variances.noise)
        if effects.is_by_row:
            # Rows are independent, so their marginal weights give the exact likelihood.
            prior = fit.variances.effect[effects.groups]
            weights /= 1 + effects.spread(prior * effects.sums(weights))
        return self.row_means(self.grid(fit, effects.is_by_row), weights)

    def signals(self, fit: MixedFit) -> list[Signal]:
        """Return what has change points of its own: each series, or the pooled rows."""
        if self.cells.structure.pooled:
            return [self.pooled(fit)]
        return self.columns(self.grid(fit))

    def _slopes(self, signal: Signal, scale: Array) -> Search:
        time = self.cells.time[:, None]
        design = time / positive(np.abs(time).max())
        sums = products(signal, scale, wide=True, design=design, centre=np.zeros(1))
        return sums.search("squares", self.min_length)

    def search(
        self, signals: list[Signal], scales: Array, free_lines: bool = False
    ) -> JointSearch:
        """Return the search; ``free_lines`` frees the slope model's intercepts."""

        fixed = self.fixed or [NO_CHANGE] * len(signals)

        def build(j: int) -> Search:
            if self.cells.structure.cost == "slope" and not free_lines:
                return self._slopes(signals[j], scales[j, None]).keeping(fixed[j])
            return self.model(signals[j]).search(scales[j, None]).keeping(fixed[j])

        whole = self.cells.signal
        is_plain = self.cells.structure.cost == "mean" and self.min_length == 1
        if (
            is_plain
            and len(signals) > 1
            and all(signal.weights is None for signal in signals)
            and whole.barred is None
        ):
            searches: list[Any] = [
                QuickSearch(signal, scales[j], partial(build, j), fixed[j])
                for j, signal in enumerate(signals)
            ]
        else:
            searches = on_threads(build, range(len(signals)), self.n_threads)
        return JointSearch(searches, self.n_threads)

    def costs(self, signal: Signal, path: list[Array]) -> Array:
        """Return the weighted RSS of some segmentations of one series."""
        if self.cells.structure.cost != "slope":
            return self.model(signal).path_costs(path)
        values = np.nan_to_num(signal.values)
        time = self.cells.time[:, None]
        weights = (signal.cell_weights * ~np.isnan(signal.values))[:, 0]
        fits = (
            regress_segments(time, values, weights, bounds_of(cuts, signal.n_rows))
            for cuts in path
        )
        return np.array([weights @ residuals[:, 0] ** 2 for _, residuals in fits])
