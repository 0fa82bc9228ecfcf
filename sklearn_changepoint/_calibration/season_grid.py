"""The grid of positions on which the length of a season is counted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._data.positions import Axis
from .._data.signal import Signal
from .local_noise import LOCAL_ROWS
from .seasons import Season, without_seasons

FINE_PHASES = 512  # of a season whose length is not whole


def calendar_of(axis: Axis) -> tuple[float, ...]:
    """Return the days in a day, a week and a year of an axis of times."""
    return 1.0, 7.0, axis.year


def grid_step(axis: Axis) -> float:
    """Return the step of a grid on which the positions lie; 0 if there is none."""
    if axis.positions is None or axis.n_rows < 2:
        return 0.0
    steps = np.abs(np.diff(axis.take(slice(LOCAL_ROWS)).elapsed()))
    if not (step := float(np.median(steps))):
        return 0.0
    is_timed = axis.positions.dtype.kind in "mM"
    singles = steps[np.abs(steps - step) < 0.15 * step]
    is_uneven = len(singles) > 1 and np.ptp(singles) > 1e-6 * step  # as months are
    if is_timed:
        months = round(12 * step / axis.year) * axis.year / 12
        is_monthly = is_uneven and 28 <= step <= 366 and abs(step - months) < 3
        return months if is_monthly else step
    if is_uneven:
        step = float(steps.sum() / np.rint(steps / singles.mean()).sum())
    return step * bool(np.all(np.abs(steps / step - np.rint(steps / step)) < 0.15))


def usable_step(axis: Axis) -> float:
    """Return the step of the positions' grid; 0 if most of that grid is empty."""
    step = grid_step(axis)
    if step and abs(Season(1, step).steps(axis)[-1]) > 4 * axis.n_rows:
        return 0.0
    return step


def season_on_grid(
    length: float, step: float, axis: Axis, harmonics: int | None
) -> Season:
    """Return the season of so many steps."""
    is_whole = length % 1 == 0
    if is_whole and harmonics and 2 * harmonics >= length - 1:
        harmonics = None
    n_phases = int(length) if is_whole else max(FINE_PHASES, round(length))
    days = length * step
    is_daily = axis.timezone is not None and abs(days - round(days)) < 1e-6 < days
    return Season(length, step, harmonics, n_phases, is_daily)


def given_seasons(block: Signal, periods: Sequence[float]) -> tuple[Season, ...]:
    """Return seasons of so many rows, or steps if the positions' grid has holes."""
    step, by_steps = grid_step(block.axis), []
    for length in sorted(periods):
        harmonics = min(int(length / 2), 6) if length % 1 else None
        season = season_on_grid(length, step, block.axis, harmonics)
        by_steps.append(season if harmonics else replace(season, n_phases=None))
    if abs(by_steps[0].steps(block.axis)[-1]) <= block.n_rows + 0.5:
        return tuple(by_steps)
    by_rows = [replace(each, step=0.0, follows_clock=False) for each in by_steps]
    # The shortest season decides, as it shows most plainly whether the phase slips.
    return tuple(min(by_steps, by_rows, key=lambda each: _roughness(block, each[0])))


def _roughness(block: Signal, season: Season) -> float:
    """Return the sum of the columns' log mean differences, without a season."""
    values = without_seasons(block, [season]).compact().values
    # A smooth season hardly moves from one row to the next.
    lag = max(int(season.length / 4), 1) if season.harmonics else 1
    steps = np.abs(values[lag:] - values[:-lag])
    return float(np.log(np.nansum(steps, axis=0) + 1e-300).sum())
