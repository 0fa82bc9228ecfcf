"""Which seasons are worth trying: sharp peaks in the periodogram of the differences."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.optimize import minimize_scalar

from .._data.positions import Axis
from .._data.scales import moments_of, safe_scale, spread_rows
from .._data.signal import Signal
from .._kernels.moments.compiled import clipped_steps, relative_power
from .._utils.typing import Array
from .local_noise import LOCAL_ROWS
from .season_grid import calendar_of, season_on_grid, usable_step
from .seasons import LONGEST_BY_ROWS, Season, in_best_form, without_seasons

MOST_SEASONS, MOST_SERIES, FEWEST_ROWS = 3, 8, 12
MOST_FIXED_HARMONICS = 200
MOST_HARMONICS = 4  # of a season that no calendar explains; more would fit square waves
PADDING = 4  # frequencies for each independent one
BAND = 16  # independent frequencies, whose median is the spectrum's background
# Evidence is minus a log probability. Each harmonic, and each fixed length, must bring
# this much. A length that was searched for needs log(n / BAND) more.
PER_HARMONIC, PER_LENGTH = 2.5, 8.5
# A long season of the calendar is expected, and has few repeats to show itself.
PER_CALENDAR_LENGTH = 1.0
FEWEST_REPEATS = 1.98  # two calendar years are a little short of twice 365.25 days
FEWEST_FREE_REPEATS = 2.8  # of a length that was searched for: just under three


class Peak(NamedTuple):
    """A length in steps, with the evidence for it beyond its penalty."""

    evidence: float
    length: float
    harmonics: int


class FoundSeason(NamedTuple):
    """A season, with the evidence of its peak."""

    evidence: float
    season: Season


def _interpolated(block: Signal, column: int, step: float) -> Array:
    """Return a column that has some value, with one at every step."""
    y = block.values[:, column]
    x = np.abs(Season(1, step).steps(block.axis))
    seen = ~np.isnan(y)
    return np.interp(np.arange(round(x[-1]) + 1), x[seen], y[seen])


def _on_grid(blocks: Sequence[Signal], step: float) -> list[Array]:
    """Return a few of the longest series, interpolated at every step."""
    longest = sorted(blocks, key=lambda block: -block.n_rows)[:MOST_SERIES]
    series = []
    for block in longest:
        if 2 * block.n_rows < longest[0].n_rows:
            break
        is_complete = not step and not block.has_gaps
        for j in spread_rows(block.n_columns, MOST_SERIES // len(longest)):
            if block.column_counts[j]:
                y = block.values[:, j] if is_complete else _interpolated(block, j, step)
                if len(y) >= FEWEST_ROWS and np.count_nonzero(y != y[0]):
                    series.append(y)
    return series


@lru_cache(maxsize=4)
def _cosines(size: int) -> Array:
    """Return the cosine of each frequency of a transform."""
    return np.cos(2 * np.pi / size * np.arange(size // 2 + 1))


def periodograms(steps: Array, n_rows: int) -> Array:
    """Return the power of each row of ``steps`` over its background, by frequency."""
    size = PADDING * fft.next_fast_len(n_rows, real=True)
    transform = np.ascontiguousarray(fft.rfft(steps, size)).view(np.float64)
    width = min(BAND, size // 2 // PADDING)
    return relative_power(steps, transform, _cosines(size), PADDING, width)


def _refine(series: Sequence[Array], length: float, harmonics: int, n: int) -> float:
    """Refine by least squares a length from ``n`` rows, on ever more of them."""
    lag, frequency = max(int(length / 6), 1), 1 / length
    steps = [clipped_steps(y[None], lag)[0] for y in series]

    def residual(frequency: float) -> float:
        total = 0.0
        for y in steps:
            rows = spread_rows(min(n, len(y)), 2048)
            angles = np.outer(2 * np.pi * frequency * rows, np.arange(1, harmonics + 1))
            basis = np.hstack([np.cos(angles), np.sin(angles)])
            gram = basis.T @ basis + np.eye(2 * harmonics) / 1e3
            products = y[rows] @ basis
            total -= products @ np.linalg.solve(gram, products)
        return total

    while True:
        bounds = frequency - 0.3 / n, frequency + 0.3 / n
        options = {"xatol": 0.002 / n}
        frequency = minimize_scalar(residual, bounds=bounds, options=options).x
        if n >= max(map(len, steps)):
            return float(1 / frequency)
        n = min(6 * n, max(map(len, steps)))


@lru_cache(maxsize=16)
def _harmonics(size: int, lengths: tuple[float, ...], most: int) -> tuple[Array, Array]:
    """Return the frequencies of each length's harmonics, and which of them exist."""
    orders = np.arange(1, min(int(max(lengths) / 2), most) + 1)
    exists = 2 * orders <= np.array(lengths)[:, None]
    bins = np.rint(np.outer(size / np.array(lengths), orders) * exists)
    return bins.astype(np.intp), exists


