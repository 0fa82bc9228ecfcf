"""Weighted least squares within every segment at once."""

from typing import Any, NamedTuple

import numpy as np

from .typing import Array


def regress_segments(
    design: Array, targets: Array, weights: Array, bounds: Array
) -> tuple[Array, Array]:
    """Regress the columns of ``targets`` on ``design``, by Gram-Schmidt.

    Returns coefficients (segment, regressor, target) and residuals. A regressor
    that adds nothing in a segment gets 0 there. Rows to skip have weight 0.
    """
    starts, lengths = bounds[:-1], np.diff(bounds)
    q = design.shape[1]
    columns = np.concatenate([design.T, targets.T])
    slopes = np.zeros((len(starts), q, len(columns)))
    thresholds = 1e-24 * (design.T**2 @ weights)
    for k in range(q):
        weighted = weights * columns[k]
        norms = np.add.reduceat(weighted * columns[k], starts)
        inverse = 1 / np.where(norms > thresholds[k], norms, np.inf)
        for j in range(k + 1, len(columns)):
            for _ in range(2):  # the second pass removes the rounding of the first
                slope = np.add.reduceat(weighted * columns[j], starts) * inverse
                columns[j] -= np.repeat(slope, lengths) * columns[k]
                slopes[:, k, j] += slope
    coefficients = slopes[:, :, q:]
    for k in range(q - 1, 0, -1):
        coefficients[:, :k] -= slopes[:, :k, k, None] * coefficients[:, None, k]
    return coefficients, columns[q:].T


def independent_columns(design: Array) -> Array:
    """Return the columns that those before them do not explain."""
    triangle = np.zeros((design.shape[1],) * 2)
    reduced = np.linalg.qr(design, mode="r")
    triangle[: len(reduced)] = reduced
    kept: list[int] = []
    for j, column in enumerate(triangle.T):
        basis = np.linalg.qr(triangle[:, kept])[0]
        rest = column - basis @ (basis.T @ column)
        if np.linalg.norm(rest) > 1e-10 * np.linalg.norm(column):
            kept.append(j)
    return np.array(kept, dtype=np.intp)


class Linearised(NamedTuple):
    """A least-squares fit near its optimum, from which standard errors follow.

    The arrays have an entry for each observed row, in the order of the positions.
    """

    jacobian: Array  # the derivative of each fitted value by each parameter
    residuals: Array
    weights: Array
    labels: Array  # the segment of each row
    # These have an entry for each parameter.
    terms: list[Any]
    segments: list[int | None]  # None for a coefficient that is constant
    estimates: Array
