"""Typical values, and the size of the noise as neighbouring rows show it."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigvalsh

from .._kernels.moments.compiled import (
    largest_size,
    merge_moments,
    segment_moments,
    sorted_medians,
)
from .._utils.tasks import CELLS_PER_THREAD, in_parts
from .._utils.typing import Array
from .signal import Signal

# The median of |y[i + 1] - y[i]| for unit Gaussian noise.
MEDIAN_DIFFERENCE = 0.9538725524089398
CELLS_PER_PIECE = 2**19  # of a long segment, whose moments are found apart


@lru_cache(maxsize=8)
def _jittered(limit: int) -> Array:
    steps = np.arange(limit)
    # Multiples of the golden ratio are the least periodic of sequences.
    return steps + steps * 0.6180339887498949 % 1


def spread_rows(n_rows: int, limit: int) -> Array:
    """Return at most ``limit`` rows, evenly spread but with no period to alias."""
    if n_rows <= limit:
        return np.arange(n_rows)
    return (_jittered(limit) * (n_rows / limit)).astype(np.intp)


def column_medians(values: Array) -> Array:
    """Return medians that skip NaN; 0 for an empty column."""
    return sorted_medians(np.sort(values, axis=0))


def _differences(signal: Signal, limit: int) -> Array:
    values = signal.values
    if signal.weights is None and not signal.has_gaps and signal.n_rows <= limit:
        return values[1:] - values[:-1]
    weights = signal.cell_weights
    rows = spread_rows(max(signal.n_rows - 1, 0), limit) + 1
    steps = values[rows]
    is_seen = ~np.isnan(steps) if signal.has_gaps else None
    steps -= values[rows - 1]
    behind = weights[rows - 1] if signal.weights is not None else None
    # An observed cell after a gap is paired with the last observed one above it.
    lost = np.zeros((0, 0)) if is_seen is None else np.isnan(steps) & is_seen
    for j in np.flatnonzero(lost.any(axis=0)):
        seen = np.flatnonzero(~np.isnan(values[:, j]))
        at = np.flatnonzero(lost[:, j])
        at = at[rows[at] > seen[0]]
        above = seen[np.searchsorted(seen, rows[at]) - 1]
        steps[at, j] = values[rows[at], j] - values[above, j]
        if behind is not None:
            behind[at, j] = weights[above, j]
    if behind is not None:
        with np.errstate(divide="ignore"):
            steps = steps * np.sqrt(2 / (1 / weights[rows] + 1 / behind))
    return steps


def differences(blocks: Sequence[Signal], limit: int | None = None) -> Array:
    """Return first differences within blocks, at weight 1; about ``limit`` rows."""
    n_rows = sum(block.n_rows for block in blocks)
    share = 1.0
    if limit is not None and n_rows > limit:
        fewest = np.min(sum(block.column_counts for block in blocks))
        share = min(1.0, limit / max(fewest, 1))
    parts = [_differences(block, int(share * block.n_rows) + 1) for block in blocks]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def median_noise(steps: Array) -> Array:
    """Return the noise standard deviation that the median difference implies."""
    sizes = np.abs(steps, order="F")
    sizes.sort(axis=0)
    return sorted_medians(sizes) / MEDIAN_DIFFERENCE


def root_mean_square(values: Array) -> Array:
    """Return the root mean square of each column, skipping NaN."""
    is_seen = ~np.isnan(values)
    largest = np.fmax.reduce(np.abs(values), axis=0, initial=0.0)
    shrunk = np.where(is_seen, values, 0.0) / positive(largest)  # against overflow
    counts = np.maximum(is_seen.sum(axis=0), 1)
    return largest * np.sqrt((shrunk**2).sum(axis=0) / counts)


def positive(scale: Any) -> Array:
    """Replace the scale of a column that has none, so that it can divide."""
    return np.where(scale > 1e-307, scale, 1.0)


def noise_scale(blocks: Sequence[Signal], limit: int = 50_000) -> Array:
    """Return each column's noise standard deviation; 0 for a constant column."""
    scale = median_noise(differences(blocks, limit))
    if len(tied := np.flatnonzero(scale == 0)):
        steps = differences([block.take(columns=tied) for block in blocks])
        scale[tied] = root_mean_square(steps) / np.sqrt(2)
    return scale


def neighbour_noise(blocks: Sequence[Signal], limit: int = 4000) -> Array:
    """Return the noise from the mean squared difference, for values without tails."""
    return root_mean_square(differences(blocks, limit)) / np.sqrt(2)


def smallest_step(signal: Signal) -> Array:
    """Return each column's least non-zero difference; 0 for a constant column."""
    steps = np.abs(differences([Signal.of(signal.values)]))
    least = np.min(steps, axis=0, where=steps > 0, initial=np.inf)
    return np.where(np.isfinite(least), least, 0.0)


_few_rows = lru_cache(maxsize=8)(spread_rows)


def centres(values: Array, n_sampled: int = 255) -> Array:
    """Return a typical value of each column, which is exact for a constant."""
    centre = column_medians(values[_few_rows(len(values), n_sampled)])
    for j in (centre == 0).nonzero()[0].tolist():
        # The sample may have missed every value of a sparse column.
        if np.isnan(values[0, j]):
            centre[j] = column_medians(values[:, j, None])[0]
    return centre


