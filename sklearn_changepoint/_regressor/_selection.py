"""Choose the number of segments, for rows whose errors are independent.

The rule is Schwarz's (1978), in which a knot's position counts as a parameter. The gain
in likelihood is discounted where the errors are larger than elsewhere, as in White
(1980), so that neither an outlier nor a noisy range of the feature passes for a bend.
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
MOST_LEVERAGE = 0.99


class Candidate(NamedTuple):
    """The best function of one size, with its weighted residuals."""

    curve: Curve
    residuals: Array
    leverages: Array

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
    return float(n_free * np.log(before.sum() / after.sum()) / max(loudness, 1.0))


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

    def candidate(size: int) -> Candidate:
        curve = problem.solve(size, is_quick=True)
        return Candidate(
            curve, factors * rows.residuals(curve), _leverages(curve, rows)
        )

    def better(small: Candidate, large: Candidate) -> Candidate:
        n_free = n - n_first - per_change * (large.n_segments - 1)
        gain = _gain(small, large, n_free, floor)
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
