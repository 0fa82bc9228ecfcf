"""What the estimators need from a cost."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from .._kernels.moments import segment_moments
from .._noise import bic_penalty, positive, root_mean_square, spread_rows
from .._search import Search
from .._segmentation import Complexity, Segmentation
from .._signal import Signal
from .._typing import Array

NEGLIGIBLE_INFLATION = 1.1  # of the variance: not worth another search


def moments_of(signal: Signal, bounds: Array, scale: Array) -> Array:
    """Return counts, weights, means and RSS / scale ** 2: (segment, column) each."""
    return segment_moments(signal.values, signal.cell_weights, bounds, scale)


def safe_scale(signal: Signal) -> Array:
    """Return units in which each column's squares neither overflow nor vanish."""
    sample = np.abs(signal.values[spread_rows(signal.n_rows, 64)])
    size = np.fmax.reduce(sample, axis=0, initial=0.0)
    if not np.all((size > 1e-100) & (size < 1e100)):
        size = np.fmax.reduce(np.abs(signal.values), axis=0, initial=0.0)
    return np.where((size > 1e-100) & (size < 1e100), 1.0, positive(size))


class Cost(ABC):
    """A segment cost, bound to one signal."""

    n_parameters = 1  # that change, per column
    min_length = 1
    # The cost of X / s is that of X divided by s ** scale_power, up to a constant.
    scale_power = 2

    def __init__(self, signal: Signal) -> None:
        self.signal = signal

    @abstractmethod
    def search(
        self, min_length: int, scale: Array | None = None, penalty: float | None = None
    ) -> Search:
        """Return the search on the signal, divided by ``scale`` if there is one.

        ``penalty`` says how fine a difference in cost must be resolved.
        """

    def literal_search(self, min_length: int) -> Search:
        """Return a search whose kernel gives the cost itself, constants included."""
        return self.search(min_length)

    @abstractmethod
    def describe(self, changepoints: Array) -> Segmentation:
        """Fit each segment and recompute the cost, in two passes."""

    def path_costs(self, path: Sequence[Array]) -> Array:
        """Return the cost of each of several segmentations."""
        return np.array([self.describe(changepoints).cost for changepoints in path])

    @abstractmethod
    def log_likelihoods(self, costs: Array) -> Array:
        """Convert costs, adding all constants."""

    @classmethod
    @abstractmethod
    def noise(cls, blocks: Sequence["Cost"]) -> Array:
        """Return each column's noise deviation, judged from nearby rows."""

    @classmethod
    def bic(cls, blocks: Sequence["Cost"]) -> float:
        """Return the penalty per change for unit noise."""
        n_parameters = max(block.n_parameters for block in blocks)
        return bic_penalty([block.signal for block in blocks], n_parameters)

    @classmethod
    def complexity(cls, blocks: Sequence["Cost"]) -> Complexity:
        """Describe the model to a selection rule."""
        n_parameters = max(block.n_parameters for block in blocks)
        return Complexity(n_parameters * blocks[0].signal.n_columns, 0, cls.bic(blocks))

    @classmethod
    def short_run(cls, blocks: Sequence["Cost"], noise: Array) -> Array:
        """Return a second opinion on the noise variance, over ``noise ** 2``."""
        return np.ones(len(noise))

    @classmethod
    def inflation(
        cls, blocks: Sequence["Cost"], found: Sequence[Segmentation], noise: Array
    ) -> Array:
        """Return the long-run variance of the residuals over ``noise ** 2``.

        Residuals that exceed the differences are read as an AR(1) process.
        """
        counts = np.array([block.signal.column_counts for block in blocks])
        # Both allowances for a short series fade as columns average the error out:
        # for the noise that a searched-for change absorbs, and for a high median.
        share = 1 / len(noise)
        spent = sum(
            part.n_segments * (block.n_parameters + 3 * share) - 3 * share
            for block, part in zip(blocks, found, strict=True)
        )

        def variance(parts: Sequence[Segmentation]) -> Array:
            scales = np.array([part.residual_scale for part in parts]) / noise
            total = root_mean_square(scales * np.sqrt(counts)) * np.sqrt(len(parts))
            return np.minimum(total, 1e60) ** 2

        n_cells = counts.sum(axis=0)
        ratio = variance(found) / np.maximum(n_cells - spent, n_cells / 2 + 0.5)
        excess = ratio / cls.short_run(blocks, noise) ** share
        inflation = ratio * np.maximum(1, 2 * excess - 1)
        if inflation.max() > NEGLIGIBLE_INFLATION:
            whole = [block.describe(np.empty(0, np.intp)) for block in blocks]
            inflation = np.minimum(inflation, 8 * variance(whole) / positive(n_cells))
        return inflation
