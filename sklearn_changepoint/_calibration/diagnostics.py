"""Signs that the cost does not suit the data, and what to say of each."""

import numpy as np

from .._data.signal import Signal
from .._utils.typing import Array
from .local_noise import LOCAL_ROWS
from .noise_model import NoiseModel

FEWEST_HELD = 20  # readings, in fewer of which equal runs may be chance


def _drift_warning(follows_slopes: bool) -> str:
    advice = "Segment" if follows_slopes else 'Try cost="trend" or cost="auto", segment'
    return (
        "X drifts far beyond its local noise, and the cost cannot follow it, so only "
        f"its largest moves, if any, are reported as changes. {advice} the "
        "differences, or give n_segments."
    )


def _held_values_warning(values: Array) -> str | None:
    """Say so if a column only repeats each reading, which then looks like a segment."""
    for column in values.T:
        moves = np.diff(column[~np.isnan(column)])
        if not FEWEST_HELD <= np.count_nonzero(moves) <= len(moves) / 2:
            continue
        rows = np.flatnonzero(moves)
        runs, sizes = np.diff(rows), np.abs(moves[rows])
        length = int(np.median(runs))
        is_regular = length > 1 and np.mean(runs == length) > 0.8
        if is_regular and np.ptp(sizes) > sizes.mean():
            return (
                f"X has held values: each is repeated for {length} rows, and so may "
                f"pass for a segment. If they are one reading, fit X[::{length}]."
            )
    return None


def warning_of(
    block: Signal, noise: NoiseModel | None, is_plain_step: bool, follows_slopes: bool
) -> str | None:
    """Warn of held values, or else if most columns drift."""
    values = block.values[:LOCAL_ROWS, :20]
    has_ties = np.count_nonzero(values[1:] == values[:-1]) >= FEWEST_HELD
    if (has_ties or block.has_gaps) and (warning := _held_values_warning(values)):
        return warning
    if noise is None or is_plain_step:
        return None
    n_drifting = np.count_nonzero(noise.memory == "drifting")
    return (
        _drift_warning(follows_slopes) if 2 * n_drifting >= len(noise.memory) else None
    )


def warnings_by_series(block: Signal, noise: NoiseModel, is_plain_step: Array) -> Array:
    """Return the warning of each column, as a series alone under the mean; or None."""
    found = np.full(block.n_columns, None)
    found[(noise.memory == "drifting") & ~is_plain_step] = _drift_warning(False)
    n_ties = np.count_nonzero(block.values[1:] == block.values[:-1], axis=0)
    for j in np.flatnonzero(n_ties >= FEWEST_HELD).tolist():
        found[j] = _held_values_warning(block.values[:, [j]]) or found[j]
    return found
