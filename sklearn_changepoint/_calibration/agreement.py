"""Which blocks, or series, have the same noise and may share a calibration."""

from collections.abc import Sequence

import numpy as np

from .._data.scales import column_medians, root_mean_square
from .._data.signal import Signal
from .._utils.runs import padded, similar_lengths
from .._utils.typing import Array
from .local_noise import LOCAL_ROWS

FEWEST_ALONE = 20  # rows; fewer cannot show their own noise
LAGS = (1, 6)  # the second sees dense changes and correlation, which the first misses


def _log_noise(blocks: Sequence[Signal]) -> Array:
    """Return the log of the typical difference at each lag: (lag, column)."""
    by_lag = []
    for lag in LAGS:
        steps = []
        for block in blocks:
            values, weights = (
                block.observed(x)[:LOCAL_ROWS]
                for x in (block.values, block.cell_weights)
            )
            ahead = weights[lag:]
            behind = weights[: len(weights[lag:])]
            precision = (
                1.0
                if block.weights is None
                else np.sqrt(ahead * behind / (ahead + behind))
            )
            steps.append(np.abs(values[lag:] - values[: len(ahead)]) * precision)
        sizes = np.concatenate(steps)
        medians = column_medians(sizes)
        by_lag.append(
            root_mean_square(
                np.minimum(sizes, np.where(medians > 0, 4 * medians, np.inf))
            )
        )
    return np.log(np.where(np.array(by_lag) > 0, by_lag, np.nan))


def _log_noises(units: Sequence[Sequence[Signal]]) -> Array:
    """Return a row for each unit; plain series are measured at once."""
    if all(len(u) == u[0].n_columns == 1 and u[0].weights is None for u in units):
        starts = [unit[0].observed(unit[0].values)[:LOCAL_ROWS, 0] for unit in units]
        lengths, noises = (
            np.array(list(map(len, starts))),
            np.empty((len(units), len(LAGS))),
        )
        for some in similar_lengths(lengths, 2**20):
            noises[some] = _log_noise([Signal.of(padded([starts[k] for k in some]))]).T
        return noises
    return np.array([_log_noise(unit).ravel() for unit in units])


def noise_groups(
    units: Sequence[Sequence[Signal]], scales: Array | None = None
) -> list[list[int]]:
    """Return the units that agree with most rows, and then each other one alone.

    Their noise is compared after dividing by their ``scales``.
    """
    sizes = np.array([sum(block.n_observed for block in unit) for unit in units])
    measured = np.flatnonzero(sizes >= FEWEST_ALONE)
    if len(measured) < 2:
        return [list(range(len(units)))]
    noise = _log_noises([units[k] for k in measured.tolist()])
    if scales is not None:
        noise -= np.log(scales[measured, None])
    votes = np.repeat(
        noise, np.ceil(20 * sizes[measured] / sizes.max()).astype(int), axis=0
    )
    errors = np.abs(noise - column_medians(votes)).reshape(len(measured), len(LAGS), -1)
    distance = np.max(
        [root_mean_square(errors[:, k].T) for k in range(len(LAGS))], axis=0
    )
    # Beyond three standard errors, and enough to move a penalty by two thirds.
    apart = measured[distance > np.maximum(3 / np.sqrt(sizes[measured]), np.log(1.3))]
    rest = np.delete(np.arange(len(units)), apart)
    if not np.any(sizes[rest] >= FEWEST_ALONE):  # the short ones join the longest
        longest = apart[sizes[apart].argmax()]
        rest = np.sort(np.append(rest, longest))
        apart = apart[apart != longest]
    return [rest.tolist(), *([k] for k in apart.tolist())]
