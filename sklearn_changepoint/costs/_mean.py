"""Changes in the mean."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data.scales import moments_of, noise_scale
from .._data.signal import Signal, bounds_of
from .._search.segmentation import Segmentation
from .._search.sums import Sums, float64_suffices, plain_totals, precise_products
from .._utils.typing import Array
from ._cost import Cost
from ._least_squares import LeastSquares
from ._tags import CostTags

FEWEST_WIDE = 128  # columns, from which the search is quicker with sums kept by row


class BoundMean(LeastSquares):
    """The squares about each segment's mean."""

    tags = CostTags(
        "mean",
        covariate_role="constant",
        takes_seasons=True,
        is_linear=True,
        has_level=True,
        is_exponential=True,
    )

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
            bounds, rss.sum(axis=0), n_observed=counts, mean=means, weights=weights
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
        merged = self.rebind(pieces, 1)
        return rest + np.array(
            [merged.describe(np.searchsorted(cuts, rows) + 1).cost for rows in path]
        )

    @classmethod
    def noise(cls, blocks: Sequence[Any]) -> Array:
        return noise_scale([block.signal for block in blocks])


class Mean(Cost):
    """Changes in the mean: ``"mean"``.

    The cost is the residual sum of squares about each segment's mean.

    Examples
    --------
    >>> from sklearn_changepoint.costs import Mean
    >>> Mean().fit([0, 2, 4]).evaluate([0, 0], [2, 3])
    array([2., 8.])
    """

    _on_data = BoundMean