def _evidence(ratios: Array, lengths: Sequence[float], most: int) -> Array:
    """Return the evidence for each length with one harmonic, with two, and so on."""
    bins, exists = _harmonics(2 * (ratios.shape[-1] - 1), tuple(lengths), most)
    return ((ratios.take(bins, axis=-1) - PER_HARMONIC) * exists).cumsum(axis=-1)


def _fixed_peaks(
    ratios: Array, lengths: Sequence[float], width: int = 1
) -> tuple[Array, Array]:
    """Return each fixed length's evidence beyond its penalty, and its harmonics."""
    totals = _evidence(ratios, [each / width for each in lengths], MOST_FIXED_HARMONICS)
    is_calendar = np.array(lengths) > LONGEST_BY_ROWS
    penalties = np.where(is_calendar, PER_CALENDAR_LENGTH, PER_LENGTH)
    return totals.max(axis=-1) - penalties, totals.argmax(axis=-1) + 1


def _mean_periodogram(series: Sequence[Array], drops_shifts: bool = False) -> Array:
    """Average them, as changes that the series share would add up in their sum."""
    n = max(map(len, series))
    steps = np.zeros((len(series), n - 1))
    for row, y in zip(steps, series, strict=True):
        row[: len(y) - 1] = clipped_steps(y[None], 1, drops_shifts)
    return periodograms(steps, n).sum(axis=0) / len(series)


def _peaks(series: Sequence[Array], lengths: Sequence[float], width: int) -> list[Peak]:
    """Rate fixed lengths and the highest peak, in the means of ``width`` rows."""
    parts = [y[: LOCAL_ROWS * width] for y in series]
    if width > 1:
        runs = [(Signal.of(y[:, None]), np.arange(0, len(y) + 1, width)) for y in parts]
        parts = [moments_of(s, ends, safe_scale(s))[2, :, 0] for s, ends in runs]
    n = max(map(len, parts))
    # Means have so little noise left that evenly spaced changes would make peaks.
    ratios = _mean_periodogram(parts, drops_shifts=width > 1)
    peaks = []
    if fixed := [each for each in lengths if 2 <= each / width <= n / FEWEST_REPEATS]:
        with_shifts = ratios if width == 1 else _mean_periodogram(parts)
        evidences, n_harmonics = _fixed_peaks(with_shifts, fixed, width)
        peaks = list(map(Peak, evidences.tolist(), fixed, n_harmonics.tolist()))
    size = 2 * (len(ratios) - 1)
    lowest, searched = (
        int(FEWEST_FREE_REPEATS * size / n),
        PER_LENGTH + np.log(n / BAND),
    )
    top = lowest + int(ratios[lowest:].argmax())
    if ratios[top] > PER_HARMONIC + searched:
        # The highest peak may be a harmonic of a longer season.
        options = [size / top * k for k in (1, 2, 3) if top >= k * lowest]
        totals = _evidence(ratios, options, MOST_HARMONICS)
        best = totals.max(axis=1)
        best[0] += 2 * PER_LENGTH + 0.05 * best[0]  # the shortest is the simplest
        length = width * options[best.argmax()]
        totals = totals[best.argmax()]
        evidence = totals.max() - searched
        harmonics = int(totals.argmax()) + 1
        length = _refine(series, length, harmonics, n * width)
        # A fixed length, or its harmonic, that keeps the same phase explains the peak.
        turns = [(each.length, each.length / length) for each in peaks]
        if not any(
            abs(k - round(k)) * n * width / fixed < 0.15 and 1 <= round(k) <= 6
            for fixed, k in turns
        ):
            peaks.append(Peak(evidence, length, harmonics))
    return peaks


