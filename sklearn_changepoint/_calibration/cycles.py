"""Repeating patterns: which are worth trying, and what they add to each row."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._data.positions import Axis, phase_of
from .._data.scales import positive
from .._data.signal import Signal
from .._kernels.moments.compiled import phase_sums
from .._search.sums import EPSILON
from .._utils.typing import Array
from .texture import LOCAL_ROWS

LONGEST_BY_ROWS = 12  # longer square waves are changes, unless a calendar explains them
CALENDAR = (1.0, 7.0, 365.25)  # days
MONTH = 365.25 / 12
CHOICE_PRICE = 8.0  # of having a cycle at all, among the dozen tried
MOST_FREE_PHASES = 24  # a longer cycle keeps only the harmonics that pay


@dataclass(frozen=True)
class Cycle:
    """One constant per phase, repeating every ``length`` steps."""

    length: float
    step: float = 0.0  # between positions; 0 counts rows
    harmonics: int | None = None

    @property
    def size(self) -> int:
        return round(self.length)

    def phases(self, axis: Axis) -> Array:
        by_rows = not self.step or axis.positions is None
        steps = np.arange(axis.n_rows) if by_rows else axis.elapsed() / self.step
        return phase_of(steps, self.length)

    def period(self, axis: Axis) -> int:
        """Return the rows in one cycle: five in a week of working days."""
        return (
            self.size
            if self.size > LONGEST_BY_ROWS
            else len(np.unique(self.phases(axis)))
        )

    def smooth(self, pattern: Array) -> Array:
        """Keep the chosen harmonics of a pattern of shape (phase, column)."""
        if self.harmonics is None:
            return pattern
        return np.fft.irfft(
            np.fft.rfft(pattern, axis=0)[: self.harmonics + 1], self.size, axis=0
        )

    def first_pattern(self, signal: Signal) -> Array:
        """Return each phase's median about the running mean, which resists changes."""
        phases = self.phases(signal.axis)
        frame, window = pd.DataFrame(signal.values), self.period(signal.axis)
        level = frame.rolling(
            window, center=True, min_periods=-(-window * 3 // 4)
        ).mean()
        medians = (frame - level).groupby(phases).median().reindex(range(self.size))
        pattern = self.smooth(
            medians.interpolate(limit_direction="both").fillna(0).to_numpy()
        )
        return pattern - pattern[phases].mean(axis=0)

    def improve(self, pattern: Array, residuals: Signal) -> Array:
        """Add to a pattern what residuals still hold of it, keeping its mean at 0."""
        phases, seen = self.phases(residuals.axis), ~np.isnan(residuals.values)
        weights = residuals.cell_weights * seen
        sums, masses = (
            np.column_stack(
                [np.bincount(phases, column, self.size) for column in cells.T]
            )
            for cells in (weights * np.nan_to_num(residuals.values), weights)
        )
        divisor = masses if self.harmonics is None else masses.max(axis=0)
        pattern = pattern + self.smooth(sums / positive(divisor))
        return pattern - np.sum(pattern * masses, axis=0) / positive(masses.sum(axis=0))

    def remove(self, signal: Signal, pattern: Array) -> Signal:
        """Subtract a pattern. Neighbours that only its rounding parts stay tied.

        Otherwise, on a coarse grid of values, that rounding would pass for the noise.
        """
        rest = signal.values - pattern[self.phases(signal.axis)]
        rounding = 32 * EPSILON * (np.abs(signal.values) + np.abs(pattern).max(axis=0))
        frame = pd.DataFrame(rest)
        is_tied = frame.ffill().diff().abs() <= rounding
        rest = np.where(is_tied, frame.mask(is_tied).ffill(), rest)
        return signal.with_values(np.ascontiguousarray(rest))

    def price(self, blocks: Sequence[Signal]) -> float:
        """Return the BIC of its constants, which each block and column has."""
        free = [
            self.period(block.axis) - 1
            if self.harmonics is None
            else 2 * self.harmonics
            for block in blocks
        ]
        total = CHOICE_PRICE
        for k, block in zip(free, blocks, strict=True):
            n = positive(block.column_counts)
            total += np.sum(k * np.log(n) + 2 * k * (k + 1) / np.maximum(n - k - 2, 1))
        return float(total)


def _grid_step(axis: Axis) -> tuple[float, bool]:
    """Return the usual step between positions, and whether all lie on its grid."""
    if axis.positions is None:
        return 0.0, False
    steps = np.abs(np.diff(axis.take(slice(LOCAL_ROWS)).elapsed()))
    if not (usual := np.median(steps) if len(steps) else 0.0):
        return 0.0, False
    if 28 <= usual <= 366 and axis.positions.dtype.kind == "M":  # months are uneven
        months = round(usual / MONTH) * MONTH
        usual = (
            months if abs(usual - months) < 3 and steps.min() < steps.max() else usual
        )
    return float(usual), bool(
        np.all(np.abs(steps / usual - np.rint(steps / usual)) < 0.15)
    )


def _screen(blocks: Sequence[Signal], cycle: Cycle) -> tuple[float, Cycle]:
    """Return roughly what a cycle gains beyond its price, with its best harmonics."""
    smooth, parts, windows = cycle.size > MOST_FREE_PHASES, [], []
    for block in blocks:
        phases = cycle.phases(block.axis)
        windows.append(
            cycle.size
            if smooth or not cycle.step
            else int(np.count_nonzero(np.bincount(phases)))
        )
        parts.append(phase_sums(block.values, phases, cycle.size, windows[-1]))
    sums, counts = np.stack(parts, axis=1)  # each (block, column, phase)
    n = positive(counts.sum(axis=2, keepdims=True))
    explained = np.sum(sums**2 / positive(counts), axis=2, keepdims=True)
    free = np.reshape(windows, (-1, 1, 1)) - 1
    if smooth:
        power = 2 * np.abs(np.fft.rfft(sums)[..., 1:]) ** 2 / n
        explained = np.minimum(np.cumsum(power, axis=2), explained)
        free = 2 * np.arange(1, explained.shape[2] + 1)
    gains = -n * np.log(np.maximum(1 - explained / n, 1e-6)) - free * np.log(n)
    totals = gains.sum(axis=(0, 1))
    best = int(totals.argmax())
    return float(totals[best]), replace(cycle, harmonics=best + 1) if smooth else cycle


def _by_length(axis: Axis, lengths: Iterable[int]) -> list[Cycle]:
    """Return cycles over rows, and over the positions' grid if it has holes."""
    step, on_grid = _grid_step(axis)
    holes = (
        on_grid
        and abs(axis.take(np.array([0, -1])).elapsed()[1]) / step > axis.n_rows - 0.5
    )
    return [
        Cycle(length, each)
        for each in [step * on_grid, 0.0][: 1 + holes]
        for length in lengths
    ]


def forced_cycle(blocks: Sequence[Signal], period: int) -> Cycle:
    """Return the cycle of so many rows."""
    options = _by_length(blocks[0].axis, [period])
    return max(
        options, key=lambda cycle: _screen(blocks, cycle)[0] if len(options) > 1 else 0
    )


def _is_stairs(blocks: Sequence[Signal], cycle: Cycle) -> bool:
    """Tell whether a level that only ever rises at one phase is what repeats."""
    block = max(blocks, key=lambda block: block.n_rows)
    moves = pd.DataFrame(np.diff(block.values, axis=0))
    typical = moves.groupby(cycle.phases(block.axis)[1:]).mean().to_numpy()
    largest, rise = np.abs(typical).max(axis=0), np.abs(typical.sum(axis=0))
    second = np.sort(np.abs(typical), axis=0)[-2:][0]
    return bool(np.all((np.abs(rise - largest) < largest / 2) & (second < largest / 2)))


def likely_cycles(blocks: Sequence[Signal], sample: Sequence[Signal]) -> list[Cycle]:
    """Return the best short cycle and those of the calendar, if they seem to pay."""
    axis = max(blocks, key=lambda block: block.n_rows).axis
    lengths = range(2, min(LONGEST_BY_ROWS, axis.n_rows // 3) + 1)
    short = [_screen(sample, cycle) for cycle in _by_length(axis, lengths)]
    found = [max(short, key=lambda pair: pair[0])] if short else []
    step, on_grid = _grid_step(axis)
    if step and axis.locate().dtype.kind in "mM":
        for days in CALENDAR:
            shortest = LONGEST_BY_ROWS + 0.5 if on_grid else 1.5
            if shortest < days / step < axis.n_rows / 2 * 7 / 5:
                found.append(_screen(blocks, Cycle(days / step, step)))
    return [
        cycle for gain, cycle in found if gain > 0 and not _is_stairs(sample, cycle)
    ]
