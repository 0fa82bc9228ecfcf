"""Series built from parts that combine freely, and whose changes are plain to see.

Each part draws its sizes from several decades, and knows nothing of the others. The
training searches these series for the cases that the default gets wrong.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from . import noise, steps
from .case import Array, Case, Rng, chance, log_uniform, pick, signs


@dataclass
class Draft:
    """A series in the making: ``level + extras + spread * errors``."""

    level: Array  # piecewise constant
    errors: Array
    spread: Array
    extras: Array  # all that is neither a change nor the noise
    least_jump: float = 0.0  # that stands out from the errors and the extras
    n_seasons: int = 0
    has_slope: bool = False

    @property
    def changes(self) -> Array:
        return np.flatnonzero(np.diff(self.level)) + 1

    def has_room(self, *rows: int) -> bool:
        """Tell whether new changes would keep clear of the others and of the ends."""
        taken = np.r_[0, self.changes, len(self.level)]
        return bool(np.abs(np.subtract.outer(rows, taken)).min() >= 6)


def _jump(rng: Rng, draft: Draft, length: float, top: float) -> float:
    """Return one that is plain, though the shorter of its levels has this length."""
    least = max(draft.least_jump, 11 / np.sqrt(length), 1.0)
    return signs(rng) * least * log_uniform(rng, 1, top)


def wandering(rng: Rng, draft: Draft) -> None:
    """The noise is a random walk, in which only a large jump is a change."""
    draft.errors = rng.normal(size=len(draft.level)).cumsum()
    draft.errors += chance(rng, 0.2) * rng.normal(size=len(draft.level)) / 2
    draft.least_jump = 8


def sloping(rng: Rng, draft: Draft) -> None:
    n = len(draft.level)
    rise = log_uniform(rng, max(2.5, 25 / np.sqrt(n)), 2000)
    draft.extras += signs(rng) * np.linspace(0, rise, n)
    draft.least_jump, draft.has_slope = max(draft.least_jump, 5), True


def seasonal(rng: Rng, draft: Draft) -> None:
    n = len(draft.level)
    length = rng.choice([7, 12, log_uniform(rng, 5, max(n / 6, 5))])
    if length <= n / 6:
        draft.extras += log_uniform(rng, 0.7, 30) * noise.season(rng, n, length)
        draft.least_jump, draft.n_seasons = max(draft.least_jump, 2), 1


def stepping(rng: Rng, draft: Draft) -> None:
    """Lasting steps, of one size or of sizes that span decades."""
    n = len(draft.level)
    rows = steps.draw_changes(rng, n, 0, 8, 30)
    lengths, top = steps.lengths_of(rows, n), log_uniform(rng, 1.5, 300)
    for k, row in enumerate(rows):
        draft.level[row:] += _jump(rng, draft, lengths[k : k + 2].min(), top)


def eventful(rng: Rng, draft: Draft) -> None:
    """A few brief events, one of which may last to the end."""
    n, top = len(draft.level), log_uniform(rng, 1.5, rng.choice([5, 1000]))
    for _ in range(int(log_uniform(rng, 1, min(n / 100, 8) + 1))):
        length = int(log_uniform(rng, 3, min(n / 5, 100)))
        start = n - length if chance(rng, 0.15) else int(rng.integers(n - length))
        ends = [start] if start + length == n else [start, start + length]
        if draft.has_room(*ends) or (len(ends) == 1 and not len(draft.changes)):
            height = _jump(rng, draft, length, top)
            draft.level[start : start + length] += height * (1.1 + 0.2 * (length < 6))


def giant(rng: Rng, draft: Draft) -> None:
    """One step that dwarfs all the others."""
    row = int(rng.integers(len(draft.level)))
    if len(draft.changes) and chance(rng, 0.6):
        row = rng.choice(draft.changes)
    elif not draft.has_room(row):
        return
    draft.level[row:] += signs(rng) * log_uniform(rng, 30, 1e4)


def settling(rng: Rng, draft: Draft) -> None:
    """Each large jump overshoots and then settles, as a motor's power does."""
    rows, n = draft.changes, len(draft.level)
    share, time = log_uniform(rng, 0.03, 0.25), log_uniform(rng, 2, 100)
    for start, length in zip(rows, steps.lengths_of(rows, n)[1:], strict=True):
        jump = draft.level[start] - draft.level[start - 1]
        if jump > 20:
            decay = np.exp(-np.arange(length) / time)
            draft.extras[start : start + length] += share * jump * decay