def moments_of(signal: Signal, bounds: Array, scale: Array) -> Array:
    """Return counts, weights, means and RSS / scale ** 2: (segment, column) each."""
    values = signal.values
    is_plain = signal.weights is None and not signal.has_gaps
    weights = None if is_plain else signal.cell_weights
    if values.size < 2 * CELLS_PER_THREAD:
        return segment_moments(values, weights, bounds, scale)

    # Threads share equal pieces. One thread cuts the same, to get the same rounding.
    n_rows = max(CELLS_PER_PIECE // signal.n_columns, 1024)
    extra = np.arange(bounds[0] + n_rows, bounds[-1], n_rows)
    cuts = np.sort(np.concatenate([bounds, extra]))

    def of_pieces(part: slice) -> Array:
        return segment_moments(values, weights, cuts[part.start : part.stop + 1], scale)

    pieces = np.concatenate(in_parts(of_pieces, len(cuts) - 1, values.size), axis=1)
    firsts = np.arange(len(bounds)) + extra.searchsorted(bounds)
    return merge_moments(pieces, firsts, scale) if len(extra) else pieces


def safe_scale(signal: Signal) -> Array:
    """Return units in which each column's squares neither overflow nor vanish."""
    is_short = signal.n_columns == 1 and signal.n_rows < 4000
    if is_short and 1e-100 < largest_size(signal.values)[0] < 1e100:
        return np.ones(1)  # the same, in fewer steps
    sample = np.abs(signal.values[spread_rows(signal.n_rows, 64)])
    size = np.fmax.reduce(sample, axis=0, initial=0.0)
    if not np.all((size > 1e-100) & (size < 1e100)):
        size = np.fmax.reduce(np.abs(signal.values), axis=0, initial=0.0)
    return np.where((size > 1e-100) & (size < 1e100), 1.0, positive(size))


class Spectrum(NamedTuple):
    """The eigenvalues of the correlation of the columns' noise.

    What noise gains from a change is a sum of chi-squares with these weights, whose
    tail is bounded as in Laurent and Massart (2000).
    """

    total: float = 1.0
    squares: float = 1.0
    largest: float = 1.0

    def tail(self, x: Any, n_parameters: int) -> Any:
        """Return a gain that is exceeded with probability at most exp(-x)."""
        spread = 2 * np.sqrt(x * n_parameters * self.squares)
        return n_parameters * self.total + spread + 2 * x * self.largest


def _without_chance(measured: Spectrum, steps: Array) -> Spectrum:
    """Take out the correlation that independent columns would show in so few rows."""
    variances = np.einsum("ij,ij->j", steps, steps)
    own = variances @ variances
    # Differences overlap, so that they are worth fewer independent rows.
    overlap = np.einsum("ij,ij", steps[1:], steps[:-1]) / variances.sum()
    chance = (1 + 2 * overlap**2) * (variances.sum() ** 2 - own) / len(steps)
    shared = max(measured.squares - own - chance, 0)
    largest = min(measured.largest, variances.max() + np.sqrt(shared))
    return Spectrum(measured.total, own + shared, largest)


def spectrum(
    blocks: Sequence[Signal], relative: Array | None = None, corrects_bias: bool = False
) -> Spectrum:
    """Estimate the spectrum, for columns whose noise has the ``relative`` sizes."""
    if blocks[0].n_columns == 1:
        return Spectrum()
    steps = differences([block.compact() for block in blocks], 4000)
    steps[np.isnan(steps)] = 0
    size = np.maximum(steps.max(axis=0, initial=0.0), -steps.min(axis=0, initial=0.0))
    if not size.all():
        steps = steps[:, size > 0]
    steps /= size[size > 0]
    # A sample of rows can miss every step of a column that seldom moves.
    n_unseen = np.count_nonzero(noise_scale(blocks, 100)[size == 0])
    if not steps.shape[1]:
        return Spectrum()
    limit = 3 * np.sqrt(2) * positive(median_noise(steps))
    np.clip(steps, -limit, limit, out=steps)
    steps /= np.minimum(limit, 1)  # so that their squares do not vanish
    steps /= np.sqrt(np.einsum("ij,ij->j", steps, steps))
    if relative is not None:
        steps *= relative[size > 0]
    gram = steps.T @ steps if len(steps) > steps.shape[1] else steps @ steps.T
    largest = eigvalsh(gram, subset_by_index=[len(gram) - 1] * 2)[0]
    measured = Spectrum(np.trace(gram) + n_unseen, np.sum(gram**2) + n_unseen, largest)
    return _without_chance(measured, steps) if corrects_bias else measured


def _filled(values: Array) -> Array:
    """Replace each NaN with the last value above it."""
    rows = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    return np.take_along_axis(values, np.maximum.accumulate(rows), axis=0)


def keep_ties(values: Array, rounding: Array, has_gaps: bool) -> Array:
    """Make equal the neighbours that differ only by the rounding of a subtraction.

    That rounding would otherwise pass for the noise of values that have none.
    """
    filled = _filled(values) if has_gaps else values
    is_tied = np.abs(np.diff(filled, axis=0, prepend=np.nan)) <= rounding
    is_tied &= ~np.isnan(values)
    if not is_tied.any():
        return values
    return np.where(is_tied, _filled(np.where(is_tied, np.nan, values)), values)
