"""Seasonal components: what each adds to a row, and how it is estimated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from .._data.positions import Axis, phase_of
from .._data.scales import (
    centres,
    column_medians,
    keep_ties,
    positive,
    spread_rows,
)
from .._data.signal import Signal
from .._kernels.moments.compiled import running_median
from .._search.sums import EPSILON
from .._utils.pickles import stored
from .._utils.typing import Array

# A season of up to so many rows may have any shape. A longer one is smoothed to a few
# harmonics, unless it is a day, a week or a year.
LONGEST_BY_ROWS, MOST_HARMONICS = 12, 4
SAMPLE_ROWS = 4096  # which show the shape of a cycle
WIDEST_MEDIAN = 201  # rows; a wider running median would cost much and add little
# A season is relative only if the level grows so many times, and if that form leaves
# the values so many times smoother.
LEAST_GROWTH, SMOOTHER = 1.3, 1.15


def _running_mean(values: Array, window: int) -> Array:
    """Return the centred mean of each window; NaN if a quarter of it is missing."""
    running = np.zeros((2, len(values) + 1, values.shape[1]))
    np.cumsum([np.nan_to_num(values), ~np.isnan(values)], axis=1, out=running[:, 1:])
    starts = np.arange(len(values)) - window // 2
    starts, stops = np.clip([starts, starts + window], 0, len(values))
    totals, counts = running[:, stops] - running[:, starts]
    return totals / np.where(4 * counts >= 3 * window, counts, np.nan)


@lru_cache(maxsize=4)
def _fourier_basis(n_phases: int, harmonics: int) -> Array:
    """Return a constant, and the cosine and the sine of each harmonic, by phase."""
    turns = np.arange(n_phases) / n_phases
    angles = 2 * np.pi * np.outer(turns, np.arange(harmonics + 1))
    return np.hstack([np.cos(angles), np.sin(angles[:, 1:])])


@stored
@dataclass(frozen=True)
class Season:
    """One constant per phase, repeating every ``length`` steps."""

    length: float
    step: float = 0.0  # between positions; 0 counts rows
    harmonics: int | None = None  # to which the constants are smoothed
    n_phases: int | None = None  # by default one for each step
    follows_clock: bool = False  # whether the phase is that of local time
    # Whether each constant is a share of the level, which it multiplies by 1 + itself.
    # That holds only in the columns that have no negative value.
    is_relative: bool = False

    @property
    def size(self) -> int:
        return self.n_phases or round(self.length)

    def steps(self, axis: Axis) -> Array:
        """Return how many steps each row lies from the first."""
        if not self.step or axis.positions is None:
            return np.arange(axis.n_rows)
        return (axis.on_local_clock() if self.follows_clock else axis).elapsed() / (
            self.step
        )

    def phases(self, axis: Axis) -> Array:
        return phase_of(self.steps(axis), self.length, self.size)

    def period(self, axis: Axis) -> float:
        """Return the rows in one season: five in a week of working days."""
        if self.size > LONGEST_BY_ROWS:
            return float(self.length)
        return float(len(np.unique(self.phases(axis))))

    def _smooth(self, sums: Array, masses: Array) -> Array:
        """Return the component for weighted sums of shape (phase, column)."""
        if self.harmonics is None:
            return sums / positive(masses)
        if self.n_phases is None:  # as in stored format 2, whose fits took this step
            spectrum = np.fft.rfft(sums / positive(masses.max(axis=0)), axis=0)
            return np.fft.irfft(spectrum[: self.harmonics + 1], self.size, axis=0)
        basis = _fourier_basis(self.size, self.harmonics)
        # Columns with the same gaps share one system, and no two are held at once.
        alike: dict[bytes, list[int]] = {}
        for j, column in enumerate(masses.T):
            alike.setdefault(column.tobytes(), []).append(j)
        component = np.empty(sums.shape)
        for columns in alike.values():
            gram = basis.T * masses[:, columns[0]] @ basis
            # A slight ridge determines the harmonics that gaps leave undetermined.
            gram += np.eye(len(gram)) * 1e-12 * positive(gram[:1, :1])
            component[:, columns] = basis @ np.linalg.solve(
                gram, basis.T @ sums[:, columns]
            )
        return component

    def first_component(self, signal: Signal) -> Array:
        """Return each phase's median about the running mean, which resists changes."""
        phases = self.phases(signal.axis)
        window = round(self.period(signal.axis))
        errors = signal.values - centres(signal.values)
        errors -= _running_mean(errors, window)
        # Lay the rows of each phase one below another, with NaN where there are fewer.
        order = np.argsort(phases, kind="stable")
        counts = np.bincount(phases)
        depths = np.arange(len(order)) - (counts.cumsum() - counts).repeat(counts)
        table = np.full((counts.max(), self.size, signal.n_columns), np.nan)
        table[depths, phases[order]] = errors[order]
        medians = column_medians(table.reshape(len(table), -1)).reshape(self.size, -1)
        is_known: Any = ~np.isnan(table).all(axis=0)
        for j in np.flatnonzero(is_known.any(axis=0) & ~is_known.all(axis=0)).tolist():
            known = np.flatnonzero(is_known[:, j])
            medians[:, j] = np.interp(np.arange(self.size), known, medians[known, j])
        component = self._smooth(medians, np.ones(medians.shape))
        return component - component[phases].mean(axis=0)

    def improve(self, component: Array, residuals: Signal) -> Array:
        """Add to a component what residuals still hold of it, keeping its mean at 0."""
        phases = self.phases(residuals.axis)
        seen = ~np.isnan(residuals.values)
        weights = residuals.cell_weights * seen
        p = residuals.n_columns
        cells = (phases[:, None] * p + np.arange(p)).ravel()
        sums, masses = (
            np.bincount(cells, each.ravel(), self.size * p).reshape(self.size, p)
            for each in (np.where(seen, weights * residuals.values, 0.0), weights)
        )
        component = component + self._smooth(sums, masses)
        return component - np.sum(component * masses, axis=0) / positive(
            masses.sum(axis=0)
        )

    def remove(self, signal: Signal, component: Array) -> Signal:
        """Subtract a component, or divide by it if the season is relative."""
        effects = component[self.phases(signal.axis)]
        rest = signal.values - effects
        if self.is_relative:
            shares = signal.values / np.maximum(1 + effects, 1e-9)
            rest = np.where(relative_columns(signal), shares, rest)
        rounding = (
            32 * EPSILON * (np.abs(signal.values) + np.abs(component).max(axis=0))
        )
        rest = keep_ties(rest, rounding, signal.has_gaps)
        return signal.with_values(np.ascontiguousarray(rest))


