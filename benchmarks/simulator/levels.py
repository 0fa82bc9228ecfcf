"""One column whose level changes, in noise of every kind."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from . import noise, steps
from .case import Array, Case, Rng, chance, log_uniform, pick, signs


def clean(rng: Rng) -> Case:
    """Gaussian noise, alone or with a faint shift or two: the textbook's problem."""
    is_long = chance(rng, 0.18)
    n = int(log_uniform(rng, 3000, 3e5) if is_long else log_uniform(rng, 4, 3000))
    values, truth = rng.normal(size=n), np.zeros(0, int)
    if n < 12 or chance(rng, 0.62):
        return Case(values, truth, 0, right_cost="mean", weight=2.5 if n > 25 else 5)
    truth = np.unique(
        (n * rng.uniform(0.15, 0.85, rng.choice([1, 1, 1, 2]))).astype(int)
    )
    jumps = (
        signs(rng, len(truth)) * rng.uniform(4.2, 10) * steps.standard_error(truth, n)
    )
    values += np.append(0, jumps.cumsum()).repeat(steps.lengths_of(truth, n))
    margin = steps.usual_margin(truth, n, jumps / 2)
    return Case(values, truth, margin, right_cost="mean", weight=1.5 + 2 * is_long)


def _one_fault(rng: Rng, n: int) -> Array:
    """Return noise that is textbook noise in all ways but one."""
    match pick(rng, none=10, tails=28, correlated=38, outliers=9, spread=9, rounded=8):
        case "tails":
            return noise.independent(rng, n)
        case "correlated":
            return noise.correlated(rng, n, is_gaussian=True)
        case "outliers":
            spikes = (rng.random(n) < log_uniform(rng, 0.005, 0.04)) * signs(rng, n)
            return rng.normal(spikes * log_uniform(rng, 6, 20))
        case "spread":
            return rng.normal(0, noise.unequal_spread(rng, np.zeros(n)))
        case "rounded":
            return np.rint(rng.normal(0, rng.uniform(0.25, 1), n))
    return rng.normal(size=n)


def quiet(rng: Rng) -> Case:
    """Noise that a textbook test would take for changes, and often little of it."""
    n = int(
        log_uniform(rng, 8, 150) if chance(rng, 0.6) else log_uniform(rng, 150, 5000)
    )
    shocks = rng.normal(size=n + 50)
    match pick(rng, skewed=29, autoregressive=46, moving=8, tails=7, spread=10):
        case "skewed":
            shocks = signs(rng) * np.exp(rng.uniform(0.6, 1.6) * shocks)
        case "autoregressive":
            shocks = lfilter([1], [1, -min(rng.uniform(0.3, 0.97), 0.9)], shocks)
        case "moving":
            shocks = lfilter(np.ones(rng.integers(2, 7)), 1, shocks)
        case "tails":
            shocks = rng.standard_t(rng.uniform(2, 4), n + 50)
        case _:
            shocks[50:] *= noise.unequal_spread(rng, np.zeros(n))
    return Case(shocks[50:], np.zeros(0, int), 0, weight=2.5 if n > 60 else 3.5)


def plain(rng: Rng) -> Case:
    """Sharp steps, often many and barely detectable, in noise with a single fault."""
    n = steps.draw_rows(rng)
    truth = steps.draw_changes(rng, n, none=0.33, shortest=rng.choice([4, 5, 8]))
    size = max(steps.standard_error(truth, n) * log_uniform(rng, 4.5, 16), 0.5)
    levels = size * steps.draw_levels(rng, len(truth))
    if len(truth) > 1 and chance(rng, 0.03):  # a jump that dwarfs the others
        levels[rng.integers(1, len(levels)) :] += min(
            size * log_uniform(rng, 1e2, 1e13), 3e12 / n**0.5
        )
    values = levels.repeat(steps.lengths_of(truth, n)) + _one_fault(rng, n)
    return Case(
        values, truth, steps.usual_margin(truth, n), weight=1 if len(truth) else 2.5
    )


