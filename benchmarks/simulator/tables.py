"""Several columns, and the gaps, weights and blocks that any case may have."""

import numpy as np
from scipy.signal import lfilter

from . import noise, steps
from .case import Array, Case, Rng, chance, log_uniform, pick, signs
from .levels import messy, plain

MOST_CELLS = 150_000


def _noise_table(rng: Rng, n: int, p: int) -> Array:
    match pick(rng, gaussian=45, alike=35, various=20 * (p < 30)):
        case "gaussian":
            errors = rng.normal(size=(n, p))
        case "alike":
            draw = noise.independent if n < 40 else noise.stationary
            errors = draw(rng, n * p).reshape(p, n).T.copy()
        case _:
            errors = np.column_stack([noise.stationary(rng, n) for _ in range(p)])
    if chance(rng, 0.3):
        shared = rng.normal(size=n) if chance(rng, 0.6) else noise.stationary(rng, n)
        loadings = rng.uniform(0.2, 0.95) * rng.uniform(0.6, 1, p)
        errors = errors * np.sqrt(1 - loadings**2) + np.outer(shared, loadings)
    return errors


def shared_changes(rng: Rng) -> Case:
    """Changes in all columns, or in only some, with some columns idle or drifting."""
    p = int(log_uniform(rng, 2, 12) if chance(rng, 0.65) else log_uniform(rng, 12, 600))
    n = min(steps.draw_rows(rng), MOST_CELLS // p)
    truth = steps.draw_changes(rng, n, 0.3, most=80)
    lengths = steps.lengths_of(truth, n)
    n_moving = rng.choice([p, int(log_uniform(rng, 1, p))])
    levels = np.zeros((len(lengths), p))
    for j in range(min(n_moving, 20)):
        levels[:, j:n_moving:20] = steps.draw_levels(rng, len(truth))[:, None]
    size = steps.draw_size(rng, truth, n) * (0.75 + 0.25 * np.sqrt(p)) ** 0.5
    size /= n_moving ** rng.choice([0, 0.5, 0.5])
    means = size * (levels * signs(rng, p)).repeat(lengths, 0)
    margin = steps.usual_margin(truth, n)
    if len(truth) and p < 12 and chance(rng, 0.2):
        width = max(log_uniform(rng, 0.02, 0.3) * np.quantile(lengths, 0.3), 2)
        means = np.column_stack(
            [steps.with_transitions(rng, y, width) for y in means.T]
        )
        margin += width / 2
    values = means + _noise_table(rng, n, p)
    if chance(rng, 0.25):
        for y in values.T[:40]:
            y += size * log_uniform(rng, 0.02, 0.25) * noise.slow_wave(rng, n)
    if chance(rng, 0.18):
        values += noise.outliers(rng, n * p, log_uniform(rng, 0.001, 0.04))[
            rng.permutation(n * p)
        ].reshape(n, p)
    if n_moving < p and n > 100 and len(truth) and chance(rng, 0.25):
        # A random walk, or a running total, as the distance is of a speed.
        speed = values[:, 0] - values[:, 0].min()
        values[:, -1] = (speed if chance(rng, 0.4) else rng.normal(size=n)).cumsum()
    return Case(values, truth, margin, weight=1 + 0.5 * (not len(truth)))


def quiet_table(rng: Rng) -> Case:
    """Few rows of many columns, whose noise is all of one kind and has no change."""
    p = int(log_uniform(rng, 3, 1500))
    shape = int(log_uniform(rng, 10, 60 if chance(rng, 0.6) else 300)), p
    match pick(rng, gaussian=3, heavy=2, skewed=3, correlated=3, events=3):
        case "gaussian":
            values = rng.normal(size=shape)
        case "heavy":
            values = rng.standard_t(rng.uniform(2.5, 5), shape)
        case "skewed":
            is_gamma = chance(rng, 0.5)
            values = rng.gamma(1, size=shape) if is_gamma else rng.lognormal(size=shape)
        case "correlated":
            values = lfilter(
                [1], [1, -rng.uniform(0.2, 0.7)], rng.normal(size=shape), 0
            )
        case _:
            values = 1.0 * (rng.random(shape) < log_uniform(rng, 0.01, 0.5))
    return Case(values, np.zeros(0, int), 0, weight=3)


def wide(rng: Rng) -> Case:
    """Many columns, and one or two changes that are faint or lie in very few."""
    p = int(log_uniform(rng, 17, 1500))
    n = int(log_uniform(rng, 30, min(2 * MOST_CELLS / p, 1000)))
    values = rng.normal(size=(n, p)) if chance(rng, 0.6) else _noise_table(rng, n, p)
    truth = steps.draw_changes(rng, n, 0.4, max(n // 8, 6), 2)
    lengths = steps.lengths_of(truth, n)
    for k, row in enumerate(truth):
        n_moving = rng.choice([1, p, int(log_uniform(rng, 1, p))])
        # About the least sum of squared statistics that any method could find.
        least = min(25 + 2.2 * n_moving * np.log(p / n_moving + 1), 25 + 8 * np.sqrt(p))
        size = np.sqrt(least * log_uniform(rng, 1.2, 10) / n_moving)
        size *= np.sqrt(1 / lengths[k] + 1 / lengths[k + 1])
        values[row:, rng.permutation(p)[:n_moving]] += size * signs(rng, n_moving)
    # A narrow margin rewards the view that places a change best.
    return Case(values, truth, rng.choice([0, 2, max(n / 20, 3)]), weight=3)


def idle_columns(rng: Rng) -> Case:
    """One column that matters, beside others that are only noise."""
    case = plain(rng) if chance(rng, 0.6) else messy(rng)
    n = len(case.values)
    others = [
        rng.normal(size=n) if chance(rng, 0.7) else noise.stationary(rng, n)
        for _ in range(rng.integers(1, 4))
    ]
    case.values = np.column_stack([case.values, *others])
    return case


def cohort(rng: Rng) -> Case:
    """Profiles that share many changes, and have a few of their own."""
    p = int(log_uniform(rng, 8, 100))
    n = int(log_uniform(rng, 200, MOST_CELLS / p))
    size = int(n / log_uniform(rng, 15, 150)) + 1
    truth = np.unique(rng.integers(1, n // 5, size)) * 5
    values = _noise_table(rng, n, p)
    share = rng.uniform(0.1, 0.5)
    height = log_uniform(rng, 1, 4)
    for y in values.T:
        own = rng.integers(1, n, rng.poisson(0.05 * share * len(truth)))
        rows = np.union1d(truth[rng.random(len(truth)) < share], own)
        y += rng.laplace(0, height / 2, len(rows) + 1).repeat(steps.lengths_of(rows, n))
        y += rng.uniform(0, 0.4) * noise.slow_wave(rng, n)
    return Case(values, truth, 3)


def add_gaps(rng: Rng, case: Case) -> None:
    """Blank scattered cells, or a stretch of one column that holds no change."""
    values = case.values.reshape(len(case.values), -1).astype(float)
    if values.shape[1] > 1 and chance(rng, 0.3):
        values[: int(len(values) * rng.uniform(0.1, 0.6)), -1] = np.nan
    else:
        values[1:-1][rng.random(values[1:-1].shape) < log_uniform(rng, 0.01, 0.3)] = (
            np.nan
        )
    case.values, case.margin = values, case.margin + 1


def weighted(rng: Rng) -> Case:
    """Rows that are means of unequal numbers of readings."""
    n = steps.draw_rows(rng)
    truth = steps.draw_changes(rng, n, 0.35)
    levels = steps.draw_size(rng, truth, n) * steps.draw_levels(rng, len(truth))
    weights = rng.lognormal(0, rng.uniform(0.2, 1.2), n)
    errors = noise.stationary(rng, n) / weights ** rng.choice([0.5, 0.5, 0.25, 0])
    values = levels.repeat(steps.lengths_of(truth, n)) + errors
    return Case(
        values, truth, steps.usual_margin(truth, n), inputs={"sample_weight": weights}
    )


def add_blocks(rng: Rng, case: Case) -> None:
    """Cut a case into blocks, away from its changes."""
    n = len(case.values)
    starts = np.unique(rng.integers(1, n // 15, int(log_uniform(rng, 1, 25)))) * 15
    distances = np.abs(starts[:, None] - case.truth).min(axis=1, initial=n)
    case.block_starts = tuple(starts[distances > 5].tolist())
