"""The chance that the best of many splits of pure noise has so large a statistic."""

import numpy as np
from scipy import special, stats
from scipy.linalg import eigh_tridiagonal

from .._utils.typing import Array

# A walk that is seen only at its steps crosses a level about as often as a continuous
# one crosses a level that is higher by this many steps' deviations (Siegmund 1985).
OVERSHOOT = 0.583
N_CELLS = 120  # of the grid on which the diffusion is solved
FAR = 1e-5  # below which the grid's rounding matters, and the tail's formula is close


def sup_tail(statistic: float, n_terms: int, duration: float, step: float) -> float:
    """Return the tail of the largest Wald statistic (Andrews 1993).

    Along the splits, the statistic's root is the length of an Ornstein-Uhlenbeck
    process. It runs for a ``duration``, which is the difference between the last
    split's log odds and the first's, and is seen after each ``step``.
    """
    alone = float(stats.chi2.sf(statistic, n_terms))
    if duration <= 0 or not 0 < alone < 1:
        return alone
    level = np.sqrt(statistic) + OVERSHOOT * np.sqrt(step)
    if alone < FAR / 100:
        square = level**2
        crossings = stats.chi2.pdf(square, n_terms) * (
            (square - n_terms) * duration + 4
        )
        return max(alone, float(crossings))
    # Its generator is symmetric under the chi distribution, and so tridiagonal here.
    edges, width = np.linspace(0, level, N_CELLS + 1, retstep=True)
    middles = stats.chi.logpdf(edges[1:] - width / 2, n_terms)
    walls = np.append(-np.inf, stats.chi.logpdf(edges[1:], n_terms))
    up, down = np.exp(walls[1:] - middles), np.exp(walls[:-1] - middles)
    beside = -np.sqrt(up[:-1] * down[1:])
    up[-1] *= 2  # as the level is only half a cell away
    rates, modes = eigh_tridiagonal(up + down, beside)
    shares = (np.sqrt(np.exp(middles) * width) @ modes) ** 2
    crossed = shares @ -np.expm1(-rates * duration / (2 * width**2))
    return float(np.clip(crossed + stats.chi.sf(level, n_terms), alone, 1))


def n_tries(squares: Array, n_terms: Array, n_rows: Array, speed: Array) -> Array:
    """Return how many independent tests all the splits of some rows amount to.

    This sums the crossings of James, James and Siegmund (1987) in closed form. Lines
    forget a split at twice the ``speed`` of levels.
    """
    excess = np.clip(squares - n_terms + 2, 1, 40)
    height = np.maximum(squares / n_terms, 1).clip(max=40 / np.sqrt(n_terms))
    duration = 4 * speed * special.k0(2 * OVERSHOOT * np.sqrt(height * speed / n_rows))
    return np.clip(
        1 + excess / 2 * duration, np.minimum(n_rows - 1, 8), np.maximum(n_rows - 1, 1)
    )


def best_of(tail: Array, tries: Array) -> Array:
    """Return the tail of the best of so many independent tests."""
    with np.errstate(divide="ignore"):
        return -np.expm1(tries * np.log1p(-tail))
