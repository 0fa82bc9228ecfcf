"""Changes of the kinds that the other costs look for, with and without a fault."""

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

from . import noise, steps
from .case import Array, Case, Rng, chance, log_uniform, pick, signs


def _effects(
    rng: Rng, shortest: int = 8, rows: tuple[int, int] = (30, 4000), most: float = 4.0
) -> tuple[Array, Array, Array]:
    """Return changes, their margins, and a level for each row in units of its noise."""
    n = int(log_uniform(rng, *rows))
    truth = steps.draw_changes(rng, n, 0.36, shortest, 25)
    size = min(steps.standard_error(truth, n) * log_uniform(rng, 5.5, 30), most)
    levels = size * steps.draw_levels(rng, len(truth))
    levels = (levels - levels.mean()) / max(np.ptp(levels) / (2.5 * most), 1)
    margin = steps.usual_margin(truth, n, np.diff(levels) / 1.5) + 2
    return truth, margin, levels.repeat(steps.lengths_of(truth, n))


def _n_columns(rng: Rng) -> int:
    return 1 if chance(rng, 0.75) else int(log_uniform(rng, 2, 12))


def _latent_noise(rng: Rng, n: int, p: int) -> Array:
    """Return what makes counts overdispersed, and perhaps autocorrelated; often 0."""
    size = chance(rng, 0.4) * log_uniform(rng, 0.2, 2)
    return size * noise.correlated(rng, n * p, True).reshape(p, n).T


def _case(rng: Rng, name: str, values: Array, truth: Array, margin: Array) -> Case:
    cost = "auto" if chance(rng, 0.4) else name
    weight = 1.5 if len(truth) else 3
    return Case(values, truth, margin, cost, right_cost=name, weight=weight)


def variances(rng: Rng) -> Case:
    truth, margin, effects = _effects(rng)
    n, p = len(effects), _n_columns(rng)
    errors = (
        rng.normal(size=n * p) if chance(rng, 0.55) else noise.stationary(rng, n * p)
    )
    values = errors.reshape(p, n).T * np.exp(effects / np.sqrt(2))[:, None]
    if chance(rng, 0.4):
        values += (effects * rng.normal())[:, None] * np.median(np.abs(values))
    if chance(rng, 0.08):
        values = np.rint(values / np.median(np.abs(values)) * rng.uniform(0.5, 2))
    case = _case(rng, "meanvar", values, truth, margin)
    case.right_cost = "meanvar" if len(truth) else None
    return case


def counts(rng: Rng) -> Case:
    truth, margin, effects = _effects(rng, 5)
    n = len(effects)
    p = _n_columns(rng)
    rate = log_uniform(rng, 0.1, 300)
    logs = (effects[:, None] + _latent_noise(rng, n, p)) / np.sqrt(rate + 0.7)
    rates = rate * np.exp(logs.clip(-8, 8))
    if chance(rng, 0.25):
        rates = rates * rng.gamma(
            shape := log_uniform(rng, 1, 20) * np.sqrt(rate + 1), 1 / shape, (n, p)
        )
    exposures = rng.lognormal(0, 0.6, (n, 1)) if chance(rng, 0.12) else np.ones((n, 1))
    case = _case(
        rng, "poisson", rng.poisson(rates * exposures) / exposures, truth, margin
    )
    if np.ptp(exposures):
        case.inputs["sample_weight"] = exposures[:, 0]
    return case


def shares(rng: Rng) -> Case:
    truth, margin, effects = _effects(rng, 10, (50, 5000), 2.5)
    n = len(effects)
    p = _n_columns(rng)
    usual = rng.normal(0, 1.6)
    trials = np.ones((n, 1), int)
    if chance(rng, 0.4):
        trials += rng.poisson(log_uniform(rng, 3, 1000), (n, 1))
    information = trials.mean() * expit(usual) * expit(-usual) + 0.1
    odds = usual + (effects[:, None] + _latent_noise(rng, n, p) / 2) / np.sqrt(
        information
    )
    case = _case(
        rng, "binomial", rng.binomial(trials, expit(odds)) / trials, truth, margin
    )
    if trials.max() > 1 and chance(rng, 0.75):
        case.inputs["sample_weight"] = trials[:, 0].astype(float)
    elif trials.max() > 1:
        case.right_cost = None
    return case


def waiting_times(rng: Rng) -> Case:
    truth, margin, effects = _effects(rng)
    n = len(effects)
    p = _n_columns(rng)
    shape = log_uniform(rng, 0.6, 8)
    logs = (effects[:, None] + _latent_noise(rng, n, p) / 2) / np.sqrt(shape)
    if chance(rng, 0.2):  # far more skewed than the cost expects
        values = rng.lognormal(logs, 1.3 / np.sqrt(shape))
        return Case(values, truth, margin + 3, "gamma", weight=1.5 if len(truth) else 3)
    return _case(rng, "gamma", rng.gamma(shape, np.exp(logs)) + 1e-9, truth, margin)


def angles(rng: Rng) -> Case:
    truth, margin, effects = _effects(rng, most=2.5)
    concentration = log_uniform(rng, 1, 40)
    means = (effects + _latent_noise(rng, len(effects), 1)[:, 0]) / np.sqrt(
        concentration
    )
    return Case(
        rng.vonmises(means + 7 * rng.random(), concentration), truth, margin, "circular"
    )


