"""Recordings spliced from patterns, as those of hearts, gaits and machines are."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from . import noise, steps
from .case import Array, Case, Rng, chance, log_uniform, pick

Source = Callable[[int], Array]  # from a number of rows to a stretch of recording


def _shape(rng: Rng, size: int, roughness: float) -> Array:
    """Return one beat: a few bumps, or a smooth curve."""
    if chance(rng, 0.5):
        rows = np.linspace(0, 1, size)[:, None]
        places = rng.random(4)
        widths = rng.uniform(0.3, 1.5, 4) / roughness / 2
        return noise.standardised(
            np.exp(-(((rows - places) / widths) ** 2)) @ rng.normal(size=4)
        )
    return noise.standardised(noise.smoothed(rng.normal(size=size), size / roughness))


def _beats(
    rng: Rng, shape: Array, length: float, variety: float, roughness: float
) -> Source:
    """Repeat a shape, with each beat warped, scaled and bent in its own way."""
    grid = np.linspace(0, 1, len(shape))
    modes = np.array([_shape(rng, len(shape), roughness) for _ in range(4)])
    jitter = variety * rng.uniform(0, 0.3)

    # Neighbouring beats may be alike, as those of one breath or one subject are.
    persistence = chance(rng, 0.45) * rng.uniform(0, 0.7)
    # Some beats may also stray far from the rest.
    straying = chance(rng, 0.5) * rng.uniform(0, 0.7)

    def draw(n: int) -> Array:
        beats, traits = [], rng.normal(size=7)
        while sum(map(len, beats)) < n:
            traits = rng.normal(persistence * traits, np.sqrt(1 - persistence**2))
            height, duration, warp = np.exp(
                traits[:3] * [variety / 4, jitter, variety / 4]
            )
            bend = 0.4 * variety * rng.lognormal(0, straying)
            own = shape * height + bend * traits[3:] @ modes
            rows = np.linspace(0, 1, max(round(length * duration), 3), False)
            beats.append(np.interp(rows**warp, grid, own))
        return np.concatenate(beats)[:n]

    return draw


def _vibration(rng: Rng) -> Source:
    """Return noise with a resonance of its own."""
    radius = 1 - log_uniform(rng, 0.02, 0.5)
    angle = log_uniform(rng, 0.1, 2.5)
    recursive = [1, -2 * radius * np.cos(angle), radius**2]
    size = rng.lognormal(0, 0.4)
    return lambda n: (
        size * noise.standardised(lfilter([1], recursive, rng.normal(size=n)))
    )


def _sources(rng: Rng, n_patterns: int, length: float) -> list[Source]:
    kind = pick(rng, related=6, tones=1, vibrations=1.5)
    if kind == "vibrations":
        return [_vibration(rng) for _ in range(n_patterns)]
    if kind == "tones":
        sine = np.sin(np.linspace(0, 2 * np.pi, 128))
        ratio = rng.uniform(1.3, 2.2)
        lengths = min(length, 40) * ratio ** (rng.permutation(n_patterns) % 5 - 2.0)
        return [
            lambda n, m=m: np.interp(
                np.arange(n) / max(m, 2.3) % 1 * 127, np.arange(128), sine
            )
            for m in lengths
        ]
    roughness = log_uniform(rng, 3, 25)
    variety = log_uniform(rng, 0.02 if chance(rng, 0.4) else 0.3, 1.2)
    common = _shape(rng, 128, roughness)
    distance = max(log_uniform(rng, 0.06, 2.0), 0.8 * variety)
    stretch = chance(rng, 0.3) * 0.3
    sources, shape = [], common
    for k in range(n_patterns):
        own = rng.lognormal(0, 0.5) * _shape(rng, 128, roughness)
        if k > 1 and chance(rng, 0.3):  # a faint change, beside plain ones
            shape = shape + max(distance / 3, 0.8 * variety) * own
        else:
            shape = common + distance * own
            own_length = length * rng.lognormal(0, stretch)
            own_variety = variety * rng.lognormal(0, 0.3)
        beat = noise.standardised(shape)
        sources.append(_beats(rng, beat, own_length, own_variety, roughness))
    return sources


def spliced(rng: Rng) -> Case:
    """One to twenty stretches of some patterns, which may return."""
    most = {"one": 2, "few": 8, "many": 21}[pick(rng, one=28, few=62, many=10)]
    size = 1 if most == 2 else int(log_uniform(rng, 2, most))
    length = log_uniform(rng, 10, 200)
    usual = max(length * log_uniform(rng, 4, 35), 170)
    lengths = np.maximum(
        usual * rng.lognormal(0, rng.uniform(0, 0.6), size), 3 * length
    )
    lengths = (lengths * min(8000 / lengths.sum(), 1)).astype(int)
    if size == 1:
        lengths = np.maximum(lengths, int(log_uniform(rng, 400, 3000)))
    n_patterns = size if chance(rng, 0.5) else min(size, rng.choice([2, 2, 3]))
    sources = _sources(rng, n_patterns, min(length, lengths.min() / 3))
    values = np.concatenate([sources[k % n_patterns](m) for k, m in enumerate(lengths)])
    n, truth = len(values), lengths.cumsum()[:-1]
    values += log_uniform(rng, 0.003, 0.4) * noise.stationary(rng, n)
    values += chance(rng, 0.3) * log_uniform(rng, 0.03, 0.3) * noise.slow_wave(rng, n)
    if chance(rng, 0.15):  # further sensors, which follow the first or are idle
        others = [
            rng.normal(np.roll(values, rng.integers(9)) * chance(rng, 0.5), 0.5)
            for _ in range(rng.integers(1, 6))
        ]
        values = np.column_stack([values, *others])
    margin = np.median(steps.lengths_of(truth, n)) / 6
    return Case(values, truth, margin, "waveform", opinions=[truth], weight=12)


def machine(rng: Rng) -> Case:
    """Sensors with no pattern, some of which drift, around one or two episodes."""
    n = int(log_uniform(rng, 500, 2500))
    p = rng.integers(2, 10)
    truth = steps.draw_changes(rng, n, 0.15, n // 10, 3)
    lengths, columns = steps.lengths_of(truth, n), []
    for j in range(p):
        column = noise.stationary(rng, n)
        if j == 0 or chance(rng, 0.3):
            levels = log_uniform(rng, 1.5, 10) * steps.draw_levels(rng, len(truth))
            column += steps.with_transitions(
                rng, levels.repeat(lengths), log_uniform(rng, 2, 40)
            )
        elif chance(rng, 0.4):
            column += log_uniform(rng, 0.5, 8) * noise.slow_wave(rng, n)
        columns.append(column)
    return Case(
        np.column_stack(columns), truth, n / 25, "waveform", opinions=[truth], weight=2
    )
