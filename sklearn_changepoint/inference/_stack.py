"""The observed cells of many problems end to end, with each segment's regression.

Each column of each problem is one series. Laid out so, a thousand short series take as
few calls of NumPy as one does.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._data.scales import positive
from .._data.signal import bounds_of
from .._utils.regression import regress_segments
from .._utils.runs import Runs
from .._utils.typing import Array
from ..costs._tags import CostTags
from ..costs._trend import Trend
from ._problems import Problem
from ._sandwich import ResidualNoise, measure


def has_means(tags: CostTags) -> bool:
    """Tell whether a cost fits a level to each segment, in the units of the data."""
    has_level = tags.has_level or tags.model_kind == "correlation"
    return has_level and tags.has_residuals


def design_of(cost: Any) -> Array:
    """Return the regressors whose coefficients change; the first is a constant."""
    if cost.tags.is_linear:
        return cost.design()
    if cost.tags.is_continuous:
        return Trend()._bind(cost.signal).design()
    return np.ones((cost.signal.n_rows, 1))


def _columns_of(problem: Problem, values: Array, design: Array) -> list[Array]:
    """Return a problem's arrays with one column below another."""
    signal, (n, p) = problem.cost.signal, values.shape
    constants = np.empty((n * p, 0))
    if len(problem.constants):
        assert signal.covariates is not None
        own = signal.covariates[:, :, problem.constants].swapaxes(0, 1)
        constants = np.broadcast_to(own, (p, *own.shape[1:])).reshape(n * p, -1)
    weights = (
        np.ones(n * p) if signal.weights is None else signal.cell_weights.T.ravel()
    )
    bounds = bounds_of(problem.changepoints, n)
    by_column = [design, bounds[1:] - bounds[:-1]]
    if p > 1:
        by_column = [np.concatenate([each] * p) for each in by_column]
    return [values.T.ravel(), weights, constants, *by_column]


class Stack:
    """Problems whose designs are equally wide, with the ``values`` to regress in each.

    Attributes
    ----------
    values, weights, design, constants : ndarray
        Those of each cell. Values and weights are at most 1 in each series.
    cells, first_cells : ndarray
        The place of each, and of each series' first row, if missing cells count too.
    segments, series : Runs
        The cells of each segment, and the segments of each series.
    units, heaviest : ndarray
        What each series' values and weights were divided by.
    first_rows : ndarray
        The design at each segment's first row.
    """

    def __init__(
        self,
        problems: Sequence[Problem],
        values: Sequence[Array],
        designs: Sequence[Array],
    ) -> None:
        parts = zip(*map(_columns_of, problems, values, designs), strict=True)
        y, weights, constants, design, sizes = map(np.concatenate, parts)
        self.n_columns = np.array([each.shape[1] for each in values])
        self.n_changes = np.array([len(each.changepoints) for each in problems])
        self.series = Runs.of(np.repeat(self.n_changes + 1, self.n_columns))
        segments, is_seen = Runs.of(sizes), ~np.isnan(y)
        self.first_rows, self.cells = design[segments.starts], np.arange(len(y))
        self.first_cells = segments.starts[self.series.starts]
        self.counts = segments.total(is_seen.astype(np.intp))
        if not is_seen.all():
            # An empty segment keeps one cell of no weight, so that no run is empty.
            weights = weights * is_seen
            is_seen[segments.starts[self.counts == 0]] = True
            kept = y, weights, constants, design, self.cells
            y, weights, constants, design, self.cells = (a[is_seen] for a in kept)
        self.segments = Runs.of(np.maximum(self.counts, 1))
        self.by_series = cells = Runs.of(self.series.total(self.segments.sizes))
        y = np.nan_to_num(y - cells.spread(np.fmin.reduceat(y, cells.starts)))
        self.units, self.heaviest = (
            positive(cells.most(y)),
            positive(cells.most(weights)),
        )
        self.values = y / cells.spread(self.units)
        self.weights = weights / cells.spread(self.heaviest)
        self.design, self.constants = design, constants

    @cached_property
    def roots(self) -> Array:
        return np.sqrt(self.weights)

    def within_segments(self, targets: Array) -> Array:
        """Return the weighted residuals of some columns in each segment."""
        bounds = np.append(self.segments.starts, len(targets))
        rest = regress_segments(self.design, targets, self.weights, bounds)[1]
        return rest * self.roots[:, None]

    @cached_property
    def residuals(self) -> Array:
        return self.within_segments(self.values[:, None])[:, 0]

    @cached_property
    def noise(self) -> ResidualNoise:
        n_fitted = np.minimum(self.segments.sizes, self.design.shape[1])
        return measure(self.residuals, self.segments, self.series, n_fitted)

    def by_segment(self, by_problem: Any) -> Array:
        """Repeat each problem's value for all the segments of all its columns."""
        return self.series.spread(np.repeat(by_problem, self.n_columns))