def remove_seasons(
    signal: Signal, seasons: Sequence[Season], components: Sequence[Array]
) -> Signal:
    """Take out each season's component."""
    for season, component in zip(seasons, components, strict=True):
        signal = season.remove(signal, component)
    return signal


def as_additive(seasons: Sequence[Season]) -> tuple[Season, ...]:
    return tuple(replace(season, is_relative=False) for season in seasons)


def relative_columns(signal: Signal) -> Array:
    """Mark the columns whose season may be relative."""
    return ~np.any(signal.values < 0, axis=0) & (not signal.n_covariates)


def improve_components(
    seasons: Sequence[Season],
    components: Sequence[Array],
    residuals: Signal,
    is_relative: Any = False,
) -> list[Array]:
    """Improve each component in turn, on the residuals that the others leave.

    In the columns whose season ``is_relative``, the residuals are shares of the level.
    """
    improved = []
    for season, component in zip(as_additive(seasons), components, strict=True):
        better = season.improve(component, residuals)
        step = better - component
        if np.any(is_relative):
            factors = np.where(is_relative, (1 + component) * (1 + step), 1)
            better = np.where(is_relative, factors / factors.mean(axis=0) - 1, better)
        improved.append(better)
        if len(improved) < len(seasons):
            residuals = season.remove(residuals, step)
    return improved


def first_components(signal: Signal, seasons: Sequence[Season]) -> list[Array]:
    """Estimate the components before any change or outlier is known."""
    if (key := tuple(seasons)) not in signal.first_seasons:
        signal.first_seasons[key] = _first_components(signal, seasons)
    return [each.copy() for each in signal.first_seasons[key]]


def _first_components(signal: Signal, seasons: Sequence[Season]) -> list[Array]:
    if seasons and seasons[0].is_relative:
        is_relative = relative_columns(signal)
        is_zero = (signal.values == 0) & is_relative
        logs = np.log(np.where(is_relative & ~is_zero, signal.values, 1))
        mixed = signal.with_values(np.where(is_relative, logs, signal.values))
        components = first_components(mixed.without(is_zero), as_additive(seasons))
        for each in components:
            factors = np.exp(each[:, is_relative])
            each[:, is_relative] = factors / factors.mean(axis=0) - 1
        return components
    components, rest = [], signal
    for season in seasons:
        components.append(season.first_component(rest))
        rest = season.remove(rest, components[-1])
    # A running median follows the changes that the running mean has blurred. A season
    # that was given as whole rows starts as it always has, and so keeps its answers.
    if not any(season.n_phases for season in seasons):
        return components
    for is_later in (False, True):
        if is_later:
            rest = remove_seasons(signal, seasons, components)
        longest = max(season.period(signal.axis) for season in seasons)
        window = int(np.clip(longest, 9, WIDEST_MEDIAN))
        centred = rest.values - centres(rest.values)
        errors = centred - running_median(centred, window)
        limit = 4 * column_medians(np.abs(errors))
        errors = rest.with_values(np.clip(errors, -limit, limit))
        components = improve_components(seasons, components, errors)
    return components


