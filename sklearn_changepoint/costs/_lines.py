"""Fit one continuous line through given knots."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded

from .._data.scales import positive
from .._utils.typing import Array


class Line(NamedTuple):
    """A broken line, by row and column; its slopes by segment and column."""

    values: Array
    slopes: Array
    residuals: Array


def fit_line(
    x: Array,
    y: Array,
    weights: Array,
    knots: Array,
    segments: Array,
    ends_flat: bool = False,
) -> Line:
    """Return the least squares line through ``knots``, which include both ends.

    With ``ends_flat``, the last segment has no slope.
    """
    widths, size = np.diff(knots), len(knots)
    widths[widths == 0] = np.inf
    if ends_flat:
        widths[-1] = np.inf
    share = (x - knots[segments]) / widths[segments]  # of the knot to the right
    # The columns' knots stand end to end, in one tridiagonal system.
    is_gap, total = np.isnan(y.T), size * y.shape[1]
    lefts = segments + np.arange(0, total, size)[:, None]
    cells = lefts.ravel(), lefts.ravel() + 1  # the knot before each cell, and after it
    errors, w = np.where(is_gap, 0.0, y.T), np.where(is_gap, 0.0, weights.T)

    def by_knot(terms: Array, side: int) -> Array:
        return np.bincount(cells[side], terms.ravel(), total)

    beside = by_knot(w * share * (1 - share), 1)
    diagonal = by_knot(w * (1 - share) ** 2, 0) + by_knot(w * share**2, 1)
    # The ridge determines knots that no value reaches; refining removes its bias.
    bands = np.array([beside, positive(diagonal * (1 + 1e-11))])
    nodes = np.zeros(total)
    for _ in range(3):
        pull = w * errors
        sums = by_knot(pull * (1 - share), 0) + by_knot(pull * share, 1)
        step = solveh_banded(bands, sums)
        nodes += step
        errors -= step[lefts] * (1 - share) + step[lefts + 1] * share
    nodes, residuals = nodes.reshape(-1, size).T, np.where(is_gap, np.nan, errors).T
    slopes = np.diff(nodes, axis=0) / widths[:, None]
    values = nodes[segments] + slopes[segments] * (x - knots[segments])[:, None]
    return Line(values, slopes, residuals)


def points_beside(x: Array, knots: Array) -> Array:
    """Replace each inner knot that lies between two of the rising ``x`` with both.

    The lines through those span all that the knot could do there (Muggeo 2003).
    """
    inner = knots[1:-1].clip(x[0], x[-1])
    beside = x[x.searchsorted(inner, "right") - 1], x[x.searchsorted(inner)]
    return np.r_[knots[0], np.union1d(*beside), knots[-1]]