def _fixed_lengths(n_rows: int, step: float, axis: Axis) -> list[float]:
    """Return the short whole lengths, and those of the calendar if rows are dated."""
    lengths: list[float] = list(range(2, min(LONGEST_BY_ROWS, n_rows // 3) + 1))
    if step and axis.locate().dtype.kind in "mM":
        lengths += [round(days / step, 3) for days in calendar_of(axis)]
    return lengths


def may_have_seasons(blocks: Sequence[Signal]) -> Array:
    """Mark the columns in which, taken alone, ``find_seasons`` could find any."""
    p = blocks[0].n_columns
    axis = max(blocks, key=lambda block: block.n_rows).axis
    step, table = usable_step(axis), blocks[0].values.T
    if len(blocks) > 1:
        each_alone = ([block.column(j) for block in blocks] for j in range(p))
        return np.array([bool(_best_peak(one, step, axis)) for one in each_alone])
    if step or blocks[0].has_gaps:
        table = np.array([_interpolated(blocks[0], j, step) for j in range(p)])
    n = table.shape[1]
    if not FEWEST_ROWS <= n <= LOCAL_ROWS:
        return np.full(p, n > LOCAL_ROWS)
    ratios = periodograms(clipped_steps(table), n)
    size = 2 * (ratios.shape[1] - 1)
    highest = ratios[:, int(FEWEST_FREE_REPEATS * size / n) :].max(axis=1)
    best = highest - PER_HARMONIC - PER_LENGTH - np.log(n / BAND)
    lengths = _fixed_lengths(n, step, axis)
    if fixed := [each for each in lengths if 2 <= each <= n / FEWEST_REPEATS]:
        best = np.maximum(best, _fixed_peaks(ratios, fixed)[0].max(axis=1))
    return best > -1e-6


def _best_peak(blocks: Sequence[Signal], step: float, axis: Axis) -> FoundSeason | None:
    """Return the likeliest season, if any has evidence beyond its penalty."""
    if not (series := _on_grid(blocks, step)):
        return None
    n = max(map(len, series))
    lengths = _fixed_lengths(n, step, axis)
    widths = [1] if n <= LOCAL_ROWS else [1, -(-n // LOCAL_ROWS)]
    peaks = [peak for width in widths for peak in _peaks(series, lengths, width)]
    best = max(peaks, key=lambda peak: peak.evidence, default=None)
    # The longer a series, the more time its views lose on a chance peak.
    if best is None or best.evidence <= np.log(widths[-1]):
        return None
    # A week has the harmonics of a day, but the day is the simpler season.
    evidence = float(best.evidence)
    for peak in sorted(peaks, key=lambda peak: peak.length):
        enough = 0.05 * evidence
        if peak.length <= LONGEST_BY_ROWS:
            enough = max(0.98 * evidence - PER_LENGTH, 0)
        if best.length / peak.length % 1 == 0 and peak.evidence > enough:
            best = peak
            break
    is_free = best.length % 1 == 0 and best.length in lengths and best.length <= 24
    harmonics = None if is_free else int(best.harmonics)
    return FoundSeason(evidence, season_on_grid(best.length, step, axis, harmonics))


def find_seasons(blocks: Sequence[Signal]) -> list[FoundSeason]:
    """Return the likeliest season, then the likeliest in what it leaves, and so on."""
    axis = max(blocks, key=lambda block: block.n_rows).axis
    step = 0.0 if axis.positions is None else usable_step(axis)
    rest = blocks
    peaks: list[FoundSeason] = []
    while len(peaks) < MOST_SEASONS and (peak := _best_peak(rest, step, axis)):
        lengths = np.array([each.season.length for each in peaks])
        if np.any(np.abs(1 / lengths - 1 / peak.season.length) < 2 / axis.n_rows):
            break  # this is the remainder of a season that was already removed
        first = peaks[0].season if peaks else in_best_form(blocks, [peak.season])[0]
        season = replace(peak.season, is_relative=first.is_relative)
        before, rest = rest, [without_seasons(block, [season]) for block in rest]
        pairs = zip(before, rest, strict=True)
        if all(np.array_equal(a.values, b.values, equal_nan=True) for a, b in pairs):
            break  # changes that all fall on one phase have made this peak
        peaks.append(peak._replace(season=season))
    return peaks