def untidy(rng: Rng, draft: Draft) -> None:
    """At a large jump, a row or three surge, flicker, or lie between the levels."""
    rows, n = draft.changes, len(draft.level)
    kind, rate = pick(rng, surge=2, between=1, flicker=1), rng.uniform(0.3, 1)
    for start, length in zip(rows, steps.lengths_of(rows, n)[1:], strict=True):
        jump = draft.level[start] - draft.level[start - 1]
        if abs(jump) < 10 or length < 12 or not chance(rng, rate):
            continue
        size = rng.choice([1, 1, 1, 2, 3])
        if kind == "surge":
            heights = abs(jump) * log_uniform(rng, 0.3, 100 if size == 1 else 3)
            draft.extras[start : start + size] += heights * rng.uniform(0.3, 1, size)
        elif kind == "between":
            shares = np.sort(rng.random(size)) - (np.arange(size) >= size // 2)
            draft.extras[start - size // 2 :][:size] += jump * shares
        else:
            draft.extras[start + rng.integers(2, 6)] -= jump


def ragged(rng: Rng, draft: Draft) -> None:
    """Each level has its own noise, which is largest where the level stands out."""
    rows, n = draft.changes, len(draft.level)
    jumps = np.abs(np.diff(draft.level)[rows - 1])
    room = np.minimum(np.append(jumps, np.inf), np.append(np.inf, jumps))
    if len(rows) and draft.least_jump < 8:
        spreads = np.maximum(room / 4, 1) ** (rng.random(len(room)) ** 2)
        draft.spread *= spreads.repeat(steps.lengths_of(rows, n))


def loud(rng: Rng, draft: Draft) -> None:
    """A stretch within one segment whose noise is far larger."""
    bounds = np.r_[0, draft.changes, len(draft.level)]
    k = np.diff(bounds).argmax()
    if bounds[k + 1] - bounds[k] > 200:
        length = int(log_uniform(rng, 30, (bounds[k + 1] - bounds[k]) / 3))
        start = rng.integers(bounds[k] + 50, bounds[k + 1] - length + 1)
        if start + length == len(draft.level) or start + length + 50 < bounds[k + 1]:
            draft.spread[start : start + length] *= log_uniform(rng, 4, 500)


def spiking(rng: Rng, draft: Draft) -> None:
    """Spikes of any height, which may be larger than every change."""
    n = len(draft.level)
    is_hit = rng.random(n) < log_uniform(rng, 0.0005, 0.04)
    if chance(rng, 0.3):  # some come in pairs
        is_hit[1:] |= is_hit[:-1] & (rng.random(n - 1) < 0.3)
    heights = log_uniform(rng, 8, 3000) * rng.lognormal(0, rng.choice([0, 0.5, 1.5]), n)
    draft.extras += is_hit * heights * signs(rng, n if chance(rng, 0.3) else None)


# In the order in which they are applied, each with its chance.
PARTS: list[tuple[Callable[[Rng, Draft], None], float]] = [
    (wandering, 0.12),
    (sloping, 0.16),
    (seasonal, 0.14),
    (stepping, 0.68),
    (eventful, 0.45),
    (giant, 0.15),
    (settling, 0.1),
    (untidy, 0.25),
    (ragged, 0.2),
    (loud, 0.1),
    (spiking, 0.4),
]


def composite(rng: Rng) -> Case:
    """Any mixture of the parts, in one column or beside idle ones."""
    n = int(log_uniform(rng, 40, 4000 if chance(rng, 0.85) else 60_000))
    errors = rng.normal(size=n) if chance(rng, 0.4) else noise.stationary(rng, n)
    draft = Draft(np.zeros(n), errors, np.ones(n), np.zeros(n))
    for part, probability in PARTS:
        if chance(rng, probability):
            part(rng, draft)
    values = draft.level + draft.extras + draft.spread * draft.errors
    if chance(rng, 0.08):
        values = np.rint(values / log_uniform(rng, 0.3, 1.5))
    if n < 3000 and chance(rng, 0.1):
        idle = rng.normal(size=(n, int(log_uniform(rng, 1, 30))))
        values = np.column_stack([values, idle])
    truth = draft.changes
    margin = steps.usual_margin(truth, n, np.diff(draft.level)[truth - 1] / 2)
    case = Case(values, truth, margin, n_seasons=draft.n_seasons)
    case.right_cost = "trend" if draft.has_slope else None
    case.cost = pick(rng, default=85, auto=10 * (n < 5000), trend=3)
    return case


def jumping_walk(rng: Rng) -> Case:
    """A random walk with Gaussian steps, and a few jumps far beyond them."""
    n = int(log_uniform(rng, 100, 4000))
    truth = steps.draw_changes(rng, n, 0.15, 20, 8)
    moves = rng.normal(size=n)
    moves[truth] = [signs(rng) * log_uniform(rng, 6.5, 40) for _ in truth]
    return Case(moves.cumsum(), truth, 1, pick(rng, default=8, mean=1, auto=1))


def proportional(rng: Rng) -> Case:
    """Levels decades apart, whose noise grows with them as that of counts does."""
    lengths = np.exp(rng.uniform(np.log(20), np.log(400), rng.integers(2, 8)))
    lengths = lengths.astype(int)
    top = log_uniform(rng, 3, 3000)
    ratios = [log_uniform(rng, 2.2, top if chance(rng, 0.4) else 5) for _ in lengths]
    logs = np.cumsum(np.log(ratios) * signs(rng, len(lengths)))
    levels = (log_uniform(rng, 3, 100) * np.exp(logs - logs.min())).clip(0, 1e12)
    means, n = levels.repeat(lengths), lengths.sum()
    if chance(rng, 0.4):
        values = rng.poisson(means).astype(float)
    else:
        values = means * np.exp(log_uniform(rng, 0.03, 0.3) * noise.stationary(rng, n))
    truth = lengths.cumsum()[:-1][np.diff(levels) != 0]
    return Case(values, truth, 4, pick(rng, default=9, auto=1), weight=1.5)


def growth(rng: Rng) -> Case:
    """A line, or smooth growth in proportional noise, with no change at all."""
    n = int(log_uniform(rng, 30, 2000))
    progress, errors = np.linspace(0, 1, n), noise.stationary(rng, n)
    if chance(rng, 0.55):
        rise = signs(rng) * log_uniform(rng, 22, 150) / np.sqrt(n)
        values, right_cost = rise * progress + errors, "trend"
    else:
        logs = signs(rng) * log_uniform(rng, 1, 12) * progress
        values, right_cost = np.exp(logs + log_uniform(rng, 0.01, 0.15) * errors), None
    return Case(values, np.zeros(0, int), 0, "default", right_cost=right_cost, weight=3)


def slipping(rng: Rng) -> Case:
    """A step in a strong season, whose phase slips for a while or for good."""
    length = rng.choice([12, 24, 24, 48, log_uniform(rng, 14, 60)])
    n = int(length * log_uniform(rng, 15, 60))
    start = int(n * rng.uniform(0.75, 0.93))
    turns = np.arange(n) / length + rng.uniform(0.15, 0.85) * (np.arange(n) > start)
    wave = np.tanh(log_uniform(rng, 0.5, 3) * np.sin(2 * np.pi * turns))
    row = int(start * rng.uniform(0.2, 0.8))
    values = log_uniform(rng, 2, 10) * wave + rng.normal(size=n)
    values[row:] += signs(rng) * log_uniform(rng, 1.2, 5)
    return Case(values, np.array([row]), 10, "default", n_seasons=1, weight=2)


def long_noise(rng: Rng) -> Case:
    """Noise of every kind, long enough to hold the rarest of its freaks."""
    n = int(log_uniform(rng, 2000, 200_000))
    match pick(rng, stationary=5, spiky=2, events=1, counts=1, walk=1):
        case "stationary":
            values = noise.stationary(rng, n)
        case "spiky":
            spikes = (rng.random(n) < log_uniform(rng, 0.003, 0.1)) * signs(rng, n)
            spikes = np.abs(spikes) if chance(rng, 0.5) else spikes
            values = rng.normal(spikes * log_uniform(rng, 5, 100))
        case "events":
            values = 1.0 * (rng.random(n) < log_uniform(rng, 0.01, 0.5))
        case "counts":
            values = 1.0 * rng.poisson(log_uniform(rng, 0.05, 10), n)
        case _:
            values = rng.normal(size=n).cumsum()
    return Case(values, np.zeros(0, int), 0, "default", weight=2.5)
