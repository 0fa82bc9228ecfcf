"""What residual sums of squares share, whatever the regressors."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._data.scales import (
    differences,
    median_noise,
    positive,
    root_mean_square,
    safe_scale,
    smallest_step,
)
from .._data.signal import Signal, bounds_of
from .._search.search import Search
from .._search.segmentation import Segmentation
from .._search.sums import Sums, products, require_resolution
from .._utils.regression import regress_segments
from .._utils.typing import Array
from ._bound import BoundCost
from ._penalties import Complexity, bic_penalty


def gaussian_log_likelihoods(signal: Signal, rss: Array) -> Array:
    """Return the log-likelihood at the best common variance."""
    n_cells = signal.column_counts.sum()
    constant = 0.0
    if signal.weights is not None:
        constant = np.log(signal.cell_weights[~np.isnan(signal.values)]).sum() / 2
    # Exact fits must tie, whatever rounding leaves of them.
    variance = np.maximum(
        np.maximum(rss, 1e-28 * rss.max()) / n_cells, np.finfo(np.float64).tiny
    )
    return constant - n_cells / 2 * (np.log(variance) + np.log(2 * np.pi) + 1)


class LeastSquares(BoundCost):
    """The residual sum of squares of each segment's own regression."""

    # The covariates that are among its regressors. Any others have constant effects.
    changing: Array = np.empty(0, np.intp)

    @cached_property
    def units(self) -> Array:
        return safe_scale(self.signal)

    def design(self) -> Array:
        """Return the regressors whose coefficients change."""
        return np.ones((self.signal.n_rows, 1))

    def residuals_of(
        self, targets: Array, weights: Array, changepoints: Array
    ) -> Array:
        """Return what the segments' fits leave of any columns, under rows' weights."""
        bounds = bounds_of(changepoints, self.signal.n_rows)
        return regress_segments(self.design(), targets, weights, bounds)[1]

    def sums(self, scale: Array, resolution: float) -> tuple[Sums, str]:
        """Return running sums that resolve so small a cost, and their formula."""
        raise NotImplementedError

    def search(
        self, scale: Array | None = None, penalty: float | None = None
    ) -> Search:
        unit, resolution, required = 1.0, 1.0, 1.0
        if scale is None:
            noise = median_noise(differences([self.signal], 1000))
            if not noise.any():
                steps = smallest_step(self.signal)
                # Rounding can make a step, so the least one is a wish, not a need.
                noise, required = steps[steps > 0], np.inf
                noise = noise.min(keepdims=True) if len(noise) else np.ones(1)
                if self.signal.weights is not None:
                    noise = noise * np.sqrt(self.signal.weights.mean())
            unit = float(root_mean_square(noise[:, None])[0])
            scale = np.full(self.signal.n_columns, unit)
        if penalty:
            required = float(penalty) / unit / unit
            resolution = min(resolution, required)
        sums, kind = self.sums(scale, resolution)
        require_resolution(sums, min(max(required, 1e-6), 1e250))
        search = sums.search(kind, self.min_segment_length)
        search.unit = unit
        return search

    @cached_property
    def literal_search(self) -> Search:
        ones = np.ones(self.signal.n_columns)
        sums = products(self.signal, ones, wide=True, design=self.design())
        return sums.search("squares", self.min_segment_length)

    def segmentation(self, bounds: Array, rss: Array, **columns: Any) -> Segmentation:
        """Assemble a result from each column's RSS, in ``self.units``."""
        # Python's own numbers overflow to infinity without a warning.
        terms = zip(rss.tolist(), self.units.tolist(), strict=True)
        cost = sum(squares * unit * unit for squares, unit in terms)
        counts = columns["n_observed"].sum(axis=0)
        residual_scale = np.sqrt(rss / np.maximum(counts, 1)) * self.units
        return Segmentation.shared(
            self.signal, bounds, cost, residual_scale, self.tags.name, **columns
        )

    def log_likelihoods(self, costs: Array) -> Array:
        return gaussian_log_likelihoods(self.signal, costs)

    @classmethod
    def complexity(cls, blocks: Sequence[Any]) -> Complexity:
        signals = [block.signal for block in blocks]
        noise = cls.noise(blocks)
        n_parameters = max(block.n_parameters for block in blocks)
        common = positive(root_mean_square(noise[:, None]))
        penalty = bic_penalty(signals, n_parameters, noise / common)
        return Complexity(n_parameters * len(noise), 1, penalty, float(common[0]))
