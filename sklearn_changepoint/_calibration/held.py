"""Held readings: a slow sensor's value, repeated until the next one comes.

The repeats say nothing new, and would make each reading look like a segment without
noise. An automatic fit searches without them.
"""

import numpy as np

from .._data.signal import Signal, bounds_of
from .._utils.typing import Array
from ..costs._bound import BoundCost

FEWEST_READINGS = 20  # in fewer, equal runs may be chance, or levels that were typed
SAMPLE_ROWS = 4096  # in which a column must have ties to be examined


def _hold_length(readings: Array, runs: Array) -> int:
    """Return for how many rows a reading is held, or 0 if the runs are not held."""
    if len(runs) <= FEWEST_READINGS or np.mean(runs > 1) < 0.25:
        return 0
    length, moves = int(np.median(runs)), np.abs(np.diff(readings))
    # Moves of one size are those of a staircase or a square wave.
    if np.ptp(moves) <= moves.mean():
        return 0
    n_distinct = len(np.unique(readings))
    if length > 1 and np.mean(np.abs(runs - length) <= length // 10) > 0.8:
        return length + length // 10
    # Filled gaps leave runs of any length. Levels without noise have none of one row,
    # and counts or rounded values come back to the same numbers.
    is_filled = np.count_nonzero(runs == 1) >= max(2, len(runs) / 100)
    if n_distinct > 0.8 * len(runs) and (
        is_filled or (length > 1 and np.ptp(runs) < 2)
    ):
        return 3 * int(np.quantile(runs, 0.9))
    return 0


def held_repeats(signal: Signal) -> Array | None:
    """Mark the cells that only repeat a reading; None if there are none.

    A value that stays for far longer than the others counts as several readings.
    """
    middle = max(signal.n_rows - SAMPLE_ROWS, 0) // 2
    sample = signal.values[middle : middle + SAMPLE_ROWS]
    is_tied = sample[1:] == sample[:-1]
    if np.count_nonzero(is_tied) < FEWEST_READINGS // 2:
        return None
    is_repeat = np.zeros(signal.values.shape, dtype=bool, order="F")
    for j in np.flatnonzero(8 * is_tied.sum(axis=0) > len(sample) / 2).tolist():
        rows = np.flatnonzero(~np.isnan(signal.values[:, j]))
        values = signal.values[rows, j]
        bounds = bounds_of(np.flatnonzero(values[1:] != values[:-1]) + 1, len(rows))
        runs = np.diff(bounds)
        if length := _hold_length(values[bounds[:-1]], runs):
            ages = np.arange(len(rows)) - bounds[:-1].repeat(runs)
            is_repeat[rows[ages % length > 0], j] = True
    if signal.fixed is not None:  # a segment must have a value
        is_repeat &= ~signal.fixed
    return is_repeat if is_repeat.any() else None


def repeats_for(cost: BoundCost) -> Array | None:
    """Mark them in a cost's signal, unless it needs every row or its neighbours."""
    signal = cost.signal
    if cost.tags.model_kind in ("autoregression", "pattern"):
        return None
    if cost.tags.needs_complete_rows and signal.n_columns > 1:
        return None
    repeats = held_repeats(signal)
    if repeats is None:
        return None
    n_left = signal.column_counts - repeats.sum(axis=0)
    has_room = n_left[repeats.any(axis=0)].min() >= 2 * cost.min_segment_length
    return repeats if has_room else None


def without_repeats(cost: BoundCost) -> BoundCost:
    """Return the cost itself, or a copy that is bound to the readings alone."""
    repeats = repeats_for(cost)
    return cost if repeats is None else cost.rebind(cost.signal.without(repeats))


def spread_to_repeats(is_marked: Array, repeats: Array, signal: Signal) -> Array:
    """Mark the repeats of each reading that is marked."""
    is_reading = ~(repeats | np.isnan(signal.values))
    rows = np.where(is_reading, np.arange(signal.n_rows)[:, None], 0)
    latest = np.maximum.accumulate(rows, axis=0)
    return is_marked | (repeats & np.take_along_axis(is_marked, latest, axis=0))
