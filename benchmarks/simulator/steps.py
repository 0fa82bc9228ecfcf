"""Where changes lie, how large they are, and how long they take."""

import numpy as np
from scipy.signal import lfilter

from .case import Array, Rng, chance, log_uniform, pick, signs


def lengths_of(truth: Array, n: int) -> Array:
    return np.diff(truth, prepend=0, append=n)


def draw_rows(rng: Rng) -> int:
    """Return a length: most series have hundreds of rows, and some very few or many."""
    low, high = {"few": (8, 60), "usual": (60, 3000), "many": (3000, 40_000)}[
        pick(rng, few=15, usual=78, many=7)
    ]
    return int(log_uniform(rng, low, high))


def draw_changes(
    rng: Rng, n: int, none: float = 0.2, shortest: int = 4, most: int = 150
) -> Array:
    """Return change points; with probability ``none``, there are none."""
    if chance(rng, none) or n < 2 * shortest:
        return np.zeros(0, int)
    limit = min(n / shortest / 2, most if chance(rng, 0.45) else min(most, 7))
    size = int(log_uniform(rng, 1, limit + 1)) + 1
    match pick(rng, regular=22, events=17, random=61):
        case "regular":
            shares = np.resize(rng.uniform(0.3, 1, rng.integers(1, 3)), size)
        case "events":
            shares = rng.gamma(3, size=size)
            shares[1::2] *= log_uniform(rng, 0.01, 0.3)
        case _:
            shares = rng.gamma(log_uniform(rng, 1, 15), size=size)
    lengths = shortest + (n - shortest * size) * shares / shares.sum()
    return np.rint(lengths.cumsum()[:-1]).astype(int)


def standard_error(truth: Array, n: int) -> float:
    """Return that of the usual jump, in unit noise."""
    inverses = 1 / lengths_of(truth, n)
    return float(np.median(inverses[1:] + inverses[:-1]) ** 0.5) if len(truth) else 0.1


def draw_size(rng: Rng, truth: Array, n: int) -> float:
    """Return a usual jump that can be found in unit noise, though often only just."""
    least = max(4.4 * standard_error(truth, n), 0.4 * chance(rng, 0.7))
    return least * (
        log_uniform(rng, 1, 3) if chance(rng, 0.62) else log_uniform(rng, 2, 50)
    )


def draw_levels(rng: Rng, n_changes: int) -> Array:
    """Return levels whose usual jump is 1."""
    jumps = rng.lognormal(0, rng.choice([0, 0, 0.2, 0.3, 0.5, 0.5, 0.9]), n_changes)
    match pick(rng, returning=36, stairs=15, bounded=49):
        case "returning":
            jumps *= signs(rng, n_changes if chance(rng, 0.3) else None)
            return np.append(0, np.where(np.arange(n_changes) % 2, 0, jumps))
        case "stairs":
            return signs(rng) * np.append(0, jumps.cumsum())
    levels = [0.0]
    for jump in jumps:
        levels.append(levels[-1] + jump * np.sign(rng.logistic() - levels[-1]))
    return np.array(levels)


def usual_margin(truth: Array, n: int, jumps: Array | None = None) -> Array:
    """Return how near a change must be found; a faint one cannot be placed well."""
    lengths = lengths_of(truth, n)
    margin = np.full(len(truth), np.clip(np.median(lengths) / 5, 2, 10))
    if jumps is None:
        return margin
    room = np.minimum(lengths[1:], lengths[:-1]) / 3
    return np.maximum(margin, np.minimum(8 / (jumps**2 + 1e-9), room))


def with_transitions(rng: Rng, means: Array, width: float) -> Array:
    """Let each change take about so many rows, and be half done at its own."""
    match pick(rng, ramp=1, bell=1, rise=1):
        case "ramp":
            response = np.ones(round(width))
        case "bell":
            response = np.hanning(round(1.5 * width) + 2)
        case _:
            response = np.exp(-np.arange(round(2.5 * width)) * 2.4 / width)
    response /= response.sum()
    delay = int(response.cumsum().searchsorted(0.5))
    return (
        means[0]
        + lfilter(response, 1, np.pad(means, (0, delay), "edge") - means[0])[delay:]
    )


def with_recovery(rng: Rng, levels: Array, lengths: Array) -> Array:
    """Return means that creep back after every second jump, as demand does."""
    progress = np.concatenate([np.arange(m) / m for m in lengths])
    regained = np.diff(levels, prepend=levels[0]) * (np.arange(len(levels)) % 2)
    share = rng.uniform(0.2, 1) * progress ** rng.uniform(1, 2.5)
    return levels.repeat(lengths) - regained.repeat(lengths) * share
