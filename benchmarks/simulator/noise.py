"""What is not a change: noise, slow waves, seasons and outliers."""

import numpy as np
from scipy.signal import fftconvolve, lfilter

from .case import Array, Rng, chance, log_uniform, pick, signs

FEWEST_BURSTS = 8  # for them to be noise; fewer would be events, which are changes


def standardised(x: Array) -> Array:
    return (x - x.mean()) / (x.std() + 1e-12)


def smoothed(x: Array, width: float) -> Array:
    """Return a moving average, under a bell of about this width at half its height."""
    reach = max(int(width), 1)
    bell = np.hanning(2 * reach + 3)[1:-1]
    return fftconvolve(np.pad(x, reach, "edge"), bell / bell.sum(), "valid")


def independent(rng: Rng, n: int) -> Array:
    """Return independent values of mean 0, and a standard deviation near 1."""
    match pick(
        rng, normal=52, student=16, laplace=3, lognormal=13, gamma=6, flat=3, few=7
    ):
        case "student":
            return rng.standard_t(freedom := log_uniform(rng, 2.2, 8), n) / (
                1 + 2 / freedom
            )
        case "laplace":
            return rng.laplace(0, 0.7, n)
        case "lognormal":
            values = rng.lognormal(0, sigma := rng.uniform(0.3, 1.25), n)
            return (
                signs(rng)
                * (values / np.exp(sigma**2 / 2) - 1)
                / np.expm1(sigma**2) ** 0.5
            )
        case "gamma":
            shape = log_uniform(rng, 0.3, 5)
            return signs(rng) * (rng.gamma(shape, size=n) - shape) / np.sqrt(shape)
        case "flat":
            return np.sqrt(12) * (rng.random(n) - 0.5)
        case "few":  # a value that hops among two or three states
            shares = rng.dirichlet(np.full(rng.integers(2, 4), 2.0))
            states = rng.choice(len(shares), n, p=shares) - shares @ np.arange(
                len(shares)
            )
            return 1.6 * rng.normal(states, log_uniform(rng, 0.005, 0.3))
    return rng.normal(size=n)


def correlated(rng: Rng, n: int, is_gaussian: bool = False) -> Array:
    """Return filtered noise, in which neither a value nor a long sum varies over 1."""
    moving, recursive = np.ones(1), np.ones(1)
    match pick(rng, positive=52, negative=9, window=20, mixed=11, second=8):
        case "positive":
            recursive = np.array([1, log_uniform(rng, max(0.04, 5 / n), 0.85) - 1])
        case "negative":
            recursive = np.array([1, rng.uniform(0.15, 0.75)])
        case "window":
            width = int(log_uniform(rng, 2, min(n / 10, 22)))
            moving = np.ones(width) if chance(rng, 0.6) else np.hanning(width + 2)
        case "mixed":
            moving = np.array([1, rng.uniform(-0.7, 0.8)])
            recursive = np.array([1, -rng.uniform(0.2, 0.9)])
        case "second":
            recursive = np.poly(rng.uniform([0.2, -0.7], [0.9, 0.7]))
    impulse = lfilter(moving, recursive, np.arange(250) == 0)
    size = max(impulse.sum(), np.sqrt(impulse @ impulse))
    shocks = rng.normal(size=n + 150) if is_gaussian else independent(rng, n + 150)
    return lfilter(moving / size, recursive, shocks)[150:]


def stationary(rng: Rng, n: int) -> Array:
    if chance(rng, 0.52 if n > 20 else 0.85):
        return independent(rng, n)
    return correlated(rng, n, chance(rng, 0.4))


def slow_wave(rng: Rng, n: int) -> Array:
    """Return a slow component of standard deviation 1."""
    shocks = rng.normal(size=n)
    match pick(rng, smooth=34, walk=26, pink=15, held=12, line=8, sine=5):
        case "smooth":
            wave = smoothed(shocks, log_uniform(rng, 4, n / 4))
        case "walk":
            wave = lfilter([1], [1, log_uniform(rng, 0.5 / n, 0.1) - 1], shocks)
        case "pink":
            power = np.arange(1, n // 2 + 2) ** -rng.uniform(0.8, 1.5)
            wave = np.fft.irfft(np.fft.rfft(shocks) * np.sqrt(power), n)
        case "held":
            hops = rng.random(n) < log_uniform(rng, 8 / n, 0.2)
            wave = shocks[np.cumsum(hops) % n]
        case "line":
            wave = signs(rng) * np.linspace(0, 1, n) ** rng.choice([1, 1, 2])
        case _:
            wave = np.sin(np.arange(n) / n * log_uniform(rng, 3, 60) + 7 * rng.random())
    return standardised(wave)


def unequal_spread(rng: Rng, means: Array) -> Array:
    """Return standard deviations that vary, with a mean square of 1."""
    n = len(means)
    match pick(rng, step=45, wave=25, level=30):
        case "step":
            spread = log_uniform(rng, 0.2, 5) ** (
                np.arange(n) > n * rng.uniform(0.1, 0.9)
            )
        case "wave":
            spread = np.exp(rng.uniform(0.15, 0.65) * slow_wave(rng, n))
        case _:
            height = (means - means.min()) / (np.ptp(means) + 1e-9)
            spread = 1 + log_uniform(rng, 0.4, 10) * height
    return spread / np.sqrt(np.mean(spread**2))


def season(rng: Rng, n: int, length: float, is_sharp: bool = False) -> Array:
    """Return a seasonal component of standard deviation 1."""
    turns = np.arange(n) / length
    if is_sharp and chance(rng, 0.5):  # as weekends, working hours and jobs are
        share = log_uniform(rng, min(max(0.04, 2 / length), 0.2), 0.5)
        heights = 1 + rng.normal(0, rng.choice([0, 0, 0.15]), n)
        return standardised(heights * ((turns + rng.random()) % 1 < share))
    if length <= 12 and length % 1 == 0:
        return standardised(np.resize(rng.normal(size=int(length)), n))
    orders = np.arange(1, rng.choice([1, 1, 2, 3, 4]) + 1)
    heights = np.append(1, rng.normal(size=len(orders) - 1) / orders[1:] ** 1.3)
    angles = 2 * np.pi * (np.outer(turns, orders) + rng.random(len(orders)))
    return standardised(np.sin(angles) @ heights)


def outliers(rng: Rng, n: int, rate: float | None = None) -> Array:
    """Return spikes and bursts, after which the level is as it was."""
    if rate is None:
        rate = (
            log_uniform(rng, 0.002, 0.05)
            if chance(rng, 0.7)
            else rng.uniform(0.05, 0.27)
        )
    rates = rate * (np.exp(slow_wave(rng, n) - 0.5) if chance(rng, 0.2) else 1)
    is_hit = rng.random(n) < rates
    if chance(rng, 0.4):
        length = log_uniform(rng, 1.3, min(n / 90, 12))
        starts = np.flatnonzero(rng.random(n) < rates / length)
        is_hit = np.zeros(n, bool)
        longest = n if len(starts) >= FEWEST_BURSTS else 2
        for start in starts:
            burst = is_hit[start : start + min(rng.geometric(1 / length), longest)]
            burst |= rng.random(len(burst)) < rng.uniform(0.6, 1.3)
    heights = log_uniform(rng, 5, 80) * rng.lognormal(
        0, rng.choice([0.01, 0.3, 0.6]), n
    )
    return is_hit * heights * signs(rng, n if chance(rng, 0.4) else None)
