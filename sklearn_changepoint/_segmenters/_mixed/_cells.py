"""The cells of a cohort as a grid of series by rows, in units of about the noise."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._data.scales import centres, noise_scale, positive, root_mean_square
from ..._data.signal import Signal
from ..._data.units import Units
from ..._search.segmentation import NO_CHANGE
from ..._utils.memory import require_memory
from ..._utils.typing import Array


@dataclass
class Structure:
    """Which mixed model to fit."""

    random_effect: str | None
    groups: Array  # of each series, or of each effect of a design; numbered from 0
    n_groups: int
    noise: str
    pooled: bool
    cost: str
    correlation: Any = None  # of the effects of a design


class Cells:
    """``y`` is centred and 0 in the gaps, which ``weigh`` keeps out of every sum."""

    def __init__(self, signal: Signal, structure: Structure) -> None:
        self.signal, self.structure = signal, structure
        n, p = signal.values.shape
        self.counts = signal.column_counts
        self.size = int(signal.column_counts.sum())
        require_memory(
            (56.0 + 40 * signal.n_covariates) * n * p,
            f"The mixed model of {n * p:,} values",
            "Work chromosome by chromosome with BlockwiseSegmenter.",
        )
        # Within, a typical row has weight 1. Noise is reported at the user's weight 1.
        typical = Units.of(signal).weight
        noise = noise_scale([signal], 2000)
        self.weights = (
            None if signal.weights is None else signal.weights[:, 0] / typical
        )
        self.noise_unit = float(positive(root_mean_square(noise[:, None]))[0])
        self.unit = self.noise_unit / np.sqrt(typical)
        self.centre = centres(signal.values)
        if structure.pooled:
            self.centre[:] = np.median(self.centre[self.counts > 0])
        self.y = np.subtract(signal.values.T, self.centre[:, None], order="C")
        self.y /= self.unit
        gaps = np.flatnonzero(np.isnan(self.y)) if signal.has_gaps else NO_CHANGE
        self.gaps = np.divmod(gaps, n)
        self.y[self.gaps] = 0

        x = np.empty((n, 1, 0)) if signal.covariates is None else signal.covariates
        seen = (
            signal.observed(x[:, 0]) if x.shape[1] == 1 else x[~np.isnan(signal.values)]
        )
        self.x_centre = centres(seen)
        self.x_unit = positive(root_mean_square(seen - self.x_centre))
        self.x = ((x - self.x_centre) / self.x_unit).T  # (covariate, 1 or series, row)

        positions = signal.axis.locate()
        self.elapsed = signal.axis.elapsed()
        # The slope model's lines meet at position 0, or at the first of the times.
        self.time = self.elapsed if positions.dtype.kind in "mM" else positions * 1.0

    @cached_property
    def row_weights(self) -> Array:
        return np.ones(self.signal.n_rows) if self.weights is None else self.weights

    @cached_property
    def log_weights(self) -> float:
        """The sum over the cells, which the likelihood has as a constant."""
        logs = np.log(positive(self.row_weights))
        return float(len(self.y) * logs.sum() - logs[self.gaps[1]].sum())

    def weigh(self, values: Any, precision: Array | None = None) -> Array:
        """Return a new grid times the weights, and the series' precision if given."""
        factor = 1.0 if precision is None else precision[:, None]
        grid = np.multiply(values, factor, out=np.empty(self.y.shape))
        if self.weights is not None:
            grid *= self.weights
        grid[self.gaps] = 0
        return grid

    def weigh_in_place(self, grid: Array, precision: Array) -> Array:
        """As ``weigh``, but with equal weights the grid itself, and no copy."""
        if self.weights is not None or np.any(precision != 1):
            return self.weigh(grid, precision)
        grid[self.gaps] = 0
        return grid

    def as_signal(self, grid: Array) -> Signal:
        """Wrap a grid, whose gaps this marks in place."""
        grid[self.gaps] = np.nan
        weights = None if self.weights is None else self.weights[:, None]
        source = self.signal
        return Signal(grid.T, source.axis, source.names, source.has_gaps, weights)
