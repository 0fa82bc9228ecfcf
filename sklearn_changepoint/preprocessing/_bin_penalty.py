"""The penalty that chooses the number of bins for a target.

The rows of a table are independent, unlike those of a series, so the criterion that was
trained on series does not apply. The penalty is a gain that noise seldom reaches. As in
the BIC it grows with the logarithm of the number of possible cuts, and it is in units
of the noise that allow for the target's tails and for the weights.
"""

from dataclasses import replace

import numpy as np

from .._kernels.moments.compiled import running_median
from .._utils.typing import Array
from ._bins import SortedColumn, Steps

# With these, pure noise gets a second bin in about one run in a hundred.
PER_LOG, CONSTANT = 1.5, 7.0
WINDOW = 9  # distinct values, whose median is the local level
REACH = 2.5  # times the ninth decile of the errors: four Gaussian standard deviations
FEWEST_DISTINCT = 20  # rows, in fewer of which any may be alike by chance
MOST_ROUNDS = 8


def _weights(column: SortedColumn) -> Array:
    return np.ones(len(column.x)) if column.weights is None else column.weights


def _unit_penalty(column: SortedColumn) -> float:
    return PER_LOG * np.log(len(column.firsts)) + CONSTANT


def observation_weights(column: SortedColumn, y: Array) -> Array:
    """Return the weight of the one independent observation that each row is part of.

    A whole weight must mean what so many copies of its row do. If the column or the
    target is continuous, chance makes no copies, and they are one observation. If both
    are discrete, copies and whole weights are counts.
    """
    x, weights = column.x, _weights(column)
    firsts = np.flatnonzero(np.append(True, (x[1:] != x[:-1]) | (y[1:] != y[:-1])))
    n_values = max(len(column.firsts), len(np.unique(y)))
    if FEWEST_DISTINCT <= len(firsts) < 4 / 3 * n_values:
        return np.add.reduceat(weights, firsts).repeat(np.diff(firsts, append=len(x)))
    return weights if np.any(weights % 1) else np.ones(len(x))


def clipped(column: SortedColumn, y: Array) -> Array:
    """Pull in the values far from the local level, as each would get its own bin."""
    # Within each distinct value the rows are sorted by y, so their median is the
    # middle.
    masses = np.append(0, _weights(column).cumsum())
    firsts, stops = column.firsts, column.firsts + column.counts
    middles = masses.searchsorted((masses[firsts] + masses[stops]) / 2) - 1
    medians = y[middles.clip(firsts, stops - 1), None]
    levels = running_median(medians, WINDOW)[:, 0].repeat(column.counts)
    sizes = np.abs(y - levels)
    # Where most values are equal, the others are events with a spread of their own.
    rows = np.flatnonzero(sizes)
    if not len(rows):
        return y
    rows = rows[sizes[rows].argsort()]
    masses = _weights(column)[rows].cumsum()
    limit = REACH * sizes[rows[masses.searchsorted(0.9 * masses[-1])]]
    return y.clip(levels - limit, levels + limit)


def variance_proxy(errors: Array, weights: Array) -> float:
    """Return the variance of the narrowest Gaussian whose tails bound those of errors.

    By Chernoff's bound, no run of these errors gains more than such Gaussian noise
    would.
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
    slopes = np.outer([-1, 1], np.geomspace(0.5, 50, 16)).ravel()
    proxies = 2 * np.log(np.exp(np.outer(slopes, means)) @ masses) / slopes**2
    return float(max(variance, proxies.max()) * largest**2)


def deviance_penalty(steps: Steps) -> float:
    """Return the penalty for two classes, whose noise only the weights can widen."""
    sizes = observation_weights(steps.column, steps.values)
    squares = _weights(steps.column) * steps.residuals() ** 2
    return _unit_penalty(steps.column) * float(np.average(sizes, weights=squares))


def squares_penalty(steps: Steps) -> tuple[Steps, float]:
    """Return the steps for a numeric target without its outliers, and their penalty.

    The noise is what the steps leave, so the two are estimated in turn.
    """
    column, weights = steps.column, _weights(steps.column)
    sizes = observation_weights(column, steps.values)
    n_observations = np.sum(weights / sizes)
    steps = replace(steps, values=clipped(column, steps.values))
    unit = _unit_penalty(column)

    def penalty_after(cuts: Array) -> float:
        noise = variance_proxy(steps.residuals(cuts) * np.sqrt(sizes), weights)
        # Each cut spends two parameters, but only one if it had no choice of place.
        n_parameters = min(2 * len(cuts) + 1, len(column.firsts))
        freedom = max(n_observations - n_parameters, 1)
        # A variance from few rows is unsure, as in Student's test.
        return float(noise * n_observations * np.expm1(unit / freedom))

    # The target's whole spread overstates its noise, so the first trial asks for less.
    highest = unit * variance_proxy(steps.residuals() * np.sqrt(sizes), weights)
    penalty, tried = highest / 2, set()
    for _ in range(MOST_ROUNDS):
        cuts = steps.best(None, penalty)
        # Steps without noise leave only rounding, which must not be cut.
        penalty = max(penalty_after(cuts), 1e-14 * highest)
        if len(cuts) in tried:
            break
        tried.add(len(cuts))
    return steps, penalty