def dense(rng: Rng) -> Case:
    """Many short segments, such as teeth and stairs, that could pass for noise."""
    n_segments = int(log_uniform(rng, 4, 40))
    usual = log_uniform(rng, 7, 60)
    lengths = (
        usual * rng.lognormal(0, rng.choice([0, 0, 0.4, 1.0, 1.2]), n_segments)
    ).astype(int) + 2
    n, truth = lengths.sum(), lengths.cumsum()[:-1]
    size = steps.standard_error(truth, n) * log_uniform(rng, 4.7, 12)
    values = size * steps.draw_levels(rng, len(truth)).repeat(lengths)
    values += rng.normal(size=n) if chance(rng, 0.25) else _one_fault(rng, n)
    return Case(values, truth, steps.usual_margin(truth, n), weight=1.5)


def numerous(rng: Rng) -> Case:
    """Dozens or hundreds of clear steps, among which a false one hardly counts."""
    n_segments = int(log_uniform(rng, 25, 400))
    usual = log_uniform(rng, 10, 20_000 / n_segments)
    spread = rng.choice([0, 0.4, 0.8])
    lengths = (usual * rng.lognormal(0, spread, n_segments)).astype(int) + 5
    n, truth = lengths.sum(), lengths.cumsum()[:-1]
    size = steps.standard_error(truth, n) * log_uniform(rng, 9, 40)
    values = size * steps.draw_levels(rng, len(truth)).repeat(lengths)
    values += rng.normal(size=n) if chance(rng, 0.6) else _one_fault(rng, n)
    return Case(values, truth, steps.usual_margin(truth, n), weight=4)


def _add_nuisances(rng: Rng, case: Case, size: float, smallest: float) -> None:
    n = len(case.values)
    if chance(rng, 0.38):
        case.values += smallest * log_uniform(rng, 0.03, 0.3) * noise.slow_wave(rng, n)
    if n > 24 and chance(rng, 0.13):
        length = rng.choice([rng.integers(2, 13), 7, 12, log_uniform(rng, 5, n / 3.5)])
        if length <= n / 3:
            case.values += (
                size * log_uniform(rng, 0.15, 3) * noise.season(rng, n, length)
            )
            case.n_seasons = 1
    if chance(rng, 0.28):
        case.values += noise.outliers(rng, n)
    if chance(rng, 0.12):
        grid = min(log_uniform(rng, 0.3, 3.5), size)
        case.values = grid * np.floor(case.values / grid + rng.random())


def messy(rng: Rng, n: int | None = None) -> Case:
    """Steps that may be slow, amid any mixture of waves, seasons and outliers."""
    n = n or steps.draw_rows(rng)
    truth = steps.draw_changes(rng, n)
    lengths = steps.lengths_of(truth, n)
    size = steps.draw_size(rng, truth, n)
    levels = size * steps.draw_levels(rng, len(truth))
    means = levels.repeat(lengths)
    margin = steps.usual_margin(truth, n)
    if len(truth) and chance(rng, 0.13):
        means = steps.with_recovery(rng, levels, lengths)
    if len(truth) and chance(rng, 0.25):
        width = max(log_uniform(rng, 0.015, 0.38) * np.quantile(lengths, 0.3), 2)
        means = steps.with_transitions(rng, means, width)
        margin = margin + width / 2
    spread = noise.unequal_spread(rng, means) if chance(rng, 0.2) else 1
    case = Case(means + spread * noise.stationary(rng, n), truth, margin)
    case.weight = 1.25
    jumps = np.abs(np.diff(levels)) if len(truth) else [log_uniform(rng, 1, 30)]
    _add_nuisances(rng, case, size, float(np.quantile(jumps, 0.3)))
    if len(truth) and chance(rng, 0.04):  # before a launch, or after a shutdown
        rows = slice(truth[0]) if chance(rng, 0.5) else slice(truth[-1], n)
        case.values[rows] = levels[0 if rows.start is None else -1]
    return case


def filtered(rng: Rng) -> Case:
    """Steps and their noise, seen through one slow instrument."""
    n = int(log_uniform(rng, 120, 3000))
    width = log_uniform(rng, 2, 12)
    truth = steps.draw_changes(rng, n, 0.25, int(2.5 * width) + 2, 60)
    size = max(steps.standard_error(truth, n) * log_uniform(rng, 6, 40), 1)
    means = size * steps.draw_levels(rng, len(truth)).repeat(steps.lengths_of(truth, n))
    values = steps.with_transitions(rng, means + rng.normal(size=n), width)
    return Case(values, truth, steps.usual_margin(truth, n) + width / 2)


