"""The Wald statistic of one change at every row, from running sums.

The regression without a change has orthonormal regressors x and residuals r. A change
adds the columns C' x after its row. Less what x explains of them, they are a fixed
matrix times x on either side, so every sum that the statistic needs is a running one.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from .._utils.typing import Array
from ._sandwich import inverse_root

ENTRIES = 2**18  # of the running sums that are held at once


class NullModel(NamedTuple):
    """The model without a change, and the rows at which one may lie."""

    design: Array  # orthonormal
    residuals: Array
    splits: Array  # in order
    combinations: Callable[[Array], Array]  # gives C for each of some splits


class Split(NamedTuple):
    """Each field has an entry for each of some splits."""

    rows: Array
    left: Array  # times x, it gives orthonormal contrasts before the split
    right: Array  # and from it on
    scores: Array  # whose squares are the fall in the residual sum of squares
    ranks: Array


class Running:
    """The sums of ``left[t]' right[t]`` before some rows, which must not fall."""

    def __init__(self, left: Array, right: Array) -> None:
        self.left, self.right, self.total = left, right, left.T @ right
        self.row, self.sum = 0, np.zeros(self.total.shape)

    def before(self, rows: Array) -> Array:
        first, last = rows[0], rows[-1]
        self.sum = (
            self.sum + self.left[self.row : first].T @ self.right[self.row : first]
        )
        terms = self.left[first:last, :, None] * self.right[first:last, None, :]
        sums = np.concatenate([self.sum[None], terms]).cumsum(axis=0)
        self.row, self.sum = last, sums[-1]
        return sums[rows - first]


def _transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def each_split(model: NullModel, width: int = 0) -> Iterator[Split]:
    """Yield the splits in runs so short that sums of a ``width`` fit in the cache."""
    x, r = model.design, model.residuals[:, None]
    grams, sums = Running(x, x), Running(x, r)
    runs = model.splits // max(ENTRIES // max(width, x.shape[1]) ** 2, 1)
    for rows in np.split(model.splits, np.flatnonzero(np.diff(runs)) + 1):
        combination, before = model.combinations(rows), grams.before(rows)
        right = _transposed(combination) @ before
        left = right - _transposed(combination)
        basis, ranks = inverse_root(
            -left @ _transposed(right), 100 * np.sum(combination**2, axis=1)
        )
        basis = _transposed(basis)
        scores = -basis @ _transposed(combination) @ sums.before(rows)
        yield Split(rows, basis @ left, basis @ right, scores[..., 0], ranks)


def contrasts_at(model: NullModel, row: int) -> tuple[Array, Array]:
    """Return one split's orthonormal contrasts at every row, and their scores."""
    split = next(each_split(model._replace(splits=np.array([row]))))
    x = model.design
    return np.vstack(
        [x[:row] @ split.left[0].T, x[row:] @ split.right[0].T]
    ), split.scores[0]


def gains(model: NullModel) -> tuple[Array, Array]:
    """Return how far each split lowers the squares, and its number of coefficients."""
    parts = [(np.sum(s.scores**2, axis=1), s.ranks) for s in each_split(model)]
    squares, ranks = map(np.concatenate, zip(*parts, strict=True))
    return squares, ranks


def duration(model: NullModel) -> float:
    """Return how long the scores' diffusion runs; each row adds its leverage."""
    total = 0.0
    for split in each_split(model):
        at = model.design[split.rows, :, None]
        leverage = np.sum((split.right @ at - split.left @ at) ** 2, axis=(1, 2))
        total += np.sum(leverage / np.maximum(split.ranks, 1))
    return total


def arc_length(model: NullModel) -> float:
    """Return the angle through which a single contrast turns over the splits."""
    rows = model.splits[
        np.unique(np.linspace(0, len(model.splits) - 1, 40).astype(int))
    ]
    contrasts = (contrasts_at(model, row)[0][:, 0] for row in rows.tolist())
    cosines = [abs(first @ second) for first, second in pairwise(contrasts)]
    return float(np.sum(np.arccos(np.minimum(cosines, 1))))


def _wald(split: Split, covariance: Array) -> Array:
    # The residuals have a length of 1, so this floor matters only in an exact fit.
    covariance = covariance + 1e-22 * np.eye(covariance.shape[1])
    sizes = np.abs(np.einsum("kii->k", covariance))[:, None] * np.ones(
        split.scores.shape
    )
    values, axes = np.linalg.eigh(covariance)
    values = np.maximum(values, 1e-13 * sizes)
    return np.sum(np.einsum("kij,ki->kj", axes, split.scores) ** 2 / values, axis=1)


def white_statistics(model: NullModel, terms: Array) -> Array:
    """Return each split's, if the sum of x times the noise is that of ``terms``.

    Those are independent, and may differ in size.
    """
    sums, parts = Running(terms, terms), []
    for split in each_split(model):
        before = sums.before(split.rows)
        covariance = split.left @ before @ _transposed(split.left)
        covariance += split.right @ (sums.total - before) @ _transposed(split.right)
        parts.append(_wald(split, covariance))
    return np.concatenate(parts)


def hac_statistics(model: NullModel, lags: int) -> Array:
    """Return each split's, with Newey and West's covariance of its own residuals.

    Those residuals are linear in (x, r) on either side, so a contrast times a residual
    is linear in the products of x with (x, r).
    """
    x, n = model.design, len(model.design)
    both = np.column_stack([x, model.residuals])
    products = (x[:, :, None] * both[:, None, :]).reshape(n, -1)
    weights = 1 - np.arange(min(lags + 1, n)) / (lags + 1)
    weights[0] = 0.5  # since each sum is added to its transpose
    behind = lfilter(weights, 1, products, axis=0)
    ahead = lfilter(weights, 1, products[::-1], axis=0)[::-1]
    # These sum over the pairs whose later row lies before a split, or whose earlier
    # does.
    ended, begun, parts = Running(products, behind), Running(ahead, products), []
    for split in each_split(model, products.shape[1]):
        maps = []
        for side in (split.left, split.right):
            fitted = np.einsum("ki,kij->kj", split.scores, side)
            residual = np.column_stack([-fitted, np.ones(len(fitted))])
            product = side[..., None] * residual[:, None, None, :]
            maps.append(product.reshape(*side.shape[:2], -1))
        (left, right), early, late = (
            maps,
            ended.before(split.rows),
            begun.before(split.rows),
        )
        half = (left @ early + right @ (late - early)) @ _transposed(left)
        half += right @ (begun.total - late) @ _transposed(right)
        parts.append(_wald(split, half + _transposed(half)))
    return np.concatenate(parts)
