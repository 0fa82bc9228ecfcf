"""Changes in the dynamics."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._data.scales import positive, spread_rows
from .._data.signal import Signal
from .._search.search import Search
from .._search.segmentation import Segmentation
from .._search.sums import MAX_REGRESSORS, Sums, products
from .._utils.sklearn import Interval
from .._utils.typing import Array
from ._bound import Response
from ._cost import Cost
from ._embedded import with_std
from ._least_squares import LeastSquares, gaussian_log_likelihoods
from ._mean import Mean
from ._mean_variance import MeanVariance
from ._regression import BoundRegression, Regression
from ._tags import CostTags

MOST_LAGS = 10  # that are chosen
RUN = 100  # rows; so short a run seldom holds a change, and still shows the order


def _choose_order(blocks: Sequence[Signal]) -> int:
    """Return the order with the least BIC, over runs that each have their own fit."""
    columns = [y[~np.isnan(y)] for block in blocks for y in block.values.T[:20]]
    length = min(RUN, max(len(y) for y in columns))
    if (most := min(MOST_LAGS, length // 10)) < 2:
        return 1
    runs = [
        y[s : s + length]
        for y in columns
        for s in range(0, len(y) - length + 1, length)
    ]
    sample = np.array([runs[k] for k in spread_rows(len(runs), 50)])
    sample -= sample[:, :1].copy()
    sample /= positive(np.abs(sample).max(axis=1, keepdims=True))
    table = sliding_window_view(sample, most + 1, axis=1)[
        ..., [*range(most)[::-1], most]
    ]
    upper: Any = np.linalg.qr(table - table.mean(axis=1, keepdims=True), mode="r")
    left = upper[..., -1]
    rss = np.cumsum(left[:, ::-1] ** 2, axis=1)[:, -2::-1]
    n = length - most
    # Each run is penalised by what noise gains from a lag, and all together a margin
    # beyond.
    lags, size = np.arange(1, most + 1), len(sample)
    fits = (n - most) * np.log(rss + 1e-20).sum(axis=0)
    return int(lags[np.argmin(fits + lags * (1.2 * size + 4 * np.sqrt(size)))])


class BoundAutoregressive(LeastSquares):
    """The squares about each segment's regression on its own past."""

    tags = CostTags("ar", model_kind="autoregression")

    def response(self) -> Response:
        lags = [(c.regressors() - c.origin) / c.spread for c in self.columns]
        return Response(self.searched, np.stack(lags, axis=1), noise=self.noise)

    def prepare(self) -> None:
        self.n_parameters = self.min_segment_length = self.settings["order"] + 1

    @cached_property
    def columns(self) -> list[Any]:
        """Each one's regression on its lags."""
        order, regressions = self.settings["order"], []
        for j in range(self.signal.n_columns):
            column = self.signal.column(j)
            seen = np.flatnonzero(~np.isnan(column.values[:, 0]))
            lags = np.zeros((column.n_rows, 1, order))
            values = column.values.copy()
            for k in range(order if len(seen) > order else 0):
                lags[seen[order:], 0, k] = values[seen[order - 1 - k : -1 - k], 0]
            values[seen[:order]] = np.nan
            lagged = replace(column, values=values, covariates=lags, has_gaps=True)
            regressions.append(Regression()._bind(lagged))
        return regressions

    @cached_property
    def searched(self) -> Signal:
        values = np.hstack([column.signal.values for column in self.columns])
        return replace(self.signal, values=values, has_gaps=True)

    def sums(self, scale: Array, resolution: float) -> tuple[Sums, str]:
        if self.searched.n_observed < self.min_segment_length:
            raise ValueError(
                f"X has {self.signal.n_observed} observed row(s) (n_samples="
                f"{self.signal.n_observed}), too few for {self.settings['order']} "
                f"lag(s) and then min_segment_length={self.min_segment_length}. Give "
                "more rows."
            )
        parts = []
        for column, unit in zip(self.columns, scale[:, None], strict=True):
            own = replace(column.signal)
            vars(own)["observed_rows"] = self.searched.observed_rows
            lags = (column.regressors() - column.origin) / column.spread
            design = np.column_stack([np.ones(own.n_rows), lags])
            parts.append(products(own, unit, wide=True, design=design))
        centre, high, low = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("centre", "high", "low")
        )
        error = sum(part.error for part in parts)
        return Sums(self.searched, centre, high, low, error), "squares"

    @cached_property
    def literal_search(self) -> Search:
        sums, kind = self.sums(np.ones(self.signal.n_columns), 1.0)
        return sums.search(kind, self.min_segment_length)

    def describe(self, changepoints: Array) -> Segmentation:
        fits = Segmentation.side_by_side(
            [c.describe(changepoints) for c in self.columns]
        )
        result = with_std(Mean()._bind(self.signal).describe(changepoints), self.signal)
        lags = {
            f"lag_{k + 1}": fits.table[f"coef_{k}"]
            for k in range(self.settings["order"])
        }
        table = result.table | {"intercept": fits.table["intercept"]} | lags
        return replace(result, table=table, cost=fits.cost)

    def log_likelihoods(self, costs: Array) -> Array:
        return gaussian_log_likelihoods(self.searched, costs)

    @classmethod
    def noise(cls, blocks: Sequence[Any]) -> Array:
        columns = zip(*(block.columns for block in blocks), strict=True)
        return np.concatenate([BoundRegression.noise(column) for column in columns])


class Autoregressive(Cost):
    """Changes in the dynamics: ``"ar"``.

    The cost is the residual sum of squares of each segment's own autoregression, with
    an intercept. Lags reach across changes and gaps, and a column's first values serve
    only as lags. ``to_frame`` gains ``intercept``, ``lag_1`` and so on.

    Parameters
    ----------
    order : int, optional
        The number of lags, at most 30. By default up to 10, chosen from the data.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_changepoint import DPSegmenter
    >>> from sklearn_changepoint.costs import Autoregressive
    >>> y = np.cumprod(np.repeat([0.9, -1.1], 10))
    >>> model = DPSegmenter(2, cost=Autoregressive(1)).fit(y)
    >>> model.to_frame()["lag_1"].round(6).tolist()
    [0.9, -1.1]
    """

    _on_data = BoundAutoregressive
    _score_kind = MeanVariance._score_kind
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "order": [Interval(Integral, 1, MAX_REGRESSORS - 1, closed="both"), None]
    }

    def __init__(self, order: int | None = None) -> None:
        self.order = order

    def _choose(self, blocks: Sequence[Signal]) -> dict[str, Any]:
        return {"order": int(self.order or _choose_order(blocks))}
