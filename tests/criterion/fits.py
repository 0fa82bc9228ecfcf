"""The fit of one candidate segmentation to one column."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

N_STRETCHES = 8  # in the sample of a long column


class Column(NamedTuple):
    """A column in units of its local noise, and the model of each of its segments."""

    values: np.ndarray
    weights: np.ndarray  # about 1 on average, and 0 in a gap
    design: np.ndarray | None  # by row and regressor, beside a constant
    fits_variance: bool  # whether each segment has its own; never with a design
    floor: float  # the least variance, which keeps an exact fit's likelihood finite
    importance: float  # the factor of its squares in the cost

    def mean(self, rows):
        """Return the weighted mean of some rows, or 0 if none is observed."""
        weights = self.weights[rows]
        return weights @ self.values[rows] / max(weights.sum(), 1e-9)


def fitted_signal(column, rows):
    """Return a segment's mean, or its weighted least-squares fit to the design."""
    mean, weights = column.mean(rows), column.weights[rows]
    if column.design is None:
        return np.full(len(weights), mean)
    design = column.design[rows]
    design = design - weights @ design / max(weights.sum(), 1e-9)
    gram = design.T * weights @ design
    ridge = np.diag(1e-12 * np.diag(gram) + 1e-20)  # for regressors that repeat others
    products = design.T * weights @ (column.values[rows] - mean)
    return mean + design @ np.linalg.solve(gram + ridge, products)


def fitted_variance(column, rows):
    """Return a segment's own variance, or 1 if the model gives it none.

    A gap counts as a row without error, so the variance is too low where there are
    gaps, and is the floor in a segment that has nothing else. That is what the kernel
    does, and it flatters a candidate that cuts out one column's gap.
    """
    if not column.fits_variance:
        return 1.0
    squares = column.weights[rows] * (column.values[rows] - column.mean(rows)) ** 2
    return max(squares.mean(), column.floor)


def sampled_rows(n_rows, most_sampled):
    """Return all rows, or those of evenly spread stretches if there are too many.

    Stretches keep the autocorrelation, which single rows would lose. The statistics
    treat them as one series, since the few joins hardly matter.
    """
    if n_rows <= most_sampled:
        return np.arange(n_rows)
    size = most_sampled // N_STRETCHES
    starts = (n_rows - size) * np.arange(N_STRETCHES) // (N_STRETCHES - 1)
    return np.add.outer(starts, np.arange(size)).ravel()


class Fit:
    """A column's model, fitted between each two of some bounds.

    The bounds are the candidate's changes, the fixed changes and the blocks' ends.
    """

    def __init__(self, column, bounds, most_sampled):
        self.column, self.bounds, self.n_rows = column, list(bounds), bounds[-1]
        self.segments = [slice(a, b) for a, b in pairwise(bounds)]
        owners = np.repeat(np.arange(len(self.segments)), np.diff(bounds))

        # These have an entry for each segment.
        self.means = np.array([column.mean(s) for s in self.segments])
        self.variances = np.array([fitted_variance(column, s) for s in self.segments])

        # These have one for each row.
        self.signal = np.concatenate([fitted_signal(column, s) for s in self.segments])
        self.residuals = (column.values - self.signal) / np.sqrt(self.variances[owners])

        # The root of its weight gives each residual the same variance, and a gap a 0.
        rows = sampled_rows(self.n_rows, most_sampled)
        sample = (np.sqrt(column.weights) * self.residuals)[rows]
        is_observed = column.weights[rows] > 0
        self.squares = np.bincount(owners[rows], sample**2, len(self.segments))
        self.counts = np.bincount(owners[rows], is_observed, len(self.segments))

        # Residuals that their segments' variances have scaled are owed a variance of 1.
        floor = 1 if column.fits_variance else column.floor
        self.count = max(self.counts.sum(), 1)
        self.variance = max(self.squares.sum() / self.count, floor)
        self.standardised = sample / np.sqrt(self.variance)
