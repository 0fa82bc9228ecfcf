"""Series that look like those of some fields: genomes, timings, wells and behaviour."""

import numpy as np
from scipy.signal import lfilter

from . import noise, steps
from .case import Array, Case, Rng, chance, log_uniform, pick, signs


def copy_number(rng: Rng) -> Case:
    """Long levels, amid the faint waves and small variants that arrays have."""
    n = int(log_uniform(rng, 300, 9000))
    truth = steps.draw_changes(rng, n, 0.5, max(n // 60, 8), 12)
    size = max(log_uniform(rng, 0.5, 3), 6 * steps.standard_error(truth, n))
    levels = size * steps.draw_levels(rng, len(truth))
    if len(truth) and chance(rng, 0.5):  # a change in only some of the cells is faint
        k = rng.integers(len(truth))
        lengths = steps.lengths_of(truth, n)
        error = np.sqrt(1 / lengths[k] + 1 / lengths[k + 1])
        faint = signs(rng) * max(rng.uniform(0.35, 0.9), 5.5 * error)
        levels[k + 1 :] += faint - (levels[k + 1] - levels[k])
    errors = rng.normal(size=n)
    if chance(rng, 0.7):  # probes differ in their noise, and ratios are skewed
        errors *= rng.lognormal(0, rng.uniform(0.1, 0.4), n)
        errors += rng.normal(0, 0.12) * errors**2
        errors = noise.standardised(
            errors * np.exp(rng.uniform(0, 0.2) * noise.slow_wave(rng, n))
        )
    for _ in range(2):
        height = min(size * log_uniform(rng, 0.025, 0.18), 0.3)
        errors += height * noise.slow_wave(rng, n)
    errors += chance(rng, 0.5) * noise.outliers(
        rng, n, log_uniform(rng, 0.001, 0.01)
    ).clip(-9, 9)
    values = levels.repeat(steps.lengths_of(truth, n)) + errors
    margin = steps.usual_margin(truth, n, np.diff(levels) / 2) + 10
    return Case(values, truth, margin, weight=3 if len(truth) else 1.2)


def amplifications(rng: Rng) -> Case:
    """A few narrow and very high gains, beside which a faint bump is no finding."""
    n = int(log_uniform(rng, 100, 800))
    n_events = rng.integers(1, 5)
    lengths = (
        rng.multinomial(n - 8 * n_events, rng.dirichlet(np.ones(n_events + 1))) + 4
    )
    widths = rng.integers(4, 14, n_events)
    lengths = np.append(np.column_stack([lengths[:-1], widths]), lengths[-1])
    heights = log_uniform(rng, 6, 16) * np.resize([0, 1], len(lengths))
    values = heights.repeat(lengths) + rng.standard_t(rng.uniform(4, 20), lengths.sum())
    for start in rng.integers(len(values), size=rng.integers(3)):
        values[start : start + rng.integers(2, 8)] += signs(rng) * rng.uniform(1, 2.8)
    values += rng.uniform(0, 0.4) * noise.slow_wave(rng, len(values))
    values += noise.outliers(rng, len(values), 0.008).clip(-9, 9)
    return Case(values, lengths.cumsum()[:-1], 2, weight=2)


def peaks(rng: Rng) -> Case:
    """Tall and ragged peaks of coverage by reads, over a low background."""
    n = int(log_uniform(rng, 300, 8000))
    n_peaks = int(log_uniform(rng, 1, 8)) * chance(rng, 0.88)
    width = n * log_uniform(rng, 0.008, 0.12)
    width = max(min(width, n / (3 * n_peaks + 1)), 6)
    middles = (
        (np.arange(n_peaks) + rng.uniform(0.3, 0.7, n_peaks)) * n / max(n_peaks, 1)
    )
    halves = width / 2 * rng.uniform(0.5, 1.2, n_peaks)
    distances = np.abs(np.arange(n)[:, None] - middles) / halves
    heights = log_uniform(rng, 5, 60) * rng.lognormal(0, 0.4, n_peaks)
    rates = 1 + 0.5 ** distances.clip(0, 9) ** log_uniform(rng, 2, 10) @ heights
    rates *= np.exp(
        rng.uniform(0.05, 0.45)
        * noise.standardised(
            noise.smoothed(rng.normal(size=n), width * log_uniform(rng, 0.05, 0.5))
        )
    )
    read = log_uniform(rng, 1, width / 5)
    counts = rng.poisson(rates * log_uniform(rng, 0.7, 12) / read)
    values = np.convolve(counts, np.ones(round(read)), "same").astype(float)
    truth = np.column_stack([middles - halves, middles + halves]).ravel().astype(int)
    return Case(values, truth, 0.7 * halves.repeat(2) + 3)


def _pauses(rng: Rng, rates: Array) -> Array:
    """Return 1 in the rows of recurring pauses, which take so much of the time."""
    n = len(rates)
    length = log_uniform(rng, 1, n / 150)
    is_paused = np.zeros(n)
    starts = np.flatnonzero(rng.random(n) < rates / length)
    longest = n if len(starts) >= noise.FEWEST_BURSTS else 2
    for start in starts:
        is_paused[start : start + min(1 + int(rng.gamma(4, length / 4)), longest)] = 1
    return is_paused


def timings(rng: Rng) -> Case:
    """Running times: a warm-up, slow modes, pauses, and a few lasting shifts."""
    n = int(log_uniform(rng, 400, 5000))
    truth = steps.draw_changes(rng, n, 0.55, n // 30, 4)
    if has_warm_up := chance(rng, 0.5):
        end = int(n * log_uniform(rng, 0.015, 0.2))
        truth = np.append(end, truth[truth > end + n // 30])
    lengths = steps.lengths_of(truth, n)
    size = max(log_uniform(rng, 1, 20), 8 * steps.standard_error(truth, n))
    levels = size * steps.draw_levels(rng, len(truth))
    spreads = rng.lognormal(0, rng.choice([0, 0.3, 0.8]), len(lengths))
    rates = np.full(len(lengths), log_uniform(rng, 0.02, 0.25))
    if has_warm_up:
        levels[0] = levels[1] + size * rng.lognormal(0.3, 0.5)
        spreads[0] *= log_uniform(rng, 1, size)
        rates[0] *= log_uniform(rng, 1, 0.5 / rates[0])
    values = levels.repeat(lengths) + spreads.repeat(lengths) * noise.stationary(rng, n)
    values += size * log_uniform(rng, 0.01, 0.25) * noise.slow_wave(rng, n)
    for _ in range(rng.integers(3)):
        values += np.abs(noise.outliers(rng, n))
    if chance(rng, 0.7):
        rates = rates.repeat(lengths)
        if has_warm_up and chance(rng, 0.7):  # the pauses subside after the level has
            calm = min(int(end * rng.uniform(1.5, 5)) + 30, n // 2)
            # They thin out first, and the warm-up is over when the last have come.
            rates[:calm] = np.linspace(rng.uniform(0.4, 1), rng.uniform(0.3, 0.5), calm)
            rates[calm:] *= 0.4
            if np.abs(truth - calm).min() > 30:
                truth = np.sort(np.append(truth, calm))
        height, variation = log_uniform(rng, 5, 100), log_uniform(rng, 0.02, 0.4)
        values += height * rng.lognormal(0, variation, n) * _pauses(rng, rates)
    if chance(rng, 0.2):  # one segment hops about its level
        start = rng.integers(len(lengths))
        rows = slice(lengths[:start].sum(), lengths[: start + 1].sum())
        hops = rng.choice(3, lengths[start], p=[0.2, 0.6, 0.2]) - 1
        values[rows] += hops * size * log_uniform(rng, 0.05, 1.5)
    if chance(rng, 0.6):
        values += size * log_uniform(rng, 3, 100) * rng.uniform(0, 0.6) ** np.arange(n)
    return Case(values, truth, 10 + n / 150, weight=2.8)


def delays(rng: Rng) -> Case:
    """Round trips: a sharp floor that moves with the route, under queues and losses."""
    n = int(log_uniform(rng, 800, 8000))
    truth = steps.draw_changes(rng, n, 0.1, 4, 40)
    lengths = steps.lengths_of(truth, n)
    least = 2.5 + 14 / np.sqrt(np.minimum(lengths[1:], lengths[:-1]))
    top = log_uniform(rng, 2, 100)
    jumps = least * top ** rng.random(len(truth)) * signs(rng, len(truth))
    for k in range(1, len(jumps)):  # a route that changes often changes back
        if lengths[k] < lengths[k - 1] and chance(rng, 0.6):
            jumps[k] = -np.sign(jumps[k - 1]) * max(abs(jumps[k - 1]), least[k])
    values = np.append(0, jumps.cumsum()).repeat(lengths) + noise.independent(rng, n)
    values += log_uniform(rng, 0.05, 0.6) * noise.slow_wave(rng, n)
    load = noise.standardised(
        noise.smoothed(rng.normal(size=n), log_uniform(rng, 5, 200))
    )
    rates = log_uniform(rng, 0.003, 0.1) * np.exp(rng.uniform(0, 1.3) * load)
    is_queued = rng.random(n) < np.minimum(rates, 0.35)
    values += is_queued * log_uniform(rng, 3, 50) * rng.lognormal(0, 1.2, n)
    values[rng.random(n) < log_uniform(rng, 0.0002, 0.01)] = log_uniform(rng, 1e3, 1e4)
    return Case(values, truth, 3, weight=1.5)


def appliances(rng: Rng) -> Case:
    """The sum of machines that switch on and off, in cycles or in busy spells."""
    n = int(log_uniform(rng, 1500, 12_000))
    values, changes = noise.stationary(rng, n), set()
    for _ in range(rng.integers(1, 5)):
        height = log_uniform(rng, 15, 2000)
        first, last, usual = 0, n, log_uniform(rng, 100, n / 8)
        if chance(rng, 0.55):
            first, usual = int(rng.integers(n)), log_uniform(rng, 6, 60)
            last = min(first + int(usual * log_uniform(rng, 2, 30)), n)
        ends = first + (4 + rng.gamma(log_uniform(rng, 2, 50), size=400)).cumsum()
        ends = (first + (ends - first) * usual / np.diff(ends).mean()).astype(int)
        surge, overshoot = chance(rng, 0.5) * log_uniform(rng, 1, 10), rng.random() ** 3
        ripple, time = height * log_uniform(rng, 0.001, 0.04), log_uniform(rng, 3, 100)
        for start, stop in ends[ends < last][: (ends < last).sum() // 2 * 2].reshape(
            -1, 2
        ):
            decay = np.exp(-np.arange(stop - start) / time)
            values[start:stop] += rng.normal(
                height * (1 + 0.25 * overshoot * decay), ripple
            )
            values[start] += surge * height * chance(rng, 0.5) * rng.random()
            changes |= {start, stop}
    truth = np.array(sorted(changes), int)
    return Case(values, truth[np.diff(truth, prepend=-9) > 2], 3, weight=1.5)


def layers(rng: Rng) -> Case:
    """Many beds of rock, each of them uneven, seen by a few slow instruments."""
    n = int(log_uniform(rng, 200, 1500))
    p = rng.integers(1, 7)
    size = int(n / log_uniform(rng, 20, 60))
    shares = rng.gamma(log_uniform(rng, 1.2, 4), size=size)
    truth = (6 + (n - 6 * size) * shares / shares.sum()).cumsum()[:-1].astype(int)
    lengths = steps.lengths_of(truth, n)
    width = log_uniform(rng, 2, 7)
    common, wave = rng.normal(size=size), rng.normal(size=n)
    roughness, columns = log_uniform(rng, 0.4, 2), []
    thin_beds = np.cumsum(rng.random(n) < 0.15) % n
    for _ in range(p):
        means = (rng.normal(0, 0.7) * common + rng.normal(0, 0.7, size)).repeat(lengths)
        errors = lfilter(
            [1], [1, -rng.uniform(0, 0.6)], rng.normal(rng.normal(0, 0.7) * wave, 0.7)
        )
        means += rng.normal(0, rng.uniform(0, 0.45), n)[thin_beds]
        column = steps.with_transitions(rng, means + 0.6 * roughness * errors, width)
        column += rng.uniform(0, 0.4) * noise.slow_wave(rng, n)
        columns.append(np.exp(column * rng.uniform(0.01, 0.6)))
    return Case(
        np.column_stack(columns),
        truth,
        3 + width / 2,
        pick(rng, mean=1, auto=1),
        weight=2.5,
    )


def behaviour(rng: Rng) -> Case:
    """Regimes that differ in how a few sensors move, while other sensors drift."""
    n = int(log_uniform(rng, 400, 4000) * rng.choice([1, 1, 1, 1, 4]))
    p = rng.integers(1, 5)
    size = int(log_uniform(rng, 5, min(n / 40, 30)))
    shares = rng.gamma(log_uniform(rng, 2, 10), size=size)
    truth = (15 + (n - 15 * size) * shares / shares.sum()).cumsum()[:-1].astype(int)
    lengths = steps.lengths_of(truth, n)
    n_states = rng.choice([2, 3, 6])
    states = (rng.integers(1, n_states, size).cumsum() % n_states).repeat(lengths)
    sizes = log_uniform(rng, 2.5, 20) ** rng.permutation(np.linspace(0, 1, n_states))
    shift = chance(rng, 0.6) * log_uniform(rng, 0.2, 2) * sizes.mean()
    columns = []
    effort = np.exp(rng.uniform(0, 0.5) * noise.slow_wave(rng, n))
    n_drifting = rng.integers(p) * chance(rng, 0.5)
    for _ in range(p - n_drifting):
        moves = np.array([
            noise.standardised(noise.stationary(rng, n))
            + rng.uniform(0, 1.5) * noise.season(rng, n, log_uniform(rng, 3.1, 60))
            for _ in range(n_states)
        ])  # fmt: skip
        spreads = sizes * rng.lognormal(0, 0.25, n_states)
        means = rng.normal(0, shift, n_states)
        moves = moves[states, np.arange(n)] * effort
        columns.append(means[states] + spreads[states] * moves)
    for _ in range(n_drifting):
        speeds = noise.smoothed(
            rng.normal(size=n), lengths.mean() * log_uniform(rng, 0.1, 0.6)
        )
        track = lfilter([1], [1, 1 / lengths.mean() - 1], noise.standardised(speeds))
        columns.append(signs(rng) * track + rng.normal(0, log_uniform(rng, 0.05, 1), n))
    return Case(np.column_stack(columns), truth, max(lengths.mean() / 8, 8), "auto")


def activities(rng: Rng) -> Case:
    """Someone's movements: rests and efforts, none of which is quite constant.

    Efforts have the rhythm of a gait, and begin gradually. The marks miss by up to two
    dozen rows, as those of an observer would.
    """
    n_segments, p = rng.integers(10, 40), rng.integers(1, 4)
    lengths = log_uniform(rng, 80, 400) * rng.lognormal(0, 1.1, n_segments)
    lengths = lengths.astype(int).clip(0, 3000) + 50
    n = lengths.sum()
    efforts = rng.normal(0, rng.uniform(0.6, 1.8), n_segments)
    for k in range(1, n_segments):  # neighbours differ
        efforts[k] += 0.3 * np.sign(efforts[k] - efforts[k - 1])
    is_resting = rng.random(n_segments) < rng.uniform(0, 0.4)
    efforts[is_resting] = efforts.max() - rng.uniform(2.5, 4.5, is_resting.sum())
    fidgets = noise.smoothed(rng.normal(size=n), log_uniform(rng, 8, 80))
    log_spread = noise.smoothed(efforts.repeat(lengths), log_uniform(rng, 1, 60))
    log_spread += rng.uniform(0.15, 0.6) * noise.standardised(fidgets)
    stride = log_uniform(rng, 20, 120)
    rhythm = rng.uniform(0, 1.5) * ~is_resting.repeat(lengths)
    smoothness = log_uniform(rng, 1, 15)
    columns = []
    for _ in range(p):
        moves = noise.standardised(noise.smoothed(rng.normal(size=n), smoothness))
        moves += rhythm * noise.season(rng, n, stride / rng.integers(1, 4))
        postures = rng.normal(0, rng.uniform(0, 1), n_segments).repeat(lengths)
        postures = noise.smoothed(postures, 30)
        postures += rng.uniform(0, 0.2) * noise.slow_wave(rng, n)
        columns.append(postures + np.exp(log_spread) * moves)
    marks = lengths.cumsum()[:-1] + rng.integers(-24, 25, n_segments - 1)
    margin = rng.uniform(60, 120)
    return Case(np.column_stack(columns), marks, margin, "auto", weight=3)