def exact(rng: Rng) -> Case:
    """Steps of any sizes with next to no noise, or noise in only some segments."""
    n = int(log_uniform(rng, 4, 1000))
    truth = steps.draw_changes(rng, n, 0.03, 2 if n < 13 else 3, 30)
    lengths = steps.lengths_of(truth, n)
    jumps = signs(rng, len(lengths)) * rng.lognormal(
        0, rng.uniform(0, 1.8), len(lengths)
    )
    spread = np.full(len(lengths), np.abs(jumps).min() * log_uniform(rng, 1e-4, 0.15))
    match pick(rng, none=4, faint=3, some=3):
        case "none":
            spread *= 0
        case "some":
            spread *= np.arange(len(lengths)) % 2 == rng.integers(2)
    if chance(rng, 0.1):
        jumps[rng.integers(len(jumps))] *= log_uniform(rng, 1e2, 1e7)
    values = rng.normal(jumps.cumsum().repeat(lengths), spread.repeat(lengths))
    return Case(values, truth, 1, right_cost="mean")


def sparse(rng: Rng) -> Case:
    """Values that are mostly 0, as those of rain, faults and rare events are."""
    n = int(log_uniform(rng, 60, 6000))
    rate = log_uniform(rng, max(0.003, 2 / n), 0.35)
    truth = steps.draw_changes(rng, n, 0.65, int(8 / np.sqrt(rate)), 4)
    lengths = steps.lengths_of(truth, n)
    rates = np.resize(rng.permutation([rate, min(rate * 4 + 0.25, 0.95)]), len(lengths))
    values = 1.0 * (rng.random(n) < rates.repeat(lengths))
    if chance(rng, 0.5):
        values *= rng.lognormal(3, rng.uniform(0.1, 1.2), n)
    if not len(truth) and chance(rng, 0.25):  # a job that runs on a schedule
        values = rng.lognormal(3, 0.7, n) * (np.arange(n) % rng.integers(5, 25) == 0)
    return Case(values, truth, 15)


def seasonal(rng: Rng) -> Case:
    """One or two seasons, often on a calendar, over steps or short events."""
    frequency, lengths, rows = {
        "months": ("MS", [12], (48, 700)),
        "days": ("D", [7, 365.25], (40, 700)),
        "years": ("D", [7, 365.25], (730, 2500)),
        "hours": ("h", [24, 168], (120, 3000)),
        "half_hours": ("30min", [48, 336], (300, 6000)),
        "undated": (None, [log_uniform(rng, 8, 200)], (60, 3000)),
    }[pick(rng, months=2, days=2, years=4, hours=3, half_hours=1, undated=5)]
    n = max(int(log_uniform(rng, *rows)), int(3.2 * lengths[0]))
    truth = steps.draw_changes(rng, n, 0.35, 6, 8)
    size = max(steps.draw_size(rng, truth, n), 1)
    means = size * steps.draw_levels(rng, len(truth)).repeat(steps.lengths_of(truth, n))
    case = Case(means + _one_fault(rng, n), truth, steps.usual_margin(truth, n))
    is_dated = frequency is not None and chance(rng, 0.8)
    for length in lengths:
        repeats = n > (1.98 if is_dated else 3) * length
        if repeats and chance(rng, 0.6 if len(lengths) > 1 else 1):
            height = (
                log_uniform(rng, 0.7, rng.choice([12, 12, 60]))
                if chance(rng, 0.6)
                else size * log_uniform(rng, 0.2, 2)
            )
            case.values += height * noise.season(
                rng, n, length, (is_dated and length < 200) or length < 13
            )
            case.n_seasons += 1
    if chance(rng, 0.2):
        case.values += noise.outliers(rng, n, log_uniform(rng, 0.001, 0.03))
    if has_waves := chance(rng, 0.35):
        case.values += size * log_uniform(rng, 0.08, 0.35) * noise.slow_wave(rng, n)
    if chance(rng, 0.25):
        case.cost = "auto"
        case.right_cost = None if has_waves else "mean"
    if not has_waves and chance(rng, 0.2):
        case.values += signs(rng) * np.linspace(0, size * log_uniform(rng, 5, 100), n)
        case.right_cost = "trend"
        case.cost = "auto" if case.cost == "auto" else "default"
    if is_dated:
        case.inputs["positions"] = pd.date_range(
            "1960", periods=n, freq=frequency
        ).to_numpy()
    return case
