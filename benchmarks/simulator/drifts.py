"""Series that never settle on a level, so that their changes are a matter of taste."""

import numpy as np

from sklearn_changepoint import DPSegmenter

from . import noise, steps
from .case import Array, Case, Rng, chance, log_uniform, pick, signs


def _largest_turns(values: Array, cost: str, share: float) -> Array:
    """Return the changes that each explain this share of the variation."""
    step = len(values) // 500 + 1
    x = noise.standardised(values[::step])
    least = max(3, len(x) // 30)
    model = DPSegmenter(cost=cost, penalty=share * len(x), min_segment_length=least)
    return step * model.fit(x).changepoints_


def _labelled(values: Array, trend: Array, cost: str) -> Case:
    """Label by several rules. Under "mean", a long drift has at most two changes."""
    n = len(values)
    shares = (0.009, 0.02, 0.05) if cost == "mean" else (0.004, 0.009, 0.02, 0.05)
    opinions = [_largest_turns(trend, "trend", share) for share in shares]
    if cost == "mean":
        opinions += [_largest_turns(trend, "mean", 0.22), np.zeros(0, int)]
        opinions.insert(0, _largest_turns(trend, "mean", 0.04))
        opinions = [marks for marks in opinions if len(marks) <= 2 or n < 250]
    margin = max(4, n / 50)
    return Case(
        values,
        opinions[-1],
        margin,
        cost,
        right_cost=None if cost == "mean" else "trend",
        opinions=opinions,
        weight=2,
    )


def _cost(rng: Rng) -> str:
    return pick(rng, mean=42, auto=40, trend=18)


def walk(rng: Rng) -> Case:
    """A random walk or a slow swing, with no true change."""
    n = int(
        log_uniform(rng, 20, 1000) if chance(rng, 0.7) else log_uniform(rng, 1000, 6e4)
    )
    match pick(rng, walk=60, smooth=18, growth=12, swing=10):
        case "walk":
            trend = (
                noise.stationary(rng, n) + chance(rng, 0.3) * rng.normal(0, 0.2)
            ).cumsum()
        case "smooth":
            trend = noise.smoothed(
                rng.normal(size=n), log_uniform(rng, 2, n / 5)
            ).cumsum()
        case "growth":
            trend = np.exp(np.linspace(0, rng.normal(0, 2), n))
        case _:
            trend = np.sin(
                np.linspace(0, log_uniform(rng, 2, 18), n) + 7 * rng.random()
            )
    trend = noise.standardised(trend)
    is_noisy = chance(rng, 0.35) or np.std(np.diff(trend, 2)) < 1e-3
    values = trend + is_noisy * log_uniform(rng, 0.003, 0.3) * noise.stationary(rng, n)
    return _labelled(values, trend, _cost(rng))


def _lines(rng: Rng, truth: Array, n: int, jump_rate: float) -> Array:
    """Return joined or broken lines, each of which rises or falls by about 1."""
    lengths, size = steps.lengths_of(truth, n), len(truth) + 1
    bends = signs(rng, size) * rng.uniform(0.6, 2.2, size)
    slopes = (rng.normal() + bends.cumsum()) / np.median(lengths)
    jumps = (
        signs(rng, size) * rng.uniform(0.2, 1.2, size) * (rng.random(size) < jump_rate)
    )
    return slopes.repeat(lengths).cumsum() + jumps.cumsum().repeat(lengths)


def economic(rng: Rng) -> Case:
    """Growth, with a few turns and crashes, in noise that itself drifts."""
    n = int(log_uniform(rng, 15, 1000))
    turns = steps.draw_changes(rng, n, 0.15, 5, 6)
    trend = _lines(rng, turns, n, 0.25)
    if len(turns) and chance(rng, 0.25):  # terraces: every other stretch is flat
        is_flat = np.searchsorted(turns, np.arange(n), "right") % 2 == rng.integers(2)
        trend = (np.diff(trend, prepend=trend[0]) * ~is_flat).cumsum()
    if chance(rng, 0.4):
        trend = noise.smoothed(trend, n * log_uniform(rng, 0.005, 0.06))
    trend = noise.standardised(trend)
    trend += chance(rng, 0.8) * log_uniform(rng, 0.01, 0.3) * noise.slow_wave(rng, n)
    if chance(rng, 0.35):
        trend = noise.standardised(np.exp(trend * rng.uniform(0.1, 0.9)))
    values = trend + log_uniform(rng, 0.002, 0.25) * noise.stationary(rng, n)
    if has_season := n > 48 and chance(rng, 0.25):
        growth = 1 + chance(rng, 0.6) * (trend - trend.min()) * rng.uniform(0.2, 1.5)
        values += (
            log_uniform(rng, 0.02, 0.3)
            * growth
            * noise.season(rng, n, rng.choice([4, 12, 12]))
        )
    case = _labelled(values, trend, pick(rng, default=42, auto=40, trend=18))
    case.n_seasons = int(has_season)
    return case


def lines(rng: Rng) -> Case:
    """Lines in stationary noise, whose changes are plain facts."""
    n = int(log_uniform(rng, 20, 5000))
    truth = steps.draw_changes(rng, n, 0.3, 8, 25)
    cost = pick(rng, trend=40, auto=30, default=20, broken_line=14 * (n < 1500))
    trend = _lines(rng, truth, n, 0.5 * (cost != "broken_line"))
    rows = np.median(steps.lengths_of(truth, n))
    spread = np.sqrt(rows) / log_uniform(rng, 30, 1500)
    errors = rng.normal(size=n) if chance(rng, 0.5) else noise.stationary(rng, n)
    if chance(rng, 0.15):
        errors += noise.outliers(rng, n)
    margin = np.clip(3 * (spread * rows) ** (2 / 3), 3, max(rows / 3, 3))
    case = Case(trend + spread * errors, truth, margin, cost, right_cost="trend")
    if n > 48 and cost != "broken_line" and chance(rng, 0.3):
        height = (trend - trend.min()) / np.ptp(trend)
        growth = 1 + chance(rng, 0.6) * rng.uniform(0.5, 5) * height
        case.values += (
            spread
            * log_uniform(rng, 1, 15)
            * growth
            * noise.season(rng, n, rng.choice([7, 12]))
        )
        case.n_seasons = 1
    return case
