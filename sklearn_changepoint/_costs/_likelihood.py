"""Minus twice the log-likelihood, for a changing variance and for counts."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import gammaln, xlogy

from .._noise import (
    bic_penalty,
    differences,
    log_rows,
    median_noise,
    noise_scale,
    positive,
    smallest_step,
)
from .._search import Search
from .._segmentation import Segmentation, bounds_of, signal_at
from .._signal import Signal, require_counts
from .._sums import EPSILON, Sums, products, require_resolution
from .._typing import Array
from ._base import Cost, moments_of


def total_weights(signal: Signal) -> Array:
    """Return the weight of each column's observed cells."""
    if signal.weights is None:
        return signal.column_counts
    return np.sum(signal.cell_weights, axis=0, where=~np.isnan(signal.values))


class MeanVariance(Cost):
    """n log(variance), with the variance held above a floor."""

    n_parameters = min_length = 2
    scale_power = 0

    @cached_property
    def units(self) -> Array:
        return positive(noise_scale([Signal.of(self.signal.values)], 1000))

    @cached_property
    def floor(self) -> Array:
        """The least variance, in ``self.units``.

        Values rounded to a grid have at least the variance of the rounding. A column
        with gaps of its own can have one value in a segment, and so no variance.
        """
        grid = np.minimum(smallest_step(self.signal) / self.units, 1e6)
        patchy = self.signal.column_counts < self.signal.n_observed
        return np.maximum(grid**2 / 12, np.where(patchy, 1e-2, 1e-8))

    def _search(self, min_length: int, sums: Sums, floor: Array) -> Search:
        return sums.search(
            "mean_variance",
            min_length,
            tolerance=16 * EPSILON * total_weights(self.signal).sum(),
            lead=4,
            parameters=np.column_stack([floor, 1 / floor]),
        )

    def search(
        self, min_length: int, scale: Array | None = None, penalty: float | None = None
    ) -> Search:
        weights = self.signal.weights
        resolution = self.floor.min() * (1 if weights is None else weights.mean())
        sums = products(self.signal, self.units)
        # At the floor, an error in the RSS reaches the cost undamped.
        tied = (self.signal.values[1:] == self.signal.values[:-1]).any()
        if not sums.error < resolution * (1e-7 if tied else 0.5):
            sums = products(self.signal, self.units, wide=True)
            require_resolution(sums, resolution)
        return self._search(min_length, sums, self.floor)

    def literal_search(self, min_length: int) -> Search:
        sums = products(self.signal, np.ones(self.signal.n_columns), wide=True)
        return self._search(min_length, sums, self.floor * self.units**2)

    def describe(self, changepoints: Array) -> Segmentation:
        bounds = bounds_of(changepoints, self.signal.n_rows)
        counts, weights, means, rss = moments_of(self.signal, bounds, self.units)
        variance = rss / positive(weights)
        held = np.maximum(variance, self.floor)
        terms = np.log(held) + 2 * np.log(self.units) + (variance / held - 1)
        return Segmentation.shared(
            bounds,
            np.sum(weights * terms),
            np.sqrt(rss.sum(axis=0) / positive(weights.sum(axis=0))) * self.units,
            n_observed=counts,
            mean=means,
            std=np.where(counts > 0, np.sqrt(held) * self.units, np.nan),
        )

    def log_likelihoods(self, costs: Array) -> Array:
        return (
            -(costs + total_weights(self.signal).sum() * np.log(2 * np.pi * np.e)) / 2
        )

    @classmethod
    def noise(cls, blocks: Sequence[Cost]) -> Array:
        # The cost has no units, but it grows with the weights.
        weights = [b.signal.weights for b in blocks if b.signal.weights is not None]
        size = 1.0
        if weights:
            joined = np.concatenate(weights)
            size = np.sqrt(np.average(joined, weights=joined))
        return np.full(blocks[0].signal.n_columns, size)

    @classmethod
    def bic(cls, blocks: Sequence[Cost]) -> float:
        # On two rows of noise each column gains twice what it does on many.
        signals = [block.signal for block in blocks]
        patchy = any(s.column_counts.min() < s.n_observed for s in signals)
        single = 4 * log_rows(signals)
        return single + (3 if patchy else 2) * (bic_penalty(signals, 2) - single)

    @classmethod
    def inflation(
        cls, blocks: Sequence[Cost], found: Sequence[Segmentation], noise: Array
    ) -> Array:
        standard = []
        for block, part in zip(blocks, found, strict=True):
            axis = block.signal.axis
            residuals = block.signal.values - signal_at(part.table, axis)
            spread = signal_at(part.table | {"mean": part.table["std"]}, axis)
            standard.append(Signal.of(residuals / spread))
        squares = sum(np.nansum(part.values**2, axis=0) for part in standard)
        steps = np.nansum(differences(standard) ** 2, axis=0) / 2
        return np.clip(2 * squares / positive(steps) - 1, 1, 30)


def count_sums(signal: Signal, scale: Array) -> tuple[Sums, float]:
    """Return running sums of counts, and the rounding error of a cost on them."""
    sums = products(signal, scale, centre=np.zeros(signal.n_columns))
    total, largest = sums.high[:, 1, -1].sum(), np.fmax.reduce(signal.values, None)
    error = 2 * EPSILON * total * (2 + np.log1p(np.nan_to_num(largest)))
    if not error < 0.01:
        raise ValueError(
            f"The counts sum to {total:.3g}, too much for an exact Poisson model. "
            "Such counts are nearly Gaussian: segment the mean of their square roots."
        )
    return sums, error


def log_factorials(signal: Signal) -> float:
    """Return the weighted sum of log y!."""
    return float(np.nansum(signal.cell_weights * gammaln(signal.values + 1)))


class Poisson(Cost):
    """2 (S - S log(S / n)), for a segment whose counts sum to S."""

    scale_power = 1

    def __init__(self, signal: Signal) -> None:
        require_counts(signal)
        super().__init__(signal)

    def search(
        self, min_length: int, scale: Array | None = None, penalty: float | None = None
    ) -> Search:
        ones = np.ones(self.signal.n_columns)
        sums, error = count_sums(self.signal, ones if scale is None else scale)
        return sums.search("poisson", min_length, tolerance=error)

    def describe(self, changepoints: Array) -> Segmentation:
        bounds = bounds_of(changepoints, self.signal.n_rows)
        ones = np.ones(self.signal.n_columns)
        counts, weights, means, rss = moments_of(self.signal, bounds, ones)
        rates = np.nan_to_num(means)
        pearson = np.sum(rss / positive(rates), axis=0) / positive(counts.sum(axis=0))
        return Segmentation.shared(
            bounds,
            2 * np.sum(weights * (rates - xlogy(rates, rates))),
            np.sqrt(pearson),
            n_observed=counts,
            mean=means,
        )

    def log_likelihoods(self, costs: Array) -> Array:
        return -costs / 2 - log_factorials(self.signal)

    @classmethod
    def noise(cls, blocks: Sequence[Cost]) -> Array:
        # Anscombe's transform gives Poisson counts unit variance.
        roots = [
            b.signal.with_values(2 * np.sqrt(b.signal.values + 0.375)) for b in blocks
        ]
        weight = np.sqrt(
            np.mean([np.mean(b.signal.cell_weights[:, 0]) for b in blocks])
        )
        return np.maximum(median_noise(differences(roots, 50_000)), weight)