def without_seasons(signal: Signal, seasons: Sequence[Season]) -> Signal:
    """Subtract that first estimate."""
    return remove_seasons(signal, seasons, first_components(signal, seasons))


def is_square_wave(series: Sequence[Array], length: float) -> bool:
    """Tell whether two levels fit a cycle better than a smooth season does."""
    excess = 0.0
    for y in series:
        y = (y - y[0]) / np.ptp(y)
        cycle = y - _running_mean(y[:, None], round(length))[:, 0]
        rows = np.flatnonzero(~np.isnan(cycle))
        rows = rows[spread_rows(len(rows), SAMPLE_ROWS)]
        cycle = cycle[rows].clip(*np.quantile(cycle[rows], [0.02, 0.98]))
        angles = np.outer(2 * np.pi / length * rows, np.arange(MOST_HARMONICS + 1))
        basis = np.hstack([np.cos(angles), np.sin(angles[:, 1:])])
        smooth = basis @ np.linalg.lstsq(basis, cycle, rcond=None)[0]
        is_high = (2 * smooth > smooth.min() + smooth.max()).astype(np.intp)
        levels = np.bincount(is_high, cycle) / positive(np.bincount(is_high))
        errors = np.var(cycle - levels[is_high]) - np.var(cycle - smooth)
        excess += errors / positive(np.var(cycle))
    return bool(excess < 0)


def _may_be_relative(signal: Signal) -> Array:
    """Mark the columns that could have a relative season; none fits a phase of 0."""
    n_zeros = np.count_nonzero(signal.values == 0, axis=0)
    return relative_columns(signal) & (10 * n_zeros < signal.column_counts)


def log_gains_as_shares(
    signal: Signal, season: Season, together: bool = False
) -> Array:
    """Return how much smoother each column is if a season is relative, as a logarithm.

    It is 0 unless the column's level grows, or that of any if they go ``together``.
    """
    gains, some = np.zeros(signal.n_columns), np.flatnonzero(_may_be_relative(signal))
    if not len(some):
        return gains
    signal = signal.take(columns=some)
    signal = signal.without(signal.values == 0) if not signal.values.all() else signal
    window = round(season.period(signal.axis))
    levels = _running_mean(signal.values, window)
    grows = np.fmax.reduce(levels) > LEAST_GROWTH * np.fmin.reduce(levels)
    if not len(tried := np.flatnonzero(grows | (together and grows.any()))):
        return gains
    signal, levels = signal.take(columns=tried), levels[:, tried]
    # The forms differ only where the level is unusual, which may be in a few rows.
    shifts = np.abs(np.log(levels / column_medians(levels)))
    weights = (np.minimum(shifts, np.log(LEAST_GROWTH)) + 0.02) / levels
    # The lag is one at which a smooth season has moved.
    lag, roughness = max(window // 4, 1) if season.harmonics else 1, []
    for form in (season, replace(season, is_relative=True)):
        errors = without_seasons(signal, [form]).values
        steps = np.abs(errors[lag:] - errors[:-lag])
        if form.is_relative:  # back in the units of the values
            steps *= signal.values[lag:] / errors[lag:]
        roughness.append(np.log(np.nansum(steps * weights[lag:], axis=0) + 1e-9))
    gains[some[tried]] = roughness[0] - roughness[1]
    return gains


def in_best_form(
    blocks: Sequence[Signal], seasons: Sequence[Season]
) -> tuple[Season, ...]:
    """Make the seasons relative, if the first plainly grows with the level."""
    additive = as_additive(seasons)
    signal = max(blocks, key=lambda block: block.n_rows)
    if not len(some := np.flatnonzero(_may_be_relative(signal))):
        return additive
    sample = signal.take(columns=some[spread_rows(len(some), 8)])
    gain = log_gains_as_shares(sample, additive[0], together=True).mean()
    is_relative = bool(gain > np.log(SMOOTHER))
    return tuple(replace(each, is_relative=is_relative) for each in seasons)
