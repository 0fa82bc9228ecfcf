"""Choose the number of segments of a regression.

The rule is Schwarz's (1978), in which a knot's position counts as a parameter. The gain
in likelihood is discounted where the errors are larger than elsewhere, as in White
(1980), so that neither an outlier nor a noisy range of the feature passes for a bend.
It is also discounted where neighbouring errors are alike, as in a time series.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from .._data.scales import positive
from .._search.sums import EPSILON
from .._utils.typing import Array
from ._curve import Curve
from ._problem import Problem, Rows

MARGIN = 4.0  # on Schwarz's penalty, which alone lets noise bend a short series
FEWEST_ROWS = 20  # that the penalty counts, for the same reason
# A segment has a tenth of the rows, within these limits. It then cannot fit an outlier,
# which so remains in the residuals that discount the gain.
SHORTEST = 2, 5
# With more rows the noise is well known, and a lenient penalty bounds the size.
MANY_ROWS, LENIENCE = 500, 0.7
MOST_LEVERAGE = MOST_AUTOCORRELATION = 0.99
CORRELATED = 2.0  # standard errors that the residuals' autocorrelation must exceed


class Candidate(NamedTuple):
    """The best function of one size, with its weighted residuals."""

    curve: Curve
    residuals: Array
    leverages: Array
    inflation: float  # of the variance of a long sum of residuals, by their correlation

    @property
    def n_segments(self) -> int:
        return len(self.curve.slopes)


def _leverages(curve: Curve, rows: Rows) -> Array:
    """Return the share of each row's own error that the fit follows."""
    parameters = curve.parameters(rows.x, rows.others, range(len(curve.coef)))
    design = np.column_stack([derivative for *_, derivative in parameters])
    design = design / positive(np.abs(design).max(axis=0))
    basis = orth(design * np.sqrt(rows.weights / rows.weights.max())[:, None])
    return np.minimum(np.sum(basis**2, axis=1), MOST_LEVERAGE)


def _inflation(residuals: Array, x: Array, n_parameters: int) -> float:
    """Return the long-run variance of autoregressive residuals, over their variance."""
    # The order of rows with equal x means nothing, so they are pooled.
    _, groups, counts = np.unique(x, return_inverse=True, return_counts=True)
    pooled, n = np.bincount(groups, residuals) / np.sqrt(counts), len(counts)
    if n < FEWEST_ROWS:
        return 1.0
    memory = float(pooled[1:] @ pooled[:-1] / positive(pooled @ pooled))
    memory += (1 + memory) * n_parameters / n  # which the fit has taken out
    memory = min(memory, MOST_AUTOCORRELATION) if memory * n**0.5 > CORRELATED else 0
    shared = np.mean(pooled**2) / positive(np.mean(residuals**2))  # by rows of one x
    inflation = shared * (1 + memory) / (1 - memory)
    # Each parameter is left one independent row. Else the misfit of a smooth curve,
    # which is wholly correlated, would forbid every knot.
    return float(np.clip(inflation, 1, max(len(x) / n_parameters, 1)))


def _gain(small: Candidate, large: Candidate, n_free: int, floor: float) -> float:
    """Return twice the log-likelihood ratio of two fits.

    ``n_free`` counts the larger fit's degrees of freedom, and a square below ``floor``
    is only rounding.
    """
    before, after = small.residuals**2 + floor, large.residuals**2 + floor
    change = (small.residuals - large.residuals) ** 2 + floor
    # The fit follows the rows at the far end of a skewed feature, which hides their
    # noise.
    noise = after / (1 - large.leverages)
    loudness = np.average(noise, weights=change) / noise.mean()
    explained = (before.sum() / after.sum() - 1) / large.inflation
    return float(n_free * np.log1p(explained) / max(loudness, 1.0))


def best_curve(problem: Problem) -> Curve:
    """Return the function whose number of segments the rule prefers."""
    rows, n = problem.rows, len(problem.rows.y)
    if problem.min_length is None:
        problem = replace(problem, min_length=min(int(np.clip(n // 10, *SHORTEST)), n))
    cost = problem.bound_cost
    per_change = cost.n_parameters + 1
    n_first = 1 + cost.tags.uses_positions * (not problem.flat) + problem.has_coef.sum()
    penalty = per_change * np.log(max(n, FEWEST_ROWS)) + MARGIN
    most = min(cost.capacity(), 1 + (n - n_first - 1) // per_change)
    if most < 2 or not np.ptp(rows.y):
        return problem.solve(1)
    guess = min(problem.count_segments(LENIENCE * penalty), most)
    if n > MANY_ROWS:
        most = min(most, guess + bool(problem.flat))

    spread = np.ptp(rows.y)
    factors = np.sqrt(rows.weights / rows.weights.max()) / positive(spread)
    floor = (1e-9 + 16 * EPSILON * np.abs(rows.y).max() / spread) ** 2

    def n_parameters(size: int) -> int:
        return int(n_first + per_change * (size - 1))

    def candidate(size: int) -> Candidate:
        curve = problem.solve(size, is_quick=True)
        residuals = factors * rows.residuals(curve)
        inflation = 1.0
        if cost.tags.uses_positions:  # steps misfit any slope, as if it were such noise
            inflation = _inflation(residuals, rows.x, n_parameters(size))
        return Candidate(curve, residuals, _leverages(curve, rows), inflation)

    def better(small: Candidate, large: Candidate) -> Candidate:
        gain = _gain(small, large, n - n_parameters(large.n_segments), floor)
        return (
            large if gain > penalty * (large.n_segments - small.n_segments) else small
        )

    # A peak takes three knots to show, and a zigzag all of its own, which the guess
    # has.
    best, tried, ahead = candidate(1), {1}, {2, 3, 4, guess}
    while ahead := {size for size in ahead - tried if 1 < size <= most}:
        tried.add(size := min(ahead))
        best = better(*sorted([best, candidate(size)], key=lambda c: c.n_segments))
        if best.n_segments == size:
            ahead |= {size - 2, size - 1, size + 1, size + 2, size + 3}
    if best.n_segments == 1 or not cost.tags.is_continuous:
        return best.curve
    return problem.solve(best.n_segments)
