"""Signs that the cost does not suit the data, and what to say of each."""

import numpy as np

from .._data.signal import Signal
from .._utils.typing import Array
from .local_noise import LOCAL_ROWS
from .noise_model import NoiseModel, noise_of_columns

FEWEST_HELD = 20  # readings, in fewer of which equal runs may be chance


def drift_warning(noise: NoiseModel, follows_slopes: bool) -> str | None:
    """Say so if most columns drift, as the changes are then a matter of taste."""
    if 2 * np.count_nonzero(noise.memory == "drifting") < len(noise.memory):
        return None
    advice = (
        'Try cost="trend" or cost="auto", segment' if not follows_slopes else "Segment"
    )
    return (
        "X drifts far beyond its local noise, and the cost cannot follow it, so only "
        f"its largest moves, if any, are reported as changes. {advice} the "
        "differences, or give n_segments."
    )


def held_values_warning(block: Signal) -> str | None:
    """Say so if a series only repeats each reading, which then looks like a segment."""
    values = block.values[:LOCAL_ROWS, :20]
    if not block.has_gaps and np.count_nonzero(values[1:] == values[:-1]) < FEWEST_HELD:
        return None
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


def warnings_by_series(block: Signal, noise: NoiseModel, is_plain_step: Array) -> Array:
    """Return the warning of each column, as a series alone under the mean; or None."""
    found = np.full(block.n_columns, None)
    if len(drifting := np.flatnonzero((noise.memory == "drifting") & ~is_plain_step)):
        found[drifting] = drift_warning(noise_of_columns(noise, drifting), False)
    n_ties = np.count_nonzero(block.values[1:] == block.values[:-1], axis=0)
    for j in np.flatnonzero(n_ties >= FEWEST_HELD).tolist():
        found[j] = held_values_warning(block.column(j)) or found[j]
    return found
