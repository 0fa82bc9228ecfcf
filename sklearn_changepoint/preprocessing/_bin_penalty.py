"""The penalty that chooses the number of bins for a target.

The rows of a table are independent, unlike those of a series, so the criterion that was
trained on series does not apply. The penalty is a gain that noise seldom reaches. As in
the BIC it grows with the logarithm of the number of possible cuts, and it is in units
of the noise that allow for the target's tails and for the weights.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._data.signal import bounds_of
from .._kernels.moments.compiled import running_median
from .._search.segmentation import NO_CHANGE
from .._search.sums import EPSILON
from .._utils.typing import Array
from ._bins import SortedColumn, Steps

# With these, pure noise gets a second bin in about one run in a hundred.
PER_LOG, CONSTANT = 1.5, 7.0
WINDOW = 9  # distinct values, whose median is the local level
REACH = 2.5  # times the ninth decile of the errors: four Gaussian standard deviations
DECILE = 2.44  # that decile of Gaussian errors, over the median of their sizes
FEWEST_DISTINCT = 20  # rows, in fewer of which any may be alike by chance
MOST_COPIES = 20  # times the usual number; more equal rows are at a common value
MOST_ROUNDS = 8
WIDE_SHARE = 0.05  # of the rows; the mean of a bin this wide is nearly Gaussian
LOCAL_ROWS = 30  # the fewest from which the noise about a bin is measured


def _weights(column: SortedColumn) -> Array:
    return np.ones(len(column.x)) if column.weights is None else column.weights


def _unit_penalty(column: SortedColumn) -> float:
    return PER_LOG * np.log(len(column.firsts)) + CONSTANT


def observation_weights(column: SortedColumn, y: Array) -> Array:
    """Return the weight of the one independent observation that each row is part of.

    A whole weight must mean what so many copies of its row do. If the column or the
    target is continuous, chance makes no copies, and they are one observation. If both
    are discrete, copies and whole weights are counts. So they are at a common value
    among continuous ones, such as the 0 of those who made no claim.
    """
    x, weights = column.x, _weights(column)
    firsts = np.flatnonzero(np.append(True, (x[1:] != x[:-1]) | (y[1:] != y[:-1])))
    counts = np.diff(firsts, append=len(x))
    are_copies = np.zeros(len(firsts), dtype=bool)
    for values in (x[firsts], y[firsts]):
        codes, distinct = pd.factorize(values)
        if FEWEST_DISTINCT <= len(firsts) < 4 / 3 * len(distinct):
            are_copies |= np.bincount(codes)[codes] == 1
    are_copies &= counts <= MOST_COPIES * np.median(counts)
    return np.where(
        are_copies.repeat(counts),
        np.add.reduceat(weights, firsts).repeat(counts),
        weights if np.any(weights % 1) else 1.0,
    )


def clipped(column: SortedColumn, y: Array) -> Array:
    """Pull in the values far from the local level, as each would get its own bin."""
    # Within each distinct value the rows are sorted by y, so their median is the
    # middle.
    masses = np.append(0, _weights(column).cumsum())
    firsts, stops = column.firsts, column.firsts + column.counts
    middles = masses.searchsorted((masses[firsts] + masses[stops]) / 2) - 1
    medians = y[middles.clip(firsts, stops - 1), None]
    smooth = running_median(medians, WINDOW)
    levels = smooth[:, 0].repeat(column.counts)
    sizes = np.abs(y - levels)
    # Where most values are equal, the others are events with a spread of their own.
    rows = np.flatnonzero(sizes)
    if not len(rows):
        return y
    rows = rows[sizes[rows].argsort()]
    masses = _weights(column)[rows].cumsum()
    decile = sizes[rows[masses.searchsorted(0.9 * masses[-1])]]
    # Clipping much of a noisy range would leave it wandering as its median does.
    local = running_median(np.abs(medians - smooth), 7 * WINDOW)[:, 0]
    limit = REACH * np.maximum(decile, DECILE * local).repeat(column.counts)
    return y.clip(levels - limit, levels + limit)


def variance_proxy(errors: Array, weights: Array, reach: float = np.inf) -> float:
    """Return the variance of the narrowest Gaussian whose tails bound those of errors.

    By Chernoff's bound, no run of these errors gains more than such Gaussian noise
    would. Only means up to ``reach`` standard deviations from 0 are considered.
    """
    errors = errors - np.average(errors, weights=weights)
    if not (largest := np.abs(errors).max()):
        return 0.0
    errors, shares = errors / largest, weights / weights.sum()
    variance = shares @ errors**2
    # The moment generating function is summed over cells, each at its own mean.
    cells = np.rint(256 * (errors + 1)).astype(np.intp)
    masses, totals = np.bincount(cells, shares), np.bincount(cells, shares * errors)
    masses, means = masses[masses > 0], totals[masses > 0] / masses[masses > 0]
    steepest = min(50, reach / np.sqrt(variance))
    slopes = np.outer([-1, 1], np.geomspace(steepest / 100, steepest, 16)).ravel()
    proxies = 2 * np.log(np.exp(np.outer(slopes, means)) @ masses) / slopes**2
    return float(max(variance, proxies.max()) * largest**2)


def deviance_penalty(steps: Steps) -> float:
    """Return the penalty for two classes, whose noise only the weights can widen."""
    sizes = observation_weights(steps.column, steps.values)
    squares = _weights(steps.column) * steps.residuals() ** 2
    return _unit_penalty(steps.column) * float(np.average(sizes, weights=squares))


def _squares_penalty(steps: Steps, sizes: Array) -> float:
    """Return the penalty for a numeric target, given its observations' weights.

    The noise is what the steps leave, so the two are estimated in turn.
    """
    column, weights = steps.column, _weights(steps.column)
    n_observations = np.sum(weights / sizes)
    unit = _unit_penalty(column)

    def penalty_after(cuts: Array) -> float:
        noise = _noise(steps, sizes, cuts)
        # Each cut spends two parameters, but only one if it had no choice of place.
        n_parameters = min(2 * len(cuts) + 1, len(column.firsts))
        freedom = max(n_observations - n_parameters, 1)
        # A variance from few rows is unsure, as in Student's test.
        return float(noise * n_observations * np.expm1(unit / freedom))

    # The target's whole spread overstates its noise, so the first trial asks for less.
    highest = unit * _noise(steps, sizes, NO_CHANGE)
    penalty, tried = highest / 2, set()
    for _ in range(MOST_ROUNDS):
        cuts = steps.best(None, penalty)
        # Steps without noise leave only rounding, which must not be cut.
        penalty = max(penalty_after(cuts), 1e-14 * highest)
        if len(cuts) in tried:
            break
        tried.add(len(cuts))
    return penalty


def _noise(steps: Steps, sizes: Array, cuts: Array) -> float:
    """Return a variance that bounds the errors' tails, in bins of the least size."""
    column, weights = steps.column, _weights(steps.column)
    fewest = np.sum(weights / sizes) * column.min_size / len(weights)
    # The mean of a wide bin need not stray far to pay the penalty, so the farthest
    # tails matter less to it.
    reach = np.sqrt(_unit_penalty(column) / fewest) if column.min_size > 1 else np.inf
    return variance_proxy(steps.residuals(cuts) * np.sqrt(sizes), weights, reach)


