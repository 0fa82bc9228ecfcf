"""Changes in the mean and the covariance."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._data.scales import Spectrum, centres, positive
from .._data.signal import Signal, bounds_of
from .._data.units import Units
from .._search.search import Search
from .._search.segmentation import Segmentation, by_series
from .._search.sums import EPSILON, MAX_REGRESSORS, products, require_resolution
from .._utils.regression import regress_segments
from .._utils.typing import Array
from ._bound import BoundCost, Response
from ._cost import Cost
from ._embedded import require_complete_rows
from ._incomplete import complete_rows
from ._mean_variance import BoundMeanVariance, MeanVariance, total_weights
from ._penalties import log_rows
from ._tags import CostTags


class BoundCovariance(BoundCost):
    """The Gaussian deviance, with a covariance matrix for each segment."""

    tags = CostTags(
        "covariance", model_kind="correlation", scale_power=0, needs_complete_rows=True
    )

    def response(self) -> Response:
        return Response(self.searched, fits_variance=True)

    @cached_property
    def searched(self) -> Signal:
        return complete_rows(self.signal)

    def prepare(self) -> None:
        p = self.searched.n_columns
        self.n_parameters = (p + 4) // 2
        self.min_segment_length = 2 * p
        self.separate = MeanVariance()._bind(self.searched.compact())
        self.used = np.flatnonzero(self.signal.column_counts)

    def _search(self, units: Array) -> Search:
        require_complete_rows(self)
        rows, separate = self.searched, self.separate
        scaled = np.nan_to_num(rows.values - centres(rows.values))[:, :-1] / units[:-1]
        design = np.column_stack([np.ones(rows.n_rows), scaled])
        last = rows.column(rows.n_columns - 1)
        sums = products(last, units[-1:], wide=True, design=design)
        floor = separate.floor * (separate.units / units) ** 2
        spread = 4 * EPSILON**2 * sums.high[0, :, -1].max()
        whole = replace(sums, signal=rows, centre=centres(rows.values), error=spread)
        require_resolution(whole, floor.min() * Units.of(rows).weight)
        return sums.search(
            "covariance",
            self.min_segment_length,
            tolerance=64 * EPSILON * total_weights(rows).sum(),
            anchor_gap=3 * rows.n_columns + 1,  # fewer rows make a loose bound
            parameters=np.column_stack([floor, 1 / floor]),
        )

    def search(
        self, scale: Array | None = None, penalty: float | None = None
    ) -> Search:
        return self._search(self.separate.units)

    @cached_property
    def literal_search(self) -> Search:
        return self._search(np.ones(self.searched.n_columns))

    def _chain(self, bounds: Array) -> tuple[Array, Array, Array, Array]:
        """Regress each column on those before it, in the units of the noise.

        Returns the segments' weights, the residuals, their variances by (segment,
        column), and the coefficients by (segment, column, 1 + earlier column).
        """
        rows, units = self.searched, self.separate.units
        weights = rows.cell_weights[:, 0] * ~np.isnan(rows.values[:, 0])
        residuals = np.nan_to_num(rows.values - centres(rows.values)) / units
        design = np.column_stack([np.ones(rows.n_rows), residuals])
        p = rows.n_columns
        coefficients = np.zeros((len(bounds) - 1, p, p + 1))
        for j in range(p):
            slopes, rest = regress_segments(
                design[:, : j + 1], design[:, j + 1, None], weights, bounds
            )
            coefficients[:, j, : j + 1], residuals[:, j] = slopes[:, :, 0], rest[:, 0]
        masses = np.add.reduceat(weights, bounds[:-1])[:, None]
        rss = np.add.reduceat(weights[:, None] * residuals**2, bounds[:-1])
        return masses, residuals, rss / positive(masses), coefficients

    def _widen(self, values: Array, fill: float) -> Array:
        """Give the empty columns their places along the second axis."""
        wide = np.full((len(values), self.signal.n_columns, *values.shape[2:]), fill)
        wide[:, self.used] = values[:, : len(self.used)]
        return wide

    def describe(self, changepoints: Array) -> Segmentation:
        bounds = bounds_of(changepoints, self.signal.n_rows)
        units = self.separate.units
        masses, _, variance, coefficients = self._chain(bounds)
        held = np.maximum(variance, self.separate.floor)
        terms = np.log(held) + 2 * np.log(units) + (variance / held - 1)
        # What each column is expected to follow of the others' distances from the mean.
        links = coefficients[:, :, 1:] * (units[:, None] / units)
        links = self._widen(self._widen(links, 0.0).swapaxes(1, 2), 0.0).swapaxes(1, 2)
        given = self._widen(np.where(masses > 0, np.sqrt(held) * units, np.nan), np.nan)
        result = MeanVariance()._bind(self.signal).describe(changepoints)
        added = {"links": by_series(links), "conditional_std": by_series(given)}
        cost = float(np.sum(masses * terms))
        return replace(result, for_scoring=added, cost=cost, scored_by=self.tags.name)

    def log_likelihoods(self, costs: Array) -> Array:
        constant = total_weights(self.searched).sum() * (np.log(2 * np.pi) + 1)
        return -(costs + constant) / 2

    @classmethod
    def noise(cls, blocks: Sequence[Any]) -> Array:
        return BoundMeanVariance.noise(blocks)

    @classmethod
    def spectrum(cls, blocks: Sequence[Any]) -> Spectrum:
        p = max(block.searched.n_columns for block in blocks)
        return Spectrum(p, p, 1.0)  # the cost has whitened the columns

    @classmethod
    def bic(cls, blocks: Sequence[Any]) -> float:
        # On its fewest rows, noise gains about twice what it does on many.
        log_n = log_rows([block.signal for block in blocks])
        many = cls.spectrum(blocks).tail(log_n, blocks[0].n_parameters)
        return float(4 * log_n + 2 * (many - Spectrum().tail(log_n, 2)))


class Covariance(Cost):
    """Changes in the columns' means, variances and correlations: ``"covariance"``.

    The cost is n log det of the covariance of a segment's n rows. Each column's
    variance, given the columns before it, has the floor of ``"meanvar"``. By default
    segments have twice as many rows as there are columns, of which there may be 31. A
    row that lacks a column's value is skipped, or filled if its gap is long.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_changepoint import DPSegmenter
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> X = np.c_[x, np.repeat([1, -1], 100) * x + 0.1 * noise]
    >>> DPSegmenter(cost="covariance").fit(X).changepoints_
    array([100])
    """

    _on_data = BoundCovariance
    _score_kind = "joint normal density"

    def _check(self, signal: Signal) -> None:
        if signal.n_columns > MAX_REGRESSORS:
            raise ValueError(
                f'cost="covariance" takes up to {MAX_REGRESSORS} columns, not '
                f'{signal.n_columns}. Use their principal components, or cost="kernel".'
            )

    def log_density(self, X: Array, estimates: Mapping[str, Array]) -> Array:
        errors = X - estimates["mean"]
        links = estimates["links"]
        std = estimates["conditional_std"]
        followed = np.sum(links * errors[:, None], axis=2, where=links != 0)
        return -0.5 * (((errors - followed) / std) ** 2 + np.log(2 * np.pi)) - np.log(
            std
        )
