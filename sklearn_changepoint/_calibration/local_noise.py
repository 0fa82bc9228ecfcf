"""What neighbouring rows say of the noise, before any change is known."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._data.scales import (
    MEDIAN_DIFFERENCE,
    differences,
    positive,
    root_mean_square,
)
from .._data.signal import Signal, bounds_of
from .._kernels.moments.compiled import sorted_counts, sorted_medians
from .._utils.typing import Array

FEW_ROWS = 12  # in a series this short, two equal rows may be a segment
LOCAL_ROWS = 8192  # differences that fix a median to 2%
LOCAL_CELLS = 2**20  # in a wide table
# With this share of ties, the median difference no longer measures the noise.
MANY_TIES = 0.2
# Nor does it if this share of the differences exceeds so many standard deviations.
MANY_LEAPS, LEAP = 0.25, 7


class LocalNoise(NamedTuple):
    """Standard deviations of each column at weight 1; 0 for a constant column."""

    std: Array
    core: Array  # of the bulk of the values, whatever the rest do
    rounding: Array  # of the error of rounding to the values' grid

    def after(self, before: "LocalNoise") -> "LocalNoise":
        """Keep a unit for a column that is constant without its outliers."""
        return self._replace(rounding=np.maximum(self.rounding, 1e-6 * before.std))

    def with_floor(
        self, own: Array | None = None, least: float = 0.0
    ) -> tuple[Array, Array]:
        """Return the unit of each column, and in that unit its least variance.

        A cost may have its ``own`` estimate of the noise, and a ``least`` value for it.
        """
        unit = positive(np.maximum(self.std if own is None else own, self.rounding))
        return unit, np.maximum(np.maximum(self.rounding, least) / unit, 0.01) ** 2


def _is_noise_free(blocks: Sequence[Signal]) -> bool:
    """Tell whether all runs of equal values are too long to be rounded noise."""
    shortest = 3 if sum(block.n_rows for block in blocks) > FEW_ROWS else 2
    for block in blocks:
        column = block.values[~np.isnan(block.values)]
        runs = np.diff(bounds_of(np.flatnonzero(np.diff(column)) + 1, len(column)))
        if len(runs) > 1 and runs.min() < shortest:
            return False
    return True


def _tied_noise(blocks: Sequence[Signal], median: float) -> tuple[float, float, float]:
    """Estimate the noise of a column with many ties from its nonzero differences."""
    steps = np.abs(differences(blocks))
    moves = np.sort(steps[steps > 0])
    if not len(moves):
        return 0.0, 0.0, 0.0
    if _is_noise_free(blocks):
        tiny = max(moves[0], 1e-9 * moves[-1]) / 100
        return tiny, tiny, 0.0
    # The least move is no guide to the grid, as a change of level may have made it.
    rounding = moves[(len(moves) - 1) // 4] / np.sqrt(12)
    trimmed = np.minimum(moves, moves[int(0.9 * (len(moves) - 1))])
    share = len(moves) / np.count_nonzero(steps >= 0)
    std = root_mean_square(trimmed[:, None])[0] * np.sqrt(share / 2)
    return max(median, std, rounding), max(median, rounding), rounding


def local_noise(blocks: Sequence[Signal]) -> LocalNoise:
    """Measure the blocks that share a calibration."""
    n_rows = min(max(LOCAL_CELLS // blocks[0].n_columns, 1024), LOCAL_ROWS)
    steps = np.abs(differences(blocks, n_rows), order="F")
    ordered = np.sort(steps, axis=0)
    median = sorted_medians(ordered) / MEDIAN_DIFFERENCE
    noises = LocalNoise(median, median.copy(), np.zeros(len(median)))
    counts, n_ties, n_leaps = sorted_counts(ordered, LEAP * median)
    if len(tied := (n_ties > MANY_TIES * counts).nonzero()[0]):
        for j in tied.tolist():
            noise = _tied_noise([block.column(j) for block in blocks], median[j])
            noises.std[j], noises.core[j], noises.rounding[j] = noise
        n_leaps = sorted_counts(ordered, LEAP * positive(noises.std))[2]
    if len(leaping := (n_leaps > MANY_LEAPS * counts + 2).nonzero()[0]):
        noises.std[leaping] = root_mean_square(steps[:, leaping]) / np.sqrt(2)
    return noises
