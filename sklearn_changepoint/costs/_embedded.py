"""What costs share that are the mean cost of some features of each row."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._data.signal import Signal
from .._data.units import Units
from .._search.search import Search
from .._search.segmentation import Segmentation
from .._utils.typing import Array
from ._bound import BoundCost, Response
from ._incomplete import complete_rows
from ._mean import Mean
from ._mean_variance import MeanVariance
from ._penalties import largest_gain, log_rows
from ._tags import CostTags


def require_complete_rows(cost: BoundCost) -> None:
    if cost.searched.n_observed < min(cost.min_segment_length, cost.signal.n_observed):
        raise ValueError(
            f"cost={cost.tags.name!r} uses only rows in which every column has a "
            f"value, and X has {cost.searched.n_observed}. Drop the patchy columns, or "
            "fill them."
        )


def centred_ranks(values: Array) -> Array:
    """Return the centred ranks of each column, with ties averaged."""
    ranks = np.empty(values.shape, order="F")
    for column, out in zip(np.asfortranarray(values).T, ranks.T, strict=True):
        order = np.argsort(column)
        ordered = column[order]
        edges = np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1], True])
        middles = (edges[:-1] + edges[1:] - len(column)) / 2
        out[order] = np.repeat(middles, np.diff(edges))
    return ranks


def with_std(result: Segmentation, signal: Signal) -> Segmentation:
    """Add each segment's ``std``, and score by a normal density."""
    described = MeanVariance()._bind(signal).describe(result.changepoints)
    table = result.table | {"std": described.table["std"]}
    return replace(result, table=table, scored_by=described.scored_by)


class Embedded(BoundCost):
    """A cost that is the residual sum of squares of features of each row."""

    tags = CostTags(scale_power=0, has_residuals=False, needs_complete_rows=True)

    def embed(self, values: Array) -> tuple[Array, Any]:
        """Return the features of complete rows, and a cost to add for each row.

        The features have shape (n_rows, n_features), and should be standardised. The
        added cost is 0 unless they only approximate a kernel.
        """
        raise NotImplementedError

    @cached_property
    def searched(self) -> Signal:
        return complete_rows(self.signal)

    @cached_property
    def _embedding(self) -> tuple[BoundCost, Array]:
        rows = self.searched
        values, lost = np.zeros((0, 1)), 0.0
        if rows.n_observed:
            values, lost = self.embed(rows.observed(rows.values))
        if not np.isfinite(values.sum()):
            raise ValueError(f"X has values that cost={self.tags.name!r} cannot use.")
        if rows.observed_rows is not None:
            values, observed = np.full((rows.n_rows, values.shape[1]), np.nan), values
            values[rows.observed_rows] = observed
        names = np.arange(values.shape[1])
        features = Signal(values, rows.axis, names, rows.has_gaps, rows.weights)
        vars(features)["observed_rows"] = rows.observed_rows
        running = np.cumsum(np.append(0, lost * rows.observed(rows.cell_weights[:, 0])))
        return Mean()._bind(features, self.min_segment_length), running

    @property
    def _features(self) -> Signal:
        """The signal of which this is the mean cost."""
        return self._embedding[0].signal

    def response(self) -> Response:
        return Response(self._features)

    def search(
        self, scale: Array | None = None, penalty: float | None = None
    ) -> Search:
        require_complete_rows(self)
        # Features are of order 1, so they need no units of their own.
        unit = np.sqrt(Units.of(self._features).weight)
        search = self._embedding[0].search(
            np.full(self._features.n_columns, unit), (penalty or 0) / unit**2
        )
        search.unit = unit
        return search

    def observed_costs(self, starts: Array, stops: Array) -> Array:
        inner, lost = self._embedding
        return inner.observed_costs(starts, stops) + lost[stops] - lost[starts]

    def describe(self, changepoints: Array) -> Segmentation:
        inner, lost = self._embedding
        result = Mean()._bind(self.signal).describe(changepoints)
        return replace(result, cost=inner.describe(changepoints).cost + lost[-1])

    def path_costs(self, path: Sequence[Array]) -> Array:
        return self._embedding[0].path_costs(path) + self._embedding[1][-1]

    @classmethod
    def _gain_of_noise(cls, blocks: Sequence[Any]) -> float:
        """Return what a change would seldom gain from the features' noise alone."""
        return largest_gain([block._features for block in blocks])

    @classmethod
    def noise(cls, blocks: Sequence[Any]) -> Array:
        unit = np.sqrt(cls._gain_of_noise(blocks) / cls.bic(blocks))
        return np.full(blocks[0].signal.n_columns, unit)

    @classmethod
    def bic(cls, blocks: Sequence[Any]) -> float:
        return 3 * log_rows([block.signal for block in blocks])
