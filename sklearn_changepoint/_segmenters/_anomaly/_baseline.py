"""What the ordinary rows of a fit say of the baseline and of the penalties."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from ..._calibration.outliers import gross_limit
from ..._data.scales import Spectrum, positive, root_mean_square, spectrum, spread_rows
from ..._data.signal import Signal
from ..._search.anomalies import AnomalyPenalties
from ..._utils.typing import Array
from ...costs._penalties import log_rows

# Gaussian noise gains 2 log n + x somewhere with a chance of a few times exp(-x / 2).
MARGIN = 12.0
FALSE_ALARMS = 0.002  # the chance that other noise passes a limit, at any one length
FALSE_CELLS = 0.01  # the same for a single cell, by a cautious extrapolation
TAIL_SHARE = 0.05  # of the cells, from which a tail is extrapolated
GAUSSIAN_EXCESS = 0.38  # the mean by which those of unit Gaussian noise pass the least
HIGH_NEIGHBOUR = 2.0  # standard deviations
COMMON = 0.1  # the share of a column from which one value is no coincidence
MOST_CELLS = 200_000  # of ordinary rows, which show the noise's distribution


class Baseline(NamedTuple):
    """Each column's mean and standard deviation, and a sample of its errors."""

    level: Array
    spread: Array
    errors: Array  # at weight 1; NaN where a cell is not ordinary


def column_penalty(n_columns: int) -> float:
    """Return a gain that noise exceeds in any column of about one stretch in 25."""
    return 2 * np.log(n_columns) + 4


def _weighted_median(values: Array, counts: Array) -> float:
    order = np.argsort(values)  # which puts the NaN of an empty segment last
    totals = counts[order].cumsum()
    return float(values[order][totals.searchsorted(totals[-1] / 2)])


def estimate_baseline(blocks: Sequence[Signal], parts: Sequence[Any]) -> Baseline:
    """Return the mean of the ordinary cells, as a stretch is tested by its mean.

    If most cells of a column were found anomalous, its last baseline was wrong, and
    the median of the segments' means takes its place.
    """

    own_means = [part.by_segment(part.anomalies.own_mean) for part in parts]
    means = np.concatenate(own_means)
    counts = np.concatenate([part.column("n_observed") for part in parts])
    is_ordinary = ~np.concatenate([part.column("anomalous") for part in parts])
    weights = is_ordinary * np.concatenate([p.by_segment(p.weights) for p in parts])
    first = means[
        weights.argmax(axis=0), np.arange(means.shape[1])
    ]  # exact if constant
    level = first + np.nansum(
        weights / positive(weights.sum(axis=0)) * (means - first), axis=0
    )
    is_lost = 2 * np.sum(counts * is_ordinary, axis=0) < counts.sum(axis=0)
    for j in np.flatnonzero(is_lost).tolist():
        level[j] = _weighted_median(means[:, j], counts[:, j])
    errors = []
    share = MOST_CELLS / sum(block.values.size for block in blocks)
    for block, part, own in zip(blocks, parts, own_means, strict=True):
        rows = spread_rows(block.n_rows, int(share * block.n_rows) + 1)
        segments = part.changepoints.searchsorted(rows, "right")
        centres = np.where(is_lost, own, level)
        centres[part.column("anomalous") & ~is_lost] = np.nan
        errors.append(
            (block.values[rows] - centres[segments]) * np.sqrt(block.cell_weights[rows])
        )
    sample = np.concatenate(errors)
    return Baseline(np.nan_to_num(level), root_mean_square(sample), sample)


def spread_of_ties(values: Array) -> Array:
    """Return each column's least standard deviation in a stretch, relative to its own.

    A run of a common value has no variance, but is only as surprising as that value's
    share says. With this floor, it gains just that much.
    """
    floors = np.zeros(values.shape[1])
    for j, column in enumerate(values[spread_rows(len(values), 20_000)].T):
        if not len(column := column[~np.isnan(column)]):
            continue
        distinct, counts = np.unique(column, return_counts=True)
        if (share := counts.max() / len(column)) > COMMON:
            error = (distinct[counts.argmax()] - column.mean()) / positive(column.std())
            floors[j] = min(share * np.exp(min(error**2, 50) / 2), 1)
    return floors