def _supported(steps: Steps, sizes: Array, cuts: Array) -> Array:
    """Drop the cuts that the noise about them explains, as in Welch's test.

    One penalty serves the whole column, and is too low where the noise is loudest.
    """
    column, weights = steps.column, _weights(steps.column)

    def running(terms: Array) -> Array:
        return np.append(0, np.add.reduceat(terms, column.firsts).cumsum())

    counts, masses = running(weights / sizes), running(weights)
    totals = running(weights * steps.residuals())
    while len(cuts):
        squares = running(weights * sizes * steps.residuals(cuts) ** 2)
        bounds = bounds_of(cuts, len(column.firsts))
        margins = np.maximum(LOCAL_ROWS - np.diff(counts[bounds]), 0) / 2
        windows = [counts[bounds[:-1]] - margins, counts[bounds[1:]] + margins]
        spread, mass = (
            np.diff(np.interp(windows, counts, each), axis=0)[0]
            for each in (squares, masses)
        )
        own_mass = np.diff(masses[bounds])
        variances = spread / mass / own_mass
        jumps = np.diff(np.diff(totals[bounds]) / own_mass)
        scores = jumps**2 / np.maximum(variances[1:] + variances[:-1], EPSILON**2)
        if scores.min() > _unit_penalty(column):
            break
        cuts = np.delete(cuts, scores.argmin())
    return cuts


def squares_cuts(steps: Steps, directions: Sequence[str]) -> Array:
    """Return the cuts that a numeric target supports, once its outliers are clipped."""
    column = steps.column
    sizes = observation_weights(column, steps.values)
    steps = replace(steps, values=clipped(column, steps.values))

    def cuts_of(steps: Steps) -> Array:
        cuts = steps.best(None, _squares_penalty(steps, sizes), directions)
        return _supported(steps, sizes, cuts)

    cuts = cuts_of(steps)
    # With long tails, as claims have, the penalty that keeps out bins of a few rows
    # hides plain differences between wide ones. So those get a search of their own.
    least = int(WIDE_SHARE * len(column.x))
    if least < max(FEWEST_DISTINCT, column.min_size + 1):
        return cuts
    wide = replace(steps, column=replace(column, min_size=least))
    if 2 * _noise(wide, sizes, cuts) > _noise(steps, sizes, cuts):
        return cuts
    return max(cuts, cuts_of(wide), key=len)
