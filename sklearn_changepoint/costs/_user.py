"""A user's own cost, made fit for the compiled search."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import gammaincinv

from .._data.scales import spread_rows
from .._data.signal import Signal, bounds_of
from .._search.search import Search
from .._search.segmentation import Segmentation
from .._search.sums import EPSILON, bind_formula
from .._utils.typing import Array
from ._base import BaseCost
from ._bound import BoundCost
from ._cost import Cost
from ._mean import Mean
from ._tags import CostTags

TILE = 8  # the kernel asks for this many segments at a time


class Function(BaseCost):
    """``function(rows)``, of which nothing is assumed."""

    def __init__(self, function: Callable[[Array], Any]) -> None:
        self.function = function

    def fit(self, X: Array) -> "Function":
        self.rows = X
        return self

    def evaluate(self, starts: Array, stops: Array) -> Any:
        rows = (self.rows[a:b] for a, b in zip(starts, stops, strict=True))
        return [np.squeeze(self.function(segment)) for segment in rows]


class BoundUserCost(BoundCost):
    """A copy of a user's cost, fitted to the observed rows of one signal."""

    tags = CostTags(
        model_kind="unknown", scale_power=0, takes_weights=False, has_residuals=False
    )

    def prepare(self) -> None:
        self.rows = np.array(self.signal.observed(self.signal.values), order="C")
        self.rows.flags.writeable = False
        source = self.cost.source
        is_function = not isinstance(source, BaseCost)
        self.model = Function(source) if is_function else copy.deepcopy(source)
        if len(self.rows):
            self.model.fit(self.rows)
        self.n_parameters = self.model.n_parameters
        self.min_segment_length = self.model.min_segment_length
        self._table: tuple[int, list[list[float]]] = -1, []

    def costs(self, starts: Array, stops: Array) -> Array:
        """Return the user's costs; infinity for segments too short or out of range."""
        costs = np.full(starts.shape, np.inf)
        wanted = (stops - starts >= self.min_segment_length) & (stops <= len(self.rows))
        starts, stops = starts[wanted], stops[wanted]
        if not len(starts):
            return costs
        values = np.asarray(self.model.evaluate(starts, stops), dtype=np.float64)
        if values.shape != starts.shape:
            raise ValueError(
                f"The cost returned shape {values.shape} for {len(starts)} segment(s). "
                "It must return one number for each, summed over the columns."
            )
        if not (values > -np.inf).all():
            k = np.argmin(values > -np.inf)
            raise ValueError(
                f"The cost returned {values[k]} for the {stops[k] - starts[k]} "
                f"observed row(s) from {starts[k]}. It must return one finite number; "
                "if it needs more rows, raise min_segment_length."
            )
        costs[wanted] = values
        return costs

    def _tile(self, start: int, stop: int, by_stop: bool) -> list[float]:
        """Answer the kernel, for eight stops or else eight starts in a row."""
        lanes = np.arange(TILE)
        if not by_stop:
            return self.costs(start + lanes, stop + 0 * lanes).tolist()
        if self.model.prunable:
            return self.costs(start + 0 * lanes, stop + lanes).tolist()
        # Unpruned, it will ask for every start, so one call serves them all.
        if self._table[0] != stop:
            starts, stops = np.mgrid[: stop + TILE, stop : stop + TILE]
            self._table = stop, self.costs(starts, stops).tolist()
        return self._table[1][start]

    def search(
        self, scale: Array | None = None, penalty: float | None = None
    ) -> Search:
        length, gap, tolerance = self.min_segment_length, None, 0.0
        formula = bind_formula("python", self.signal, length, function=self._tile)
        if self.model.prunable:
            gap = length
            whole = self.costs(*bounds_of([], len(self.rows))[:, None])
            tolerance = 4 * EPSILON * abs(np.nan_to_num(whole[0], posinf=0.0))
        # A call into Python takes as long as a thousand compiled evaluations.
        return Search(
            formula, self.signal, length, tolerance, gap, 1000, holds_gil=True
        )

    def describe(self, changepoints: Array) -> Segmentation:
        result = Mean()._bind(self.signal).describe(changepoints)
        if len(self.rows) < self.min_segment_length:
            return result
        rows = self.signal.observed_rows
        inner = changepoints if rows is None else np.searchsorted(rows, changepoints)
        bounds = bounds_of(inner, len(self.rows))
        cost = float(self.costs(bounds[:-1], bounds[1:]).sum())
        if cost == np.inf:
            raise ValueError(
                "The cost rules out every segmentation with an infinite value. "
                "Allow more segments, or other lengths."
            )
        estimates = [self.model.estimate(a, b) for a, b in pairwise(bounds.tolist())]
        p = self.signal.n_columns
        columns = {
            name: np.array(
                [np.broadcast_to(each[name], p) for each in estimates]
            ).T.ravel()
            for name in estimates[0]
        }
        return replace(
            result, table=result.table | columns, cost=cost, scored_by=self.cost.source
        )

    def split_gains(self) -> Array:
        """Return what halving each of many short windows saves."""
        half = max(self.min_segment_length, min(5, len(self.rows) // 4))
        starts = spread_rows(len(self.rows) - 2 * half + 1, 2000)
        middles, stops = starts + half, starts + 2 * half
        whole = self.costs(starts, stops)
        with np.errstate(invalid="ignore"):
            return whole - self.costs(starts, middles) - self.costs(middles, stops)

    @classmethod
    def noise(cls, blocks: Sequence[Any]) -> Array:
        # The units are unknown; in noise, a split gains about a chi-square of them.
        gains = np.abs(np.concatenate([block.split_gains() for block in blocks]))
        gains = gains[np.isfinite(gains)]
        p = blocks[0].signal.n_columns
        freedom = p * blocks[0].n_parameters
        variance = 0.0
        if len(gains):
            typical = np.median(gains) / (2 * gammaincinv(freedom / 2, 0.5))
            variance = (
                max(typical, min(gains.mean() / freedom, 2 * typical))
                or gains.mean() / freedom
            )
        return np.full(p, np.sqrt(variance))


class UserCost(Cost):
    """Wraps a BaseCost or a function, whose attributes are the user's to name."""

    _on_data = BoundUserCost

    def __init__(self, source: Any) -> None:
        self.source = source
        self._scorer = source if isinstance(source, BaseCost) else BaseCost()
        if type(self._scorer).log_density is not BaseCost.log_density:
            self._score_kind = type(source).__name__

    def _check(self, signal: Signal) -> None:
        if signal.weights is not None:
            raise ValueError(
                "A cost of your own takes no sample_weight. Apply the weights inside "
                "it, or use a named cost."
            )

    def log_density(self, X: Array, estimates: Mapping[str, Array]) -> Array:
        return self._scorer.log_density(X, estimates)
