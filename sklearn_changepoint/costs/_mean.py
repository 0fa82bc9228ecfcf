"""Changes in the mean."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data.scales import moments_of, noise_scale
from .._data.signal import Signal, bounds_of
from .._kernels import search as kernel
from .._kernels.search.driver import FEWEST_SCREENED, short_optimum
from .._search.segmentation import Segmentation
from .._search.sums import Sums, float64_suffices, plain_totals, precise_products
from .._utils.typing import Array
from ._least_squares import LeastSquares

FEWEST_WIDE = 128  # columns, from which the search is quicker with sums kept by row


class Mean(LeastSquares):
    """Changes in the mean: ``"mean"``.

    The cost is the residual sum of squares about each segment's mean.

    Examples
    --------
    >>> from sklearn_changepoint.costs import Mean
    >>> Mean().fit([0, 2, 4]).evaluate([0, 0], [2, 3])
    array([2., 8.])
    """

    name = "mean"
    is_linear = True
    _has_level = _is_exponential = True

    @property
    def _is_plain_mean(self) -> bool:
        return type(self) is Mean  # and no subclass

    def _short_optimum(self, penalty: float) -> Array | None:
        signal = self.signal
        n_rows, n_columns = signal.values.shape
        if n_rows >= FEWEST_SCREENED or n_columns > 1 or self.min_segment_length > 1:
            return None
        if signal.has_gaps or signal.weights is not None or not self._is_plain_mean:
            return None
        if signal.axis.positions is not None and signal.barred is not None:
            return None
        return short_optimum(kernel.engine, signal.values[:, 0], penalty)

    def sums(self, scale: Array, resolution: float) -> tuple[Sums, str]:
        signal = self.signal
        if signal.weights is None and signal.column_counts.min() == signal.n_observed:
            is_wide = signal.n_columns >= FEWEST_WIDE
            sums = plain_totals(signal, scale, by_row=is_wide)
            if float64_suffices(sums.error, resolution, signal.n_observed):
                narrow = "single_mean" if signal.n_columns == 1 else "mean"
                return sums, "wide_mean" if is_wide else narrow
        sums = precise_products(signal, scale, resolution)
        return sums, "weighted_mean" if sums.low is None else "squares"

    def describe(self, changepoints: Array) -> Segmentation:
        bounds = bounds_of(changepoints, self.signal.n_rows)
        counts, weights, means, rss = moments_of(self.signal, bounds, self.units)
        return self.segmentation(
            bounds, rss.sum(axis=0), n_observed=counts, mean=means, _weight=weights
        )

    def pieces(self, changepoints: Array) -> tuple[Signal, float]:
        """Return one weighted row per segment, and the RSS that this leaves out.

        Merging these rows costs what merging the segments would.
        """
        bounds = bounds_of(changepoints, self.signal.n_rows)
        _, weights, means, rss = moments_of(self.signal, bounds, self.units)
        with np.errstate(over="ignore"):
            return Signal.of(means, weights), np.sum(rss * self.units * self.units)

    def path_costs(self, path: Sequence[Array]) -> Array:
        # One pass over the rows serves the whole path.
        cuts = np.unique(np.concatenate(path))
        pieces, rest = self.pieces(cuts)
        merged = self.bind(pieces)
        return rest + np.array(
            [merged.describe(np.searchsorted(cuts, rows) + 1).cost for rows in path]
        )

    @classmethod
    def noise(cls, blocks: Sequence[Any]) -> Array:
        return noise_scale([block.signal for block in blocks])
