"""The published algorithms in plain NumPy, as peers where PyPI has none.

Each returns the value on which it must agree with the library.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import gammaln

Costs = Callable[[int], np.ndarray]  # t -> the cost of rows s..t-1, for every s < t


def _running(values: np.ndarray) -> np.ndarray:
    return np.concatenate([0 * values[:1], np.cumsum(values, axis=0)])


def squares(X: np.ndarray) -> Costs:
    linear, square = _running(X), _running((X**2).sum(axis=1))
    return lambda t: (
        square[t]
        - square[:t]
        - ((linear[t] - linear[:t]) ** 2).sum(axis=1) / np.arange(t, 0, -1)
    )


def norm_a(X: np.ndarray) -> Costs:
    """Minus the log marginal likelihood under Du, Kao and Kou's prior Norm-A."""
    y, prior = X[:, 0] - X.mean(), 3 * X.var(ddof=1)
    linear = _running(y)
    square = _running(y**2)
    m = np.arange(len(y) + 1)
    terms = gammaln(1.5) - gammaln((3 + m) / 2) - 1.5 * np.log(prior)
    terms += (np.log(1 + 2 * m) + m * np.log(np.pi)) / 2

    def costs(t: int) -> np.ndarray:
        n = m[t:0:-1]
        spread = (
            prior + square[t] - square[:t] - (linear[t] - linear[:t]) ** 2 / (n + 0.5)
        )
        return terms[n] + (3 + n) / 2 * np.log(spread)

    return costs


def regression(design: np.ndarray, y: np.ndarray, shortest: int) -> Costs:
    both = np.column_stack([design, y])
    running = _running(both[:, :, None] * both[:, None])

    def costs(t: int) -> np.ndarray:
        found = np.full(t, np.inf)
        gram = running[t] - running[: max(t - shortest + 1, 0)]
        slopes = np.linalg.solve(gram[:, :-1, :-1], gram[:, :-1, -1:])[..., 0]
        found[: len(gram)] = gram[:, -1, -1] - np.sum(slopes * gram[:, -1, :-1], axis=1)
        return found

    return costs


def robust(X: np.ndarray, radius: float, tail: float) -> Costs:
    """Squares up to a radius, and then a constant slope; each piece is minimised."""

    def cost(y: np.ndarray) -> float:
        corners = np.sort(np.r_[y - radius, y + radius])
        errors = y - (corners[1:, None] + corners[:-1, None]) / 2
        near = np.abs(errors) < radius
        pull = np.sum(np.where(near, y, np.sign(errors) * tail / 2), axis=1)
        far = np.abs(y - np.r_[pull / np.maximum(near.sum(axis=1), 1), y][:, None])
        losses = np.minimum(far, radius) ** 2 + tail * np.maximum(far - radius, 0)
        return losses.sum(axis=1).min()

    return lambda t: np.array([cost(X[s:t, 0]) for s in range(t)])


def anomalies(X: np.ndarray, penalty: float) -> float:
    """Fisch, Eckley and Fearnhead's search, about the median."""
    y, best = X - np.median(X), np.zeros(len(X) + 1)
    costs = squares(y)
    for t in range(1, len(y) + 1):
        alone = best[t - 1] + min(y[t - 1, 0] ** 2, penalty)
        best[t] = np.min(best[: t - 1] + costs(t)[:-1] + penalty, initial=alone)
    return best[-1]


def optimal_partitioning(costs: Costs, n_rows: int, penalty: float) -> float:
    best = np.zeros(n_rows + 1)
    for t in range(1, n_rows + 1):
        best[t] = np.min(best[:t] + costs(t)) + penalty
    return best[-1] - penalty


def segment_neighbourhood(costs: Costs, n_rows: int, max_segments: int) -> np.ndarray:
    best = np.full((max_segments + 1, n_rows + 1), np.inf)
    best[0, 0] = 0
    for t in range(1, n_rows + 1):
        best[1:, t] = np.min(best[:-1, :t] + costs(t), axis=1)
    return best[1:, -1]


def two_stage(X: np.ndarray, total: int, bound: int) -> float:
    """Picard et al.'s search, with at most ``bound`` segments per series."""
    best = np.r_[0, np.full(total, np.inf)]
    for column in X.T:
        path = segment_neighbourhood(squares(column[:, None]), len(X), bound)
        shifted = [np.r_[np.full(k, np.inf), best[:-k]] for k in range(1, bound + 1)]
        best = np.min(np.array(shifted) + path[:, None], axis=0)
    return best[-1]


def _correlations(R: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    n = len(R)
    i = np.arange(1, n)
    d = np.sqrt(n / (i * (n - i)))
    return i, d, -d[:, None] * np.cumsum(R - R.mean(axis=0), axis=0)[:-1]


def group_lars(X: np.ndarray, n_steps: int) -> np.ndarray:
    """Bleakley and Vert's Algorithm 2: the alpha at which each change enters."""
    i, d, c = _correlations(X)
    norms = np.linalg.norm(c, axis=1)
    active, alphas = [norms.argmax()], [norms.max()]
    while len(active) < n_steps:
        at, top = np.sort(active), alphas[-1] ** 2
        knots = np.r_[0, i[at], len(X)]
        a = d[:, None] * np.column_stack(
            [np.interp(i, knots, np.r_[0, own / d[at], 0]) for own in c[at].T]
        )
        A, B, C = (
            top - np.einsum("ij,ij->i", x, y) for x, y in ((a, a), (a, c), (c, c))
        )
        with np.errstate(all="ignore"):
            step = C / (B + np.sqrt(B * B - A * C))
        step[at] = np.inf
        active.append(np.nanargmin(step))
        c -= step[active[-1]] * a
        alphas.append((1 - step[active[-1]]) * alphas[-1])
    return np.array(alphas)


def block_descent(X: np.ndarray, alpha: float) -> float:
    """Bleakley and Vert's Algorithm 1: the objective at its solution."""
    (i, d, c), n = _correlations(X), len(X)
    beta, active = np.zeros_like(c), np.empty(0, int)
    while True:
        low = np.minimum.outer(i[active], i[active])
        high = np.maximum.outer(i[active], i[active])
        gram = np.outer(d[active], d[active]) * low * (n - high) / n
        own = beta[active]
        change = 1.0
        while change > 1e-6:
            before = own.copy()
            for k, row in enumerate(active):
                S = c[row] - gram[k] @ own + own[k]
                own[k] = max(0, 1 - alpha / np.sqrt(S @ S)) * S
            change = np.abs(own - before).max(initial=0)
        beta[active] = own
        active = active[own.any(axis=1)]
        R = X - _running(d[:, None] * beta)
        norms = np.linalg.norm(_correlations(R)[2], axis=1)
        norms[active] = 0
        if norms.max() <= alpha:
            return (
                np.sum((R - R.mean(axis=0)) ** 2) / 2
                + alpha * np.linalg.norm(beta, axis=1).sum()
            )
        active = np.r_[active, norms.argmax()]