def _off_the_grid(errors: Array) -> Array:
    """Spread tied errors over the step between them, so that their tail has a slope."""
    distinct = np.unique(errors[spread_rows(len(errors), 2000)])
    if not 1 < len(distinct) < min(len(errors), 2000) / 20:
        return errors
    shares = np.arange(len(errors)) * 0.6180339887498949 % 1  # evenly, with no period
    return errors + (shares - 0.5) * np.median(np.diff(distinct))


def gaussian_penalties(
    blocks: Sequence[Signal], fits_variance: bool
) -> AnomalyPenalties:
    """Return penalties that unit Gaussian noise seldom reaches."""
    n = sum(block.n_observed for block in blocks)
    p = blocks[0].n_columns
    # Two close values have almost no variance, and so gain twice as much as a mean can.
    stretch = (1 + fits_variance) * (2 * log_rows(blocks) + MARGIN)
    point = float(gross_limit(n * p)) ** 2
    # As in Student's distribution, a standard deviation from few rows asks for more.
    stretch, point = (each * (1 + each / (2 * n)) for each in (stretch, point))
    many, size = spectrum(blocks), 1 + 3 * fits_variance
    extra = many.tail(stretch / 2, size) - many.largest * Spectrum().tail(
        stretch / 2, size
    )
    column = (1 + fits_variance) * column_penalty(p)
    return AnomalyPenalties(stretch * many.largest, point, column, max(extra, 0.0))


def _largest_cell(sizes: Array, n_cells: int) -> float:
    """Extrapolate an exponential tail; return 0 if it looks Gaussian."""
    if (n_top := int(TAIL_SHARE * len(sizes))) < 5:
        return 0.0
    least, *_ = top = np.partition(sizes, len(sizes) - n_top - 1)[-n_top - 1 :]
    excess = np.mean(top[1:] - least)
    if excess < GAUSSIAN_EXCESS * (1 + 2 / np.sqrt(n_top)):
        return 0.0
    # A tail that thins faster than an exponential one will go on doing so. One that
    # thins more slowly passes the extrapolation, and so gets the stricter limit.
    wider = np.partition(sizes, -4 * n_top - 1)[-4 * n_top - 1 :]
    if (ratio := excess / np.mean(wider[1:] - wider[0])) > 1:
        return float(least + excess * np.log(TAIL_SHARE * n_cells / FALSE_ALARMS))
    excess *= ratio
    return float(least + excess * np.log(TAIL_SHARE * n_cells / FALSE_CELLS))


def _largest_gain(errors: Array, n_cells: int, shortest: int) -> float:
    """Return what a short stretch of such errors, in any order, would seldom gain."""
    step = np.ptp(errors) / 128 + 1e-9
    chances = np.bincount(
        np.rint((errors - errors.min()) / step).astype(np.intp)
    ) / len(errors)
    gains, limit = [0.0], FALSE_ALARMS / n_cells
    for length in np.unique(np.rint(shortest * 1.4 ** np.arange(12)).astype(int)):
        if length > 128:
            break
        # The distribution of the sum is the convolution of those of its terms.
        size = fft.next_fast_len(length * len(chances), real=True)
        of_sum = fft.irfft(fft.rfft(chances, size) ** length, size)
        bins = np.arange(size) - length * (chances @ np.arange(len(chances)))
        is_likely = (of_sum.cumsum() > limit) & (of_sum[::-1].cumsum()[::-1] > limit)
        gains.append(
            ((np.abs(bins[is_likely]).max() + length / 2) * step) ** 2 / length
        )
    return max(gains)


def for_tails(
    penalties: AnomalyPenalties,
    errors: Array,
    n_cells: int,
    shortest: int,
    fits_variance: bool,
) -> AnomalyPenalties:
    """Raise the penalties as far as the standardised errors of ordinary cells ask."""
    if len(errors := errors[~np.isnan(errors)]) < 20:
        return penalties
    stretch, factor = penalties.stretch, 1.0
    if fits_variance:  # a variance is less sure in heavy tails
        factor = max(
            (np.mean(errors**4) / positive(np.mean(errors**2)) ** 2 - 1) / 2, 1
        )
    # The sample lacks the farthest values, which with a high neighbour make a stretch.
    farthest = _largest_cell(np.abs(_off_the_grid(errors)), n_cells)
    of_far_cell = (farthest + HIGH_NEIGHBOUR) ** 2 / shortest
    return AnomalyPenalties(
        max(factor * stretch, _largest_gain(errors, n_cells, shortest), of_far_cell),
        max(penalties.point, farthest**2),
        *(factor * each for each in penalties[2:]),
    )
