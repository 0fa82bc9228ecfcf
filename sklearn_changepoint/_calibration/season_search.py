"""Which seasons are worth trying: sharp peaks in the periodogram of the differences."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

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
from .seasons import (
    LONGEST_BY_ROWS,
    MOST_HARMONICS,
    SMOOTHER,
    Season,
    first_components,
    in_best_form,
    is_square_wave,
    log_gains_as_shares,
    without_seasons,
)

MOST_SEASONS, MOST_SERIES, FEWEST_ROWS = 3, 8, 12
MOST_FIXED_HARMONICS = 200
# A longer step pattern is reported as change points, unless a calendar explains it. The
# criterion judges a shorter one, whose harmonics would else pass for short seasons.
LONGEST_SQUARE = MOST_HARMONICS * LONGEST_BY_ROWS
PADDING = 4  # frequencies for each independent one
BAND = 16  # independent frequencies, whose median is the spectrum's background
# Evidence is minus a log probability. Each harmonic, and each fixed length, must bring
# this much. A length that was searched for needs log(n / BAND) more.
PER_HARMONIC, PER_LENGTH = 2.5, 8.5
# A long season of the calendar is expected, and has few repeats to show itself.
PER_CALENDAR_LENGTH = 1.0
MANY_REPEATS, OVERWHELMING = 10, 100.0  # the second is an evidence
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
    # Whether no view without it could win: it is short or of the calendar, has many
    # repeats, and stands far above its background.
    is_certain: bool = False


def _interpolated(block: Signal, column: int, step: float) -> Array:
    """Return a column that has some value, with one at every step."""
    y = block.values[:, column]
    x = np.abs(Season(1, step).steps(block.axis))
    seen = ~np.isnan(y)
    return np.interp(np.arange(round(x[-1]) + 1), x[seen], y[seen])


def _is_even(axis: Axis, step: float) -> bool:
    """Tell whether each row lies exactly one step after the last."""
    return not step or bool(np.all(np.abs(np.diff(axis.elapsed())) == step))


def _on_grid(blocks: Sequence[Signal], step: float) -> list[Array]:
    """Return a few of the longest series, interpolated at every step."""
    longest = sorted(blocks, key=lambda block: -block.n_rows)[:MOST_SERIES]
    series = []
    for block in longest:
        if 2 * block.n_rows < longest[0].n_rows:
            break
        is_complete = not block.has_gaps and _is_even(block.axis, step)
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


def _is_explained(length: float, fixed: Sequence[Peak], n_rows: int) -> bool:
    """Tell whether a fixed length, or its harmonic, keeps in phase with a length."""
    turns = [(each.length, each.length / length) for each in fixed]
    return any(
        abs(k - round(k)) * n_rows / own < 0.15 and 1 <= round(k) <= 6
        for own, k in turns
    )


def _peaks(
    series: Sequence[Array],
    lengths: Sequence[float],
    width: int,
    ratios: Array | None = None,
) -> list[Peak]:
    """Rate fixed lengths and the highest peak, in the means of ``width`` rows.

    ``ratios`` is their periodogram, if that is at hand.
    """
    parts = [y[: LOCAL_ROWS * width] for y in series]
    if width > 1:
        runs = [(Signal.of(y[:, None]), np.arange(0, len(y) + 1, width)) for y in parts]
        parts = [moments_of(s, ends, safe_scale(s))[2, :, 0] for s, ends in runs]
    n = max(map(len, parts))
    # Means have so little noise left that evenly spaced changes would make peaks.
    if ratios is None:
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
        # Each is heard up to the same frequency, as a sharp season has many harmonics.
        best = [
            _evidence(ratios, [each], k * MOST_HARMONICS).max()
            for k, each in enumerate(options, start=1)
        ]
        best[0] += 2 * PER_LENGTH + 0.05 * best[0]  # the shortest is the simplest
        chosen = options[int(np.argmax(best))]
        length, totals = width * chosen, _evidence(ratios, [chosen], MOST_HARMONICS)[0]
        evidence = totals.max() - searched
        harmonics = int(totals.argmax()) + 1
        # Refining is slow, so it waits until no fixed length explains the coarse peak.
        if width > 1 or not _is_explained(length, peaks, n):
            length = _refine(series, length, harmonics, n * width)
            is_steps = length > LONGEST_SQUARE and is_square_wave(series, length)
            if not is_steps and not _is_explained(length, peaks, n * width):
                peaks.append(Peak(evidence, length, harmonics))
    return peaks


def _fixed_lengths(n_rows: int, step: float, axis: Axis) -> list[float]:
    """Return the short whole lengths, and those of the calendar if rows are dated."""
    lengths: list[float] = list(range(2, min(LONGEST_BY_ROWS, n_rows // 3) + 1))
    if step and axis.locate().dtype.kind in "mM":
        lengths += [round(days / step, 3) for days in calendar_of(axis)]
    return lengths


def _first_peaks(signal: Signal, lengths: Array, step: float) -> dict[int, Any]:
    """Return by column the likeliest season in its first ``lengths`` rows, if any.

    The periodograms are taken together, and only those that show a peak are examined.
    """
    axis, table = signal.axis, signal.values.T
    sizes = (
        np.rint(np.abs(Season(1, step).steps(axis))).astype(np.intp)[lengths - 1] + 1
    )
    if np.any(signal.column_counts < lengths) or not _is_even(axis, step):
        table = np.array([_interpolated(signal, j, step) for j in range(len(lengths))])
    shown: dict[int, Any] = dict.fromkeys(np.flatnonzero(sizes > LOCAL_ROWS).tolist())
    is_tried = (sizes >= FEWEST_ROWS) & (sizes <= LOCAL_ROWS)
    widths = np.array([fft.next_fast_len(n, real=True) for n in sizes.tolist()])
    for width in np.unique(widths[is_tried]).tolist():
        # These share a transform. The bounds on the lengths are the widest of them all.
        some = np.flatnonzero(is_tried & (widths == width))
        fewest, n = sizes[some].min(), sizes[some].max()
        steps = np.zeros((len(some), n - 1))
        for size in np.unique(sizes[some]).tolist():
            own = sizes[some] == size
            steps[own, : size - 1] = clipped_steps(table[some[own], :size])
        ratios = periodograms(steps, n)
        lowest = int(FEWEST_FREE_REPEATS * 2 * (ratios.shape[1] - 1) / n)
        best = ratios[:, lowest:].max(axis=1)
        best -= PER_HARMONIC + PER_LENGTH + np.log(fewest / BAND)
        tried = _fixed_lengths(n, step, axis)
        if fixed := [each for each in tried if 2 <= each <= n / FEWEST_REPEATS]:
            best = np.maximum(best, _fixed_peaks(ratios, fixed)[0].max(axis=1))
        shown.update(
            zip(some[best > -1e-6].tolist(), ratios[best > -1e-6], strict=True)
        )
    return {j: _likeliest([table[j, : sizes[j]]], step, axis, shown[j]) for j in shown}


def has_season(blocks: Sequence[Signal]) -> bool:
    """Tell whether ``find_seasons`` has a first peak to try."""
    axis = max(blocks, key=lambda block: block.n_rows).axis
    return _best_peak(blocks, usable_step(axis), axis) is not None


def _best_peak(blocks: Sequence[Signal], step: float, axis: Axis) -> FoundSeason | None:
    """Return the likeliest season, if any has evidence beyond its penalty."""
    if not (series := _on_grid(blocks, step)):
        return None
    return _likeliest(series, step, axis)


def _likeliest(
    series: Sequence[Array], step: float, axis: Axis, ratios: Array | None = None
) -> FoundSeason | None:
    """Do that for series that have a value at every step, and perhaps a periodogram."""
    n = max(map(len, series))
    lengths = _fixed_lengths(n, step, axis)
    widths = [1] if n <= LOCAL_ROWS else [1, -(-n // LOCAL_ROWS)]
    peaks = [
        peak for width in widths for peak in _peaks(series, lengths, width, ratios)
    ]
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
    is_certain = (
        best.length in lengths
        and n >= MANY_REPEATS * best.length
        and best.evidence > OVERWHELMING
        and all(_returns(y, best.length) for y in series)
    )
    season = season_on_grid(best.length, step, axis, harmonics)
    return FoundSeason(evidence, season, is_certain)


def _returns(y: Array, length: float) -> bool:
    """Tell whether a cycle undoes most of its largest move.

    An even staircase has the peaks of a season too, but its moves add up.
    """
    phases = (np.arange(len(y) - 1) % length).astype(np.intp)
    moves = np.bincount(phases, y[1:] - y[:-1])
    return bool(abs(moves.sum()) < np.abs(moves).max() / 2)


def count_certain(peaks: Sequence[FoundSeason]) -> int:
    """Return how many of the first peaks are certain, and so can be taken as given."""
    return [*(peak.is_certain for peak in peaks), False].index(False)


def _is_remainder(
    peak: FoundSeason, earlier: Sequence[FoundSeason], n_rows: int
) -> bool:
    """Tell whether a peak is what remains of a season that was already removed."""
    gaps = (1 / each.season.length - 1 / peak.season.length for each in earlier)
    return any(abs(gap) < 2 / n_rows for gap in gaps)


def _is_unchanged(before: Signal, after: Signal) -> Array:
    """Mark the columns that a season left alone: changes on one phase made its peak."""
    return ~np.any(np.abs(before.values - after.values) > 0, axis=0)


def find_seasons(blocks: Sequence[Signal]) -> list[FoundSeason]:
    """Return the likeliest season, then the likeliest in what it leaves, and so on."""
    axis = max(blocks, key=lambda block: block.n_rows).axis
    step = 0.0 if axis.positions is None else usable_step(axis)
    # The periodogram reads only a few columns, so the others need no season removed.
    columns = spread_rows(blocks[0].n_columns, MOST_SERIES)
    is_wide = len(blocks) == 1 and len(columns) < blocks[0].n_columns
    rest = [blocks[0].take(columns=columns)] if is_wide else blocks
    peaks: list[FoundSeason] = []
    while len(peaks) < MOST_SEASONS and (peak := _best_peak(rest, step, axis)):
        if _is_remainder(peak, peaks, axis.n_rows):
            break
        first = peaks[0].season if peaks else in_best_form(blocks, [peak.season])[0]
        season = replace(peak.season, is_relative=first.is_relative)
        before, rest = rest, [without_seasons(block, [season]) for block in rest]
        if all(np.all(each) for each in map(_is_unchanged, before, rest)):
            break
        peaks.append(peak._replace(season=season))
    return peaks


def seasons_of_each(signal: Signal, lengths: Array) -> list[list[FoundSeason]]:
    """Do that for each column alone, which has as many rows as ``lengths`` says.

    Columns that show the same season have it taken out together.
    """
    step = usable_step(signal.axis)
    peaks: list[list[FoundSeason]] = [[] for _ in lengths]
    waiting = [(np.arange(len(lengths)), signal)]
    while waiting:
        columns, rest = waiting.pop()
        by_season: dict[Season, list[int]] = {}
        shown = _first_peaks(rest, lengths[columns], step)
        for k, peak in sorted(shown.items()):
            if peak and not _is_remainder(peak, peaks[columns[k]], lengths[columns[k]]):
                by_season.setdefault(peak.season, []).append(k)
        for season, alike_columns in by_season.items():
            members = np.array(alike_columns)
            if earlier := peaks[columns[members[0]]]:
                is_relative = np.full(len(members), earlier[0].season.is_relative)
            else:
                is_relative = log_gains_as_shares(rest.take(columns=members), season)
                is_relative = is_relative > np.log(SMOOTHER)
            for form in np.unique(is_relative).tolist():
                own, alike = replace(season, is_relative=form), is_relative == form
                if 2 * np.count_nonzero(alike) > rest.n_columns:
                    first_components(rest, [own])  # once, for all the later stages
                before = rest.take(columns=members[alike])
                after = without_seasons(before, [own])
                moved = np.flatnonzero(~_is_unchanged(before, after))
                owners = columns[members[alike][moved]]
                for j, k in zip(owners, members[alike][moved], strict=True):
                    peaks[j].append(shown[k]._replace(season=own))
                if len(owners) and len(peaks[owners[0]]) < MOST_SEASONS:
                    waiting.append((owners, after.take(columns=moved)))
    return peaks
