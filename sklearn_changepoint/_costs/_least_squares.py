"""Residual sums of squares about a mean, a line or a regression."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import gammaincinv

from .._noise import (
    bic_penalty,
    column_medians,
    differences,
    median_noise,
    noise_scale,
    positive,
    root_mean_square,
    smallest_step,
    spread_rows,
)
from .._positions import distance
from .._regression import independent_columns, regress_segments
from .._search import Search
from .._segmentation import Complexity, Segmentation, bounds_of
from .._signal import Signal
from .._sums import (
    EPSILON,
    Sums,
    centres,
    float64_suffices,
    observed,
    plain_totals,
    precise_products,
    products,
    require_resolution,
)
from .._typing import Array
from ._base import Cost, moments_of, safe_scale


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


class Mean(Cost):
    """The residual sum of squares about each segment's mean."""

    @cached_property
    def units(self) -> Array:
        return safe_scale(self.signal)

    def design(self) -> Array:
        """Return the regressors whose coefficients change."""
        return np.ones((self.signal.n_rows, 1))

    def sums(self, scale: Array, resolution: float) -> Sums:
        signal = self.signal
        if signal.weights is None and signal.column_counts.min() == signal.n_observed:
            sums = plain_totals(signal, scale)
            if float64_suffices(sums.error, resolution, signal.n_observed):
                return sums
        return precise_products(signal, scale, resolution)

    def search(
        self, min_length: int, scale: Array | None = None, penalty: float | None = None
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
        sums = self.sums(scale, resolution)
        require_resolution(sums, min(max(required, 1e-6), 1e250))
        kind = "single_mean" if self.signal.n_columns == 1 else "mean"
        search = sums.search(kind if sums.high.shape[1] == 1 else "squares", min_length)
        search.unit = unit
        return search

    def literal_search(self, min_length: int) -> Search:
        ones = np.ones(self.signal.n_columns)
        sums = products(self.signal, ones, wide=True, design=self.design())
        return sums.search("squares", min_length)

    def segmentation(self, bounds: Array, rss: Array, **columns: Array) -> Segmentation:
        """Assemble a result from each column's RSS, in ``self.units``."""
        with np.errstate(over="ignore"):
            cost = np.sum(rss * self.units * self.units)
        counts = columns["n_observed"].sum(axis=0)
        residual_scale = np.sqrt(rss / positive(counts)) * self.units
        return Segmentation.shared(bounds, cost, residual_scale, **columns)

    def describe(self, changepoints: Array) -> Segmentation:
        bounds = bounds_of(changepoints, self.signal.n_rows)
        counts, _, means, rss = moments_of(self.signal, bounds, self.units)
        return self.segmentation(bounds, rss.sum(axis=0), n_observed=counts, mean=means)

    def pieces(self, changepoints: Array) -> tuple[Signal, float]:
        """Return one weighted row per segment, and the RSS that this leaves out.

        Merging these rows costs what merging the segments would.
        """
        bounds = bounds_of(changepoints, self.signal.n_rows)
        _, weights, means, rss = moments_of(self.signal, bounds, self.units)
        with np.errstate(over="ignore"):
            return Signal.of(means, weights), np.sum(rss * self.units * self.units)

    def path_costs(self, path: Sequence[Array]) -> Array:
        if type(self) is not Mean:
            return super().path_costs(path)
        # One pass over the rows serves the whole path.
        cuts = np.unique(np.concatenate(path))
        pieces, rest = self.pieces(cuts)
        merged = Mean(pieces)
        return rest + np.array(
            [merged.describe(np.searchsorted(cuts, own) + 1).cost for own in path]
        )

    def log_likelihoods(self, costs: Array) -> Array:
        return gaussian_log_likelihoods(self.signal, costs)

    @classmethod
    def noise(cls, blocks: Sequence[Cost]) -> Array:
        return noise_scale([block.signal for block in blocks])

    @classmethod
    def complexity(cls, blocks: Sequence[Cost]) -> Complexity:
        signals, noise = [block.signal for block in blocks], cls.noise(blocks)
        n_parameters = max(block.n_parameters for block in blocks)
        common = positive(root_mean_square(noise[:, None]))
        price = bic_penalty(signals, n_parameters, noise / common)
        return Complexity(n_parameters * len(noise), 1, price, float(common[0]))

    @classmethod
    def short_run(cls, blocks: Sequence[Cost], noise: Array) -> Array:
        # On short series a median that came out high would hide the correlation.
        signals = [block.signal for block in blocks]
        if cls is not Mean or sum(signal.n_rows for signal in signals) > 5000:
            return super().short_run(blocks, noise)
        steps = np.clip(differences(signals) / (np.sqrt(2) * noise), -3, 3)
        return np.clip(root_mean_square(steps) ** 2, 0.5, 1)


class Regression(Mean):
    """The residual sum of squares about each segment's regression on covariates."""

    def __init__(self, signal: Signal) -> None:
        super().__init__(signal)
        regressors = self.regressors()
        seen = observed(signal, regressors)
        self.origin = centres(seen) if len(seen) else np.zeros(seen.shape[1])
        self.spread = positive(root_mean_square(seen - self.origin))
        design = np.column_stack(
            [np.ones(signal.n_rows), (regressors - self.origin) / self.spread]
        )
        # A repeated covariate must add nothing to the penalty or the least length.
        self.kept = np.union1d(0, independent_columns(observed(signal, design)))
        self._design = design[:, self.kept]
        self.n_parameters = self.min_length = len(self.kept)

    def regressors(self) -> Array:
        covariates = self.signal.covariates
        if covariates is None or covariates.shape[1] != 1:
            raise ValueError(
                "cost='regression' needs covariates of shape (n_samples, q). Pass "
                "them as fit(X, covariates=...), and again to predict and transform."
            )
        return covariates[:, 0]

    def design(self) -> Array:
        return self._design

    def sums(self, scale: Array, resolution: float) -> Sums:
        # Products of regressors cancel in float64 on any short, distant segment.
        return products(self.signal, scale, wide=True, design=self.design())

    def regress(
        self, column: int, rows: Array | slice, bounds: Array
    ) -> tuple[Array, Array]:
        """Return one column's coefficients, and its weighted residuals in its units."""
        values = self.signal.values[rows, column, None]
        centre, unit = centres(values), self.units[column]
        weights = self.signal.cell_weights[rows, column] * ~np.isnan(values[:, 0])
        coefficients, residuals = regress_segments(
            self.design()[rows],
            np.nan_to_num((values - centre) / unit),
            weights,
            bounds,
        )
        coefficients = coefficients[:, :, 0] * unit
        coefficients[:, 0] += centre
        return coefficients, residuals[:, 0] * np.sqrt(weights)

    def describe(self, changepoints: Array) -> Segmentation:
        signal = self.signal
        bounds = bounds_of(changepoints, signal.n_rows)
        counts, _, means, _ = moments_of(signal, bounds, self.units)
        coefficients = np.zeros((*means.shape, 1 + len(self.origin)))
        rss = np.empty(signal.n_columns)
        for j in range(signal.n_columns):
            found, residuals = self.regress(j, slice(None), bounds)
            coefficients[:, j, self.kept], rss[j] = found, residuals @ residuals
        coefficients[counts == 0] = np.nan
        columns = self.columns(
            bounds, coefficients[..., 0], coefficients[..., 1:] / self.spread
        )
        return self.segmentation(bounds, rss, n_observed=counts, mean=means, **columns)

    def columns(self, bounds: Array, level: Array, slopes: Array) -> dict[str, Array]:
        """Name the coefficients; ``level`` is the value at ``self.origin``."""
        named = {f"coef_{k}": slopes[..., k] for k in range(slopes.shape[2])}
        return {"intercept": level - slopes @ self.origin} | named

    def window_deviations(self, column: int) -> Array:
        """Return the noise deviation that each of many short windows implies."""
        seen = np.flatnonzero(~np.isnan(self.signal.values[:, column]))
        width = min(self.n_parameters + 3, len(seen))
        if width <= self.n_parameters:
            return np.empty(0)
        starts = spread_rows(len(seen) - width + 1, 4000)
        rows = seen[starts[:, None] + np.arange(width)]
        bounds = np.arange(0, rows.size + 1, width)
        residuals = self.regress(column, rows.ravel(), bounds)[1].reshape(rows.shape)
        norms = np.linalg.norm(residuals, axis=1) * self.units[column]
        weighted = np.abs(self.signal.values[seen, column]) * np.sqrt(
            self.signal.cell_weights[seen, column]
        )
        norms[norms < 16 * EPSILON * np.median(weighted)] = 0  # an exact fit, rounded
        return norms / np.sqrt(2 * gammaincinv((width - self.n_parameters) / 2, 0.5))

    @classmethod
    def noise(cls, blocks: Sequence[Cost]) -> Array:
        # Differences would count the slopes as noise.
        noise = np.empty(blocks[0].signal.n_columns)
        for j in range(len(noise)):
            found = np.concatenate(
                [b.window_deviations(j) for b in blocks if isinstance(b, Regression)]
            )[:, None]
            noise[j] = column_medians(found)[0] or root_mean_square(found)[0]
            if noise[j] == 0:
                size = max(
                    np.fmax.reduce(np.abs(b.signal.values[:, j])) for b in blocks
                )
                noise[j] = 1e-9 * np.nan_to_num(size)
        return noise


class Trend(Regression):
    """The residual sum of squares about each segment's line over the positions."""

    def regressors(self) -> Array:
        positions = self.signal.axis.locate()
        return distance(positions, positions[0])[:, None]

    def columns(self, bounds: Array, level: Array, slopes: Array) -> dict[str, Array]:
        run = self.regressors()[bounds[:-1]] - self.origin
        return {"slope": slopes[..., 0], "first_value": level + slopes[..., 0] * run}