def dynamics(rng: Rng) -> Case:
    truth, margin, effects = _effects(rng, 25, (80, 5000), 1.4)
    n = len(effects)
    p = min(_n_columns(rng), 4)
    usual = rng.normal(0.3, 0.6)
    shocks = (
        rng.normal(size=n * p) if chance(rng, 0.7) else noise.independent(rng, n * p)
    ).reshape(n, p)
    values, state = [], np.zeros((1, p))
    for part, start in zip(np.split(shocks, truth), [0, *truth], strict=True):
        rho = 0.97 * np.tanh(usual + 1.2 * effects[start])
        values.append(lfilter([1], [1, -rho], part, 0, rho * state)[0])
        state = values[-1][-1:]
    case = _case(rng, "ar", np.concatenate(values), truth, margin + 3)
    case.right_cost = "ar" if len(truth) else None
    return case


def correlations(rng: Rng) -> Case:
    truth, margin, effects = _effects(rng, 30, (60, 2000), 1.8)
    n, p = len(effects), int(log_uniform(rng, 2, 9 if chance(rng, 0.93) else 16))
    draws = (
        rng.normal(size=n * (p + 1))
        if chance(rng, 0.6)
        else noise.stationary(rng, n * (p + 1))
    )
    common, *own = draws.reshape(p + 1, n)
    rho = 0.97 * np.tanh(rng.normal(0, 0.4) + 1.2 * effects)
    loadings = np.sqrt(np.abs(rho)) * np.sign(rho) ** np.arange(p)[:, None]
    values = loadings * common + np.sqrt(1 - np.abs(rho)) * np.array(own)
    case = _case(rng, "covariance", values.T, truth, margin + 3)
    case.right_cost = "covariance" if len(truth) else None
    return case


def _faint_break(rng: Rng) -> Case:
    """The textbook's regression: Gaussian noise, and at most one break."""
    n, q = int(log_uniform(rng, 40, 600)), int(log_uniform(rng, 1, 4))
    covariates, row = rng.normal(size=(n, q)), int(n * rng.uniform(0.12, 0.88))
    values = covariates @ rng.normal(0, 2, q) + rng.normal(size=n)
    truth = np.array([row][: chance(rng, 0.55)], int)
    if len(truth):
        terms = np.column_stack([np.ones(n), covariates])[row:, rng.integers(q + 1)]
        values[row:] += rng.uniform(4.6, 8) * np.sqrt(n / row / (n - row)) * terms
    inputs = {"covariates": covariates}
    return Case(values, truth, n / 10, "regression", inputs, weight=2)


def regressions(rng: Rng) -> Case:
    if chance(rng, 0.45):
        return _faint_break(rng)
    truth, margin, effects = _effects(rng, 12, most=8)
    n, q = len(effects), int(log_uniform(rng, 1, 6))
    covariates = np.column_stack(
        [noise.standardised(noise.stationary(rng, n)) for _ in range(q)]
    )
    direction = rng.normal(size=q + 1)
    direction *= 1.3 / np.linalg.norm(direction)
    values = covariates @ rng.normal(0, 2, q) + effects * (
        covariates @ direction[1:] + direction[0]
    )
    values += noise.stationary(rng, n) + chance(rng, 0.12) * noise.outliers(
        rng, n, 0.01
    )
    return Case(values, truth, margin, "regression", {"covariates": covariates})


def distributions(rng: Rng) -> Case:
    """Changes of level, spread, shape or dependence, for kernels and ranks."""
    truth, margin, effects = _effects(rng, 15, (40, 1500))
    if chance(rng, 0.08):  # very many changes, which no single one stands out from
        lengths = rng.integers(12, 40) + rng.integers(rng.choice([1, 15]), size=250)
        lengths = lengths[: int(log_uniform(rng, 20, 250))]
        truth = lengths.cumsum()[:-1]
        effects = (log_uniform(rng, 2, 5) * (np.arange(len(lengths)) % 2)).repeat(
            lengths
        )
        values = rng.normal(effects)
        return Case(values, truth, 4, pick(rng, kernel=2, rank=1), weight=2)
    n, cost = len(effects), pick(rng, kernel=1, rank=1)
    p = (
        1
        if chance(rng, 0.55)
        else int(log_uniform(rng, 2, min(n / 6, 120) if chance(rng, 0.4) else 6))
    )
    if cost == "rank" and n > 200 and chance(rng, 0.3):
        p = int(n / rng.uniform(6, 20))
    values = _table(rng, n, p)
    is_high = (effects > effects.mean())[:, None]
    kind = (
        pick(rng, level=3, spread=2, shape=1, dependence=p > 1)
        if cost == "kernel"
        else "level"
    )
    if kind == "level":
        values += 1.2 * np.outer(effects, signs(rng, p)) / p ** rng.choice([0, 0.3])
    elif kind == "spread":
        values *= np.exp(1.1 * effects)[:, None]
    elif len(truth):
        is_high = (np.searchsorted(truth, np.arange(n), "right") % 2 == 1)[:, None]
        other = signs(rng, (n, p)) if kind == "shape" else rng.normal(size=(n, 1))
        values = np.where(is_high, 0.95 * other + 0.3 * values, values)
    if chance(rng, 0.25):  # ties
        values = np.floor(values / log_uniform(rng, 1, 5) + rng.random())
    return Case(values, truth, margin + 3, cost)


def _table(rng: Rng, n: int, p: int) -> Array:
    draws = (
        rng.normal(size=n * p) if chance(rng, 0.45) else noise.stationary(rng, n * p)
    )
    return draws.reshape(p, n).T.copy()
