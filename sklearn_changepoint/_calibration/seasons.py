"""Seasonal components: what each adds to a row, and how it is estimated."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._data.positions import Axis, phase_of
from .._data.scales import centres, column_medians, positive, running_median
from .._data.signal import Signal
from .._search.sums import EPSILON
from .._utils.typing import Array

LONGEST_BY_ROWS = 12  # longer square waves are changes, unless a calendar explains them
WIDEST_MEDIAN = 201  # rows; a wider running median would cost much and add little


@dataclass(frozen=True)
class Season:
    """One constant per phase, repeating every ``length`` steps."""

    length: float
    step: float = 0.0  # between positions; 0 counts rows
    harmonics: int | None = None  # to which the constants are smoothed
    n_phases: int | None = None  # by default one for each step
    follows_clock: bool = False  # whether the phase is that of local time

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
        """Return the pattern for weighted sums of shape (phase, column)."""
        if self.harmonics is None:
            return sums / positive(masses)
        if self.n_phases is None:  # as in stored format 2, whose fits took this step
            spectrum = np.fft.rfft(sums / positive(masses.max(axis=0)), axis=0)
            return np.fft.irfft(spectrum[: self.harmonics + 1], self.size, axis=0)
        angles = np.outer(np.arange(self.size), np.arange(self.harmonics + 1))
        angles = angles * (2 * np.pi / self.size)
        basis = np.hstack([np.cos(angles), np.sin(angles[:, 1:])])
        grams = basis.T * masses.T[:, None] @ basis
        inverses = np.linalg.pinv(grams, 1e-8, hermitian=True)
        return basis @ (inverses @ (sums.T @ basis)[..., None])[..., 0].T

    def first_pattern(self, signal: Signal) -> Array:
        """Return each phase's median about the running mean, which resists changes."""
        phases, window = self.phases(signal.axis), round(self.period(signal.axis))
        frame = pd.DataFrame(signal.values)
        level = frame.rolling(window, -(-window * 3 // 4), center=True).mean()
        medians = (frame - level).groupby(phases).median().reindex(range(self.size))
        medians = medians.interpolate(limit_direction="both").fillna(0).to_numpy()
        pattern = self._smooth(medians, np.ones(medians.shape))
        return pattern - pattern[phases].mean(axis=0)

    def improve(self, pattern: Array, residuals: Signal) -> Array:
        """Add to a pattern what residuals still hold of it, keeping its mean at 0."""
        phases, seen = self.phases(residuals.axis), ~np.isnan(residuals.values)
        weights = residuals.cell_weights * seen
        sums, masses = (
            np.column_stack([np.bincount(phases, y, self.size) for y in cells.T])
            for cells in (weights * np.nan_to_num(residuals.values), weights)
        )
        pattern = pattern + self._smooth(sums, masses)
        return pattern - np.sum(pattern * masses, axis=0) / positive(masses.sum(axis=0))

    def remove(self, signal: Signal, pattern: Array) -> Signal:
        """Subtract a pattern. Neighbours that differ only by its rounding stay tied.

        Otherwise, on a coarse grid of values, that rounding would pass for the noise.
        """
        rest = signal.values - pattern[self.phases(signal.axis)]
        rounding = 32 * EPSILON * (np.abs(signal.values) + np.abs(pattern).max(axis=0))
        filled = pd.DataFrame(rest).ffill().to_numpy() if signal.has_gaps else rest
        is_tied = np.abs(np.diff(filled, axis=0, prepend=np.nan)) <= rounding
        if is_tied.any():
            rest = np.where(is_tied, pd.DataFrame(rest).mask(is_tied).ffill(), rest)
        return signal.with_values(np.ascontiguousarray(rest))


def remove_seasons(
    signal: Signal, seasons: Sequence[Season], patterns: Sequence[Array]
) -> Signal:
    """Subtract each season's pattern."""
    for season, pattern in zip(seasons, patterns, strict=True):
        signal = season.remove(signal, pattern)
    return signal


def improve_patterns(
    seasons: Sequence[Season], patterns: Sequence[Array], residuals: Signal
) -> list[Array]:
    """Improve each pattern in turn, on the residuals that the others leave."""
    improved = []
    for season, pattern in zip(seasons, patterns, strict=True):
        improved.append(season.improve(pattern, residuals))
        if len(improved) < len(seasons):
            residuals = season.remove(residuals, improved[-1] - pattern)
    return improved


def first_patterns(signal: Signal, seasons: Sequence[Season]) -> list[Array]:
    """Estimate the patterns before any change or outlier is known."""
    patterns, rest = [], signal
    for season in seasons:
        patterns.append(season.first_pattern(rest))
        rest = season.remove(rest, patterns[-1])
    # A running median follows the changes that the running mean has blurred. A season
    # that was given as whole rows starts as it always has, and so keeps its answers.
    for _ in range(2 * any(season.n_phases for season in seasons)):
        longest = max(season.period(signal.axis) for season in seasons)
        window = int(np.clip(longest, 9, WIDEST_MEDIAN))
        centred = rest.values - centres(rest.values)
        errors = centred - running_median(centred, window)
        limit = 4 * column_medians(np.abs(errors))
        errors = rest.with_values(np.clip(errors, -limit, limit))
        patterns = improve_patterns(seasons, patterns, errors)
        rest = remove_seasons(signal, seasons, patterns)
    return patterns


def without_seasons(signal: Signal, seasons: Sequence[Season]) -> Signal:
    """Subtract that first estimate."""
    return remove_seasons(signal, seasons, first_patterns(signal, seasons))
