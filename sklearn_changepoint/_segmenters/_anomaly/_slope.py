"""A baseline that climbs or falls at a steady rate."""

import numpy as np
from scipy.stats import siegelslopes

from ..._calibration.local_noise import local_noise
from ..._data.scales import column_medians, positive
from ..._data.signal import Signal
from ..._utils.typing import Array

N_RUNS = 24  # of rows, whose medians show the line
FEWEST_ROWS = 48
# A slope counts if it explains so many times what it leaves of those medians, and if
# the line rises by so many standard deviations of the noise. It must also fit them
# better than a step does.
LEAST_RATIO, LEAST_RISE = 3.0, 1.0


def _run_medians(signal: Signal) -> tuple[Array, Array]:
    """Return the middle of each run of rows, and each column's median there."""
    runs = np.array_split(np.arange(signal.n_rows), min(N_RUNS, signal.n_rows))
    elapsed = signal.axis.elapsed()
    medians = np.array([column_medians(signal.values[rows]) for rows in runs])
    is_empty = [np.isnan(signal.values[rows]).all(axis=0) for rows in runs]
    middles = np.array([np.median(elapsed[rows]) for rows in runs])
    return middles, np.where(is_empty, np.nan, medians)


def _left_by_a_step(medians: Array) -> float:
    """Return the upper quartile of the errors that the best two levels leave."""
    errors = (
        np.concatenate([side - side.mean() for side in np.split(medians, [k])])
        for k in range(1, len(medians))
    )
    return float(np.quantile(np.abs(min(errors, key=np.linalg.norm)), 0.75))


def robust_lines(signal: Signal) -> tuple[Array, Array, Array]:
    """Return each column's value at the first row, its slope, and whether that is real.

    Siegel's repeated medians resist anomalies in up to half of the runs.
    """
    middles, medians = _run_medians(signal)
    first, slopes = column_medians(medians), np.zeros(signal.n_columns)
    is_real = np.zeros(signal.n_columns, dtype=bool)
    noise = positive(local_noise([signal]).std)
    for j, column in enumerate(medians.T):
        x, y = middles[~np.isnan(column)], column[~np.isnan(column)]
        if len(np.unique(x)) < N_RUNS // 4:
            continue
        slopes[j], first[j] = siegelslopes(y, x)
        left = np.quantile(np.abs(y - first[j] - slopes[j] * x), 0.75)
        is_real[j] = (
            np.median(np.abs(y - np.median(y))) > LEAST_RATIO * left / 1.7
            and abs(slopes[j]) * np.ptp(x) > LEAST_RISE * noise[j]
            and left < _left_by_a_step(y)
        )
    return first, slopes, is_real & (signal.column_counts >= FEWEST_ROWS)


def fitted_lines(signal: Signal, is_sloping: Array) -> tuple[Array, Array]:
    """Return each column's line at the first row and its slope; 0 unless it is sloping.

    They are those of least squares on the cells near the robust line.
    """
    first, slopes, _ = robust_lines(signal)
    elapsed = signal.axis.elapsed()
    errors = signal.values - first - slopes * elapsed[:, None]
    is_near = np.abs(errors) <= 4.5 * column_medians(np.abs(errors))
    for j in np.flatnonzero(is_sloping & (slopes != 0)).tolist():
        rows = is_near[:, j]
        if np.ptp(elapsed[rows]):
            line = np.polynomial.Polynomial.fit(elapsed[rows], errors[rows, j], 1)
            first[j], slopes[j] = first[j] + line(0), slopes[j] + line.deriv()(0)
    return first * is_sloping, slopes * is_sloping


def levelled(signal: Signal, first: Array, slopes: Array) -> Signal:
    """Subtract such lines."""
    return signal.with_values(
        signal.values - first - slopes * signal.axis.elapsed()[:, None]
    )
