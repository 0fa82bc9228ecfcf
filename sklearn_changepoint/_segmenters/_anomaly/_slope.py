"""A baseline that climbs or falls at a steady rate."""

import numpy as np
from scipy.stats import siegelslopes

from ..._calibration.local_noise import local_noise
from ..._data.scales import column_medians, positive
from ..._data.signal import Signal
from ..._utils.typing import Array
from ...costs._mean import Mean
from ._baseline import MARGIN

N_RUNS = 24  # of rows, whose medians show the line
FEWEST_RUNS, FEWEST_ROWS = 6, 48
# A slope counts if it explains so many times what it leaves of those medians, and if
# the line rises by so many standard deviations of the noise. It must also fit them
# better than a step does.
LEAST_RATIO, LEAST_RISE = 3.0, 1.0
SLOPE_PENALTY = 9.0  # the gain of a slope that is three standard errors from 0
# With fewer of the cells near it, a line cannot be told from a step across the hole.
LEAST_NEAR = 0.75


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
        if len(np.unique(x)) < FEWEST_RUNS:
            continue
        slopes[j], first[j] = siegelslopes(y, x)
        left = np.quantile(np.abs(y - first[j] - slopes[j] * x), 0.75)
        is_real[j] = (
            np.median(np.abs(y - np.median(y))) > LEAST_RATIO * left / 1.7
            and abs(slopes[j]) * np.ptp(x) > LEAST_RISE * noise[j]
            and left < _left_by_a_step(y)
        )
    return first, slopes, is_real & (signal.column_counts >= FEWEST_ROWS)


def _errors_about(signal: Signal, first: Array, slopes: Array) -> tuple[Array, Array]:
    """Return each cell's error about its column's line, and whether that is small."""
    errors = levelled(signal, first, slopes).values
    return errors, np.abs(errors) <= 4.5 * column_medians(np.abs(errors))


def _semivariance(y: Array, lag: int) -> float:
    """Return half the mean squared difference, with the few largest ones capped."""
    sizes = np.abs(y[lag:] - y[:-lag])
    return float(np.mean(np.minimum(sizes, 2 * np.quantile(sizes, 0.9)) ** 2) / 2)


def _long_run_std(y: Array) -> float:
    """Estimate that of AR(1) noise by differences, which lines and steps barely touch.

    The autocorrelation is lowered by its standard error, so that chance hides no slope.
    """
    if not (near := _semivariance(y, 1)):
        return 0.0
    rho = np.clip(_semivariance(y, 2) / near - 1 - len(y) ** -0.5, 0, 0.9)
    return float(np.sqrt(near * (1 + rho)) / (1 - rho))


def _beats_steps(x: Array, y: Array) -> bool:
    """Tell whether a line has a lower penalised cost than a level, or any steps.

    A change has the penalty of a stretch. A slope has less, as it has no place to find.
    """
    if not np.ptp(x) or not np.ptp(y):
        return False
    x, y = (x - x.mean()) / np.ptp(x), (y - y.mean()) / np.ptp(y)
    if not (noise_std := _long_run_std(y)):
        return False
    y /= noise_std
    if (gain := (x @ y) ** 2 / (x @ x) - SLOPE_PENALTY) <= 0:
        return False
    penalty = 2 * np.log(len(y)) + MARGIN
    search = Mean()._bind(Signal.of(y[:, None])).search(None, penalty)
    segments = np.split(y, search.penalised(penalty).changepoints)
    of_steps = sum(len(each) * each.mean() ** 2 for each in segments)
    return bool(gain > of_steps - penalty * (len(segments) - 1))


def sloping_columns(signal: Signal) -> Array:
    """Tell which columns have a line for their baseline.

    A slope too gentle to show in the medians of runs still lifts one end of the series
    enough to pass for a stretch, so it is looked for in the cells near the line.
    """
    first, slopes, is_sloping = robust_lines(signal)
    is_near = _errors_about(signal, first, slopes)[1]
    elapsed, counts = signal.axis.elapsed(), signal.column_counts
    can_tell = (counts >= FEWEST_ROWS) & (is_near.sum(axis=0) >= LEAST_NEAR * counts)
    for j in np.flatnonzero(can_tell & ~is_sloping).tolist():
        rows = is_near[:, j]
        is_sloping[j] = _beats_steps(elapsed[rows], signal.values[rows, j])
    return is_sloping


def fitted_lines(signal: Signal, is_sloping: Array) -> tuple[Array, Array]:
    """Return each column's line at the first row and its slope; 0 unless it is sloping.

    They are those of least squares on the cells near the robust line.
    """
    first, slopes, _ = robust_lines(signal)
    elapsed = signal.axis.elapsed()
    errors, is_near = _errors_about(signal, first, slopes)
    # The robust slope of counts is often exactly 0, as their medians tie.
    has_line = is_sloping & (signal.column_counts >= FEWEST_RUNS)
    for j in np.flatnonzero(has_line).tolist():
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
