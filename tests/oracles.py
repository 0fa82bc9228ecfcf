"""Slow and obvious versions of what the library does fast."""

from itertools import combinations, pairwise

import numpy as np
from scipy import stats


def segment_cost(name, rows, weights=None, design=None, floor=None):
    """The cost of one segment, straight from its definition."""
    total = 0.0
    for j, column in enumerate(rows.T):
        w = np.ones(len(rows)) if weights is None else weights
        seen = ~np.isnan(column) & (w > 0)
        if not seen.any():
            continue
        y, w = column[seen], w[seen]
        mean = np.average(y, weights=w)
        rss = w @ (y - mean) ** 2
        if name in ("trend", "regression"):
            x = design[seen] - design[seen][0]
            A = np.column_stack([np.ones(len(y)), x]) * np.sqrt(w)[:, None]
            b = (y - mean) * np.sqrt(w)
            total += np.sum((b - A @ np.linalg.lstsq(A, b, rcond=1e-11)[0]) ** 2)
        elif name == "meanvar":
            variance = max(rss / w.sum(), floor[j])
            total += w.sum() * (np.log(variance) - 1) + rss / variance
        elif name == "poisson":
            total += 2 * (w @ y) * (1 - np.log(mean)) if mean else 0.0
        else:
            total += rss
    return total


def penalised_optimum(matrix, penalty):
    """The least cost + penalty (K - 1), from a matrix of every segment's cost."""
    best = np.zeros(len(matrix))
    for t in range(1, len(matrix)):
        best[t] = np.min(best[:t] + matrix[:t, t]) + penalty
    return best[-1] - penalty


def path_optima(matrix, max_segments):
    """The least cost for K = 1..max_segments."""
    layer, optima = matrix[0], [matrix[0, -1]]
    for _ in range(max_segments - 1):
        layer = np.min(layer[:, None] + matrix, axis=0)
        optima.append(layer[-1])
    return np.array(optima)


def all_segmentations(n_rows):
    """Every tuple of change points."""
    for size in range(n_rows):
        yield from combinations(range(1, n_rows), size)


def segments(changepoints, n_rows):
    return list(pairwise([0, *changepoints, n_rows]))


def random_signal(rng, n_rows, n_columns, shape, gaps=False):
    """Noise on one of the shapes that trouble a search."""
    lengths = rng.multinomial(n_rows, rng.dirichlet(np.ones(rng.integers(1, 12))))
    levels = np.repeat(rng.normal(0, 2, (len(lengths), n_columns)), lengths, axis=0)
    noise = rng.normal(size=levels.shape)
    X = {
        "steps": levels + noise,
        "noise": noise,
        "ties": np.round(levels + 0.6 * noise),
        "flat": np.round(levels),
        "walk": np.cumsum(noise, axis=0),
        "huge": levels + noise + 1e7 * (np.arange(n_rows) > n_rows // 3)[:, None],
    }[shape]
    if gaps:
        X[1:][rng.random(X[1:].shape) < 0.2] = np.nan
    return X


SHAPES = ["steps", "noise", "ties", "flat", "walk", "huge"]


def step_design(n_rows, d=1.0):
    """The centred design of the fused Lasso: column i - 1 rises at row i."""
    steps = np.tril(np.ones((n_rows, n_rows - 1)), -1)
    return (steps - steps.mean(axis=0)) * d


def default_weights(n_rows):
    i = np.arange(1, n_rows)
    return np.sqrt(n_rows / (i * (n_rows - i)))


def group_lars(Y, d, n_steps):
    """Group LARS with dense matrices: the rows in order of entry, and their alphas."""
    design = step_design(len(Y), d)
    c = design.T @ Y
    active = [np.linalg.norm(c, axis=1).argmax()]
    alphas = [np.linalg.norm(c[active[0]])]
    while len(active) < n_steps:
        chosen = design[:, active]
        a = design.T @ chosen @ np.linalg.solve(chosen.T @ chosen, c[active])
        steps = np.full(len(c), np.inf)
        for u in set(range(len(c))) - set(active):
            top = alphas[-1] ** 2
            roots = np.roots(
                [a[u] @ a[u] - top, 2 * (top - a[u] @ c[u]), c[u] @ c[u] - top]
            )
            steps[u] = min(root.real for root in roots if root.real > 0)
        c = c - steps.min() * a
        active.append(steps.argmin())
        alphas.append((1 - steps.min()) * alphas[-1])
    return np.array(active) + 1, np.array(alphas)


def log_marginal(rows, prior):
    """A segment's log marginal likelihood, by the chain rule of predictions."""
    total = 0.0
    for column in rows.T:
        state = dict(vars(prior))
        for y in column[~np.isnan(column)]:
            if "shape" in state:
                shape, rate = state.values()
                total += stats.nbinom.logpmf(y, shape, rate / (rate + 1))
                state = {"shape": shape + y, "rate": rate + 1}
                continue
            mean, kappa, nu, variance = state.values()
            total += stats.t.logpdf(y, nu, mean, np.sqrt(variance * (1 + 1 / kappa)))
            spread = nu * variance + kappa / (kappa + 1) * (y - mean) ** 2
            state = {
                "mean": (kappa * mean + y) / (kappa + 1),
                "kappa": kappa + 1,
                "nu": nu + 1,
                "variance": spread / (nu + 1),
            }
    return total
