"""Lines that need not meet, of which the last has no slope."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .._data.scales import moments_of
from .._data.signal import bounds_of
from .._search.search import Optimum, Search
from .._search.sums import products
from .._utils.regression import regress_segments
from .._utils.typing import Array
from ..costs._trend import BoundTrend, Trend


@dataclass
class PlateauSearch(Search):
    """A search by size, in which the last segment has the cost of ``levels``."""

    levels: Any = None

    def costs_up_to(self, stop: int) -> Array:
        return self.levels.costs_up_to(stop)

    def of_size(self, n_segments: int, n_jobs: int | None = None) -> Optimum:
        return replace(self, anchor_gap=0).path(n_segments, n_jobs)[-1]


class BoundPlateau(BoundTrend):
    """The squares about those lines."""

    def search(
        self, scale: Array | None = None, penalty: float | None = None
    ) -> Search:
        # Both costs must keep their constants, since they are added together.
        signal, length = self.signal, self.min_segment_length
        scale = self.units if scale is None else scale
        lines, levels = (
            products(signal, scale, wide=True, design=design).search("squares", length)
            for design in (self.design(), None)
        )
        rules = {each.name: getattr(lines, each.name) for each in fields(Search)}
        # A penalised search knows no last segment, and this keeps it from being tried.
        rules["anchor_gap"] = None
        return PlateauSearch(**rules, levels=levels)

    def residuals_of(
        self, targets: Array, weights: Array, changepoints: Array
    ) -> Array:
        bounds, design = bounds_of(changepoints, self.signal.n_rows), self.design()
        design[bounds[-2] :, 1:] = 0
        return regress_segments(design, targets, weights, bounds)[1]

    def _lines(self, bounds: Array) -> tuple[Array, Array, Array]:
        counts, means, lines = super()._lines(bounds)
        squares = moments_of(self.signal, bounds, self.units)[3]
        lines[:, -1] = np.zeros(self.signal.n_columns), means[-1], squares[-1]
        return counts, means, lines


class Plateau(Trend):
    """The cost that ``SegmentedRegressor`` takes for ``"trend"`` with ``flat``."""

    _on_data = BoundPlateau
