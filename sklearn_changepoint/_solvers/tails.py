"""Which of the cells that a search left out are outliers, and which are a tail.

The search does better without any far value. But the tail of skewed values, and the
events in counts, belong in a segment's mean, so only cells that stand apart from the
distribution are left out of that.
"""

import numpy as np

from .._data.signal import Signal
from .._kernels.moments.compiled import stand_apart
from .._search.segmentation import Segmentation
from .._utils.typing import Array

FEWEST_IN_TAIL = 3  # cells
# Far cells that pass this share and this number are a second mode of the distribution,
# which reaches to some times their median distance.
MODE_SHARE, FEWEST_IN_MODE, MODE_REACH = 0.2, 20, 3.0
SAMPLE_ROWS = 2048  # that show a column's grid


def _grid_steps(values: Array, noise: Array) -> Array:
    """Return the step of each column's grid, if its values are counts or rounded."""
    moves = np.abs(np.diff(values, axis=0))
    least = np.min(moves, axis=0, where=moves > 0, initial=np.inf)
    # A grid makes its least move again and again.
    is_common = np.count_nonzero(moves < 1.001 * least, axis=0) > len(moves) / 10
    return np.where(
        least == 1, 1.0, np.where(is_common & (least < 8 * noise), least, 0)
    )


def segment_starts(segmentation: Segmentation) -> Array:
    """Mark the first cell of each segment of each series."""
    is_start = np.zeros(
        (segmentation.axis.n_rows, len(segmentation.names)), dtype=bool, order="F"
    )
    is_start[segmentation.table["start"], segmentation.table["series"]] = True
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
    is_outlier = np.zeros(errors.shape, dtype=bool, order="F")
    some = np.flatnonzero(is_left_out.any(axis=0))
    if len(some):
        columns = slice(None) if len(some) == len(noise) else some
        masks = (each[:, columns] for each in (is_start, is_left_out, is_evident))
        part = signal.take(columns=columns)
        is_outlier[:, columns] = _outlying(
            part, errors[:, columns], noise[columns], *masks
        )
    return is_outlier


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
    # Where most values are 0, the others are events with a distribution of their own.
    is_zero = signal.values == 0
    is_sparse = 2 * np.count_nonzero(is_zero, axis=0) > signal.column_counts
    is_skipped = np.asfortranarray(is_zero & is_sparse) if is_sparse.any() else None
    # The rows of the far cells are sampled too, as they may make the only moves.
    far = np.flatnonzero(is_left_out.T)[:SAMPLE_ROWS] % n
    shown = np.union1d(np.arange(min(n, SAMPLE_ROWS)), far)
    grids = _grid_steps(signal.values[shown], noise)
    errors, *marks = map(np.asfortranarray, (errors, is_start, is_left_out))
    is_apart = stand_apart(errors, noise, grids, marks[0], marks[1], is_skipped)

    # An evident spike may be small beside a drift, and is then an outlier all the same.
    in_tail = is_left_out & ~is_apart
    n_in_tail = np.bincount(np.flatnonzero(in_tail.T) // n, minlength=len(noise))
    columns, rows = np.divmod(np.flatnonzero((in_tail & is_evident).T), n)
    n_in_tail -= np.bincount(columns, minlength=len(noise)) * ~is_sparse
    is_off_grid = np.abs(errors[rows, columns]) > 1.5 * grids[columns]
    is_apart[rows, columns] = is_off_grid & (n_in_tail[columns] < FEWEST_IN_TAIL)

    most = np.maximum(MODE_SHARE * signal.column_counts, FEWEST_IN_MODE)
    for j in np.flatnonzero(np.count_nonzero(is_apart, axis=0) > most).tolist():
        distances = np.abs(errors[:, j])
        is_apart[:, j] &= distances > MODE_REACH * np.median(distances[is_apart[:, j]])
    return is_apart
