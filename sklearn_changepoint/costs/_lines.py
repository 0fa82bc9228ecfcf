"""Fit one continuous line through given knots, and move the knots off their rows."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded
from scipy.optimize import minimize_scalar

from .._data.scales import positive
from .._utils.typing import Array

MOST_SWEEPS = 10  # over all knots; one that stands alone needs a single one


class Line(NamedTuple):
    """A broken line, by row and column; its slopes by segment and column."""

    values: Array
    slopes: Array
    residuals: Array


def fit_line(x: Array, y: Array, weights: Array, knots: Array, segments: Array) -> Line:
    """Return the least squares line through ``knots``, which include both ends."""
    widths, size = np.diff(knots), len(knots)
    widths[widths == 0] = np.inf
    share = (x - knots[segments]) / widths[segments]  # of the knot to the right
    residuals, nodes = y.copy(), np.zeros((size, y.shape[1]))

    def by_knot(left: Array, right: Array) -> Array:
        return np.bincount(segments, left, size) + np.bincount(
            segments + 1, right, size
        )

    for errors, w, node in zip(residuals.T, weights.T, nodes.T, strict=True):
        w = w * ~np.isnan(errors)
        beside = np.bincount(segments + 1, w * share * (1 - share), size)
        # The ridge determines knots that no value reaches; refining removes its bias.
        diagonal = positive(by_knot(w * (1 - share) ** 2, w * share**2) * (1 + 1e-11))
        for _ in range(3):
            pull = w * np.nan_to_num(errors)
            step = solveh_banded(
                [beside, diagonal], by_knot(pull * (1 - share), pull * share)
            )
            node += step
            errors -= step[segments] * (1 - share) + step[segments + 1] * share
    slopes = np.diff(nodes, axis=0) / widths[:, None]
    values = nodes[segments] + slopes[segments] * (x - knots[segments])[:, None]
    return Line(values, slopes, residuals)


def _squares(x: Array, y: Array, weights: Array, knots: Array) -> float:
    rows = slice(x.searchsorted(knots[0]), x.searchsorted(knots[-1], "right"))
    segments = knots[1:-1].searchsorted(x[rows])
    residuals = fit_line(x[rows], y[rows], weights[rows], knots, segments).residuals
    return float(np.nansum(weights[rows] * residuals**2))


def free_knots(
    x: Array, y: Array, weights: Array, knots: Array, min_length: int
) -> Array:
    """Move each inner knot to its best place between the rows on either side of it.

    ``x`` rises. A move is scored on the two segments on each side, and the moves are
    kept only if the whole line gains by them.
    """
    distinct = np.unique(x)
    places, moved = distinct.searchsorted(knots), knots.copy()

    def local_squares(place: float, k: int) -> float:
        near = np.r_[moved[max(k - 2, 0) : k], place, moved[k + 1 : k + 3]]
        return _squares(x, y, weights, near)

    for _ in range(MOST_SWEEPS):
        before = moved.copy()
        for k in range(1, len(knots) - 1):
            least = local_squares(moved[k], k)
            for low, high in (
                distinct[places[k] + side : places[k] + side + 2] for side in (-1, 0)
            ):
                # The rows that either segment would then hold.
                ends = x.searchsorted(
                    [moved[k - 1] if k > 1 else -np.inf, low, moved[k + 1]], "right"
                )
                if np.diff(ends).min() < min_length:
                    continue
                best = minimize_scalar(
                    lambda share, k=k, low=low, high=high: local_squares(
                        low + share * (high - low), k
                    ),
                    bounds=(0, 1),
                    options={"xatol": 1e-10},
                )
                if best.fun < least * (1 - 1e-9):
                    least = best.fun
                    moved[k] = low + round(best.x, 7) * (high - low)
        if len(knots) < 4 or np.allclose(
            moved, before, 0, 1e-5 * np.diff(distinct).min()
        ):
            break
    has_rows = (
        np.diff(x.searchsorted(moved[1:], "right"), prepend=0).min() >= min_length
    )
    is_better = _squares(x, y, weights, moved) < _squares(x, y, weights, knots) * (
        1 - 1e-12
    )
    return moved if has_rows and is_better else knots
