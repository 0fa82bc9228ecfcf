"""Which of the cells that a search left out are outliers, and which are a tail.

The search does better without any far value. But the tail of skewed values, and the
events in counts, belong in a segment's mean, so only cells that stand apart from the
distribution are left out of that.
"""

import numpy as np

from .._data.scales import positive
from .._data.signal import Signal
from .._kernels.moments.compiled import stand_apart
from .._search.segmentation import Segmentation
from .._utils.typing import Array

PRIOR_ROWS = 2  # for which the column's noise counts in that of a segment
FEWEST_IN_TAIL = 3  # cells
SAMPLE_ROWS = 2048  # that show a column's grid


def _grid_steps(values: Array, noise: Array) -> Array:
    """Return the step of each column's grid, if its values are counts or rounded."""
    moves = np.abs(np.diff(values[:SAMPLE_ROWS], axis=0))
    least = np.min(moves, axis=0, where=moves > 0, initial=np.inf)
    # A grid makes its least move again and again.
    is_common = np.count_nonzero(moves < 1.001 * least, axis=0) > len(moves) / 10
    is_unit = (least == 1) | (np.fmax.reduce(values) - np.fmin.reduce(values) == 1)
    return np.where(is_unit, 1.0, np.where(is_common & (least < 8 * noise), least, 0))


def segment_starts(found: Segmentation) -> Array:
    """Mark the first cell of each segment of each series."""
    is_start = np.zeros((found.axis.n_rows, len(found.names)), dtype=bool, order="F")
    is_start[found.table["start"], found.table["series"]] = True
    return is_start


def outlying(
    signal: Signal,
    errors: Array,
    noise: Array,
    is_start: Array,
    is_left_out: Array,
    is_evident: Array,
) -> Array:
    """Mark the outliers among the cells that were left out, of which some are evident.

    ``errors`` are about the segments that begin at ``is_start``, and ``noise`` is the
    local noise of each column in their units.
    """
    found = np.zeros(errors.shape, dtype=bool, order="F")
    some = np.flatnonzero(is_left_out.any(axis=0))
    if len(some):
        columns = slice(None) if len(some) == len(noise) else some
        masks = (each[:, columns] for each in (is_start, is_left_out, is_evident))
        part = signal.take(columns=columns)
        found[:, columns] = _outlying(part, errors[:, columns], noise[columns], *masks)
    return found


def _outlying(
    signal: Signal,
    errors: Array,
    noise: Array,
    is_start: Array,
    is_left_out: Array,
    is_evident: Array,
) -> Array:
    n = signal.n_rows
    if signal.weights is not None:
        errors = errors * np.sqrt(signal.cell_weights)
    errors, is_left_out = np.asfortranarray(errors), np.asfortranarray(is_left_out)
    is_seen = ~np.isnan(errors)

    # Each segment has its own spread, so that a loud one hides nothing in a quiet one.
    starts, is_kept = np.flatnonzero(is_start.T), is_seen & ~is_left_out
    totals = np.add.reduceat(np.where(is_kept, np.abs(errors), 0).ravel("F"), starts)
    counts = np.add.reduceat(is_kept.ravel("F"), starts, dtype=np.intp)
    spreads = (1.25 * totals + PRIOR_ROWS * noise[starts // n]) / (counts + PRIOR_ROWS)
    by_cell = positive(spreads).repeat(np.diff(starts, append=errors.size))
    scores = errors / by_cell.reshape(errors.shape, order="F")

    # Where most values are 0, the others are events with a distribution of their own.
    is_zero = signal.values == 0
    is_sparse = 2 * np.count_nonzero(is_zero, axis=0) > signal.column_counts
    is_counted = np.asfortranarray(is_seen & ~(is_zero & is_sparse))
    grids = _grid_steps(signal.values, noise)
    least = np.minimum.reduceat(spreads, starts.searchsorted(n * np.arange(len(noise))))
    is_apart = stand_apart(scores, grids / positive(least), is_left_out, is_counted)

    # An evident spike may be small beside a drift, and is then an outlier all the same.
    in_tail = is_left_out & ~is_apart
    has_tail = (in_tail & ~is_evident).sum(axis=0) >= FEWEST_IN_TAIL
    has_tail |= is_sparse & (in_tail.sum(axis=0) >= FEWEST_IN_TAIL)
    return is_apart | (is_evident & ~has_tail & (np.abs(errors) > 1.5 * grids))
