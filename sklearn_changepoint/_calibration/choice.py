"""Which cost suits the data, for ``cost="auto"``."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data.blocks import bounds_of
from .._data.scales import (
    moments_of,
    noise_scale,
    positive,
    root_mean_square,
    safe_scale,
)
from .._data.signal import Signal
from .._search.segmentation import NO_CHANGE
from ..costs._binomial import Binomial
from ..costs._gamma import Gamma
from ..costs._mean import Mean
from ..costs._mean_variance import MeanVariance
from ..costs._poisson import Poisson
from ..costs._prices import log_rows
from ..costs._searchable import Cost
from ..costs._trend import Trend
from .automatic import explain, without_cycle
from .comparison import Verdict, compare, wanders
from .frozen import Calibration
from .ladder import CLOSE, Rung
from .long_series import FEWEST_ROWS, is_long, run_means, stretches
from .texture import FEW_ROWS, measure_texture

# Counts and shares keep their own model while they vary about as much as it says.
DISPERSIONS = 0.6, 2.0
STEP_SHARE = 0.5  # of their price: what steps must gain for lines not to explain them
FEW_LINES = 10
SKEWED = 0.4  # a deviation of logs at which Gaussian values would often be negative


def _is_whole(block: Signal) -> bool:
    counts = np.nan_to_num(block.values * block.cell_weights)
    return bool(np.all((counts >= 0) & (np.abs(counts - np.rint(counts)) < 1e-6)))


def _judge(kind: type[Cost], blocks: Sequence[Signal], **options: Any) -> Verdict:
    sample = stretches([kind().bind(block) for block in blocks])
    return compare(sample, sum(block.n_observed for block in blocks), **options)


def _counting_cost(blocks: Sequence[Signal]) -> str | None:
    largest = max(np.fmax.reduce(b.values, None, initial=0.0) for b in blocks)
    if not (0 < largest < 1e9 and all(map(_is_whole, blocks))):
        return None
    if largest <= 1 and all(block.weights is None for block in blocks):
        return Binomial.name
    kind = Binomial if largest <= 1 else Poisson
    found = _judge(kind, blocks).rung.explanation
    dispersion = np.median(found.spread) ** 2
    is_like = DISPERSIONS[0] < dispersion < DISPERSIONS[1]
    return kind.name if is_like and np.median(found.autocorrelation) < 0.5 else None


def _variances_change(rung: Rung) -> bool:
    """Tell whether at least half of the changes are clearly in the spread."""
    clear, found = 0, rung.explanation
    rho = np.clip(found.autocorrelation, 0, 0.95) ** 2
    # As against lines, the mean is given up only for more than a change's price.
    limit = 3 * np.log(rung.ladder.judge.prices.n_rows) + CLOSE
    limit *= (1 + rho) / (1 - rho)
    grid = np.sqrt(12) * measure_texture(rung.ladder.costs).least
    for cost, rows in zip(rung.ladder.costs, found.changepoints, strict=True):
        signal = cost.signal
        bounds, units = bounds_of(rows, signal.n_rows), safe_scale(signal)
        means = np.repeat(moments_of(signal, bounds, units)[2], np.diff(bounds), axis=0)
        sizes = Signal.of(np.abs(signal.values - means) * np.sqrt(signal.cell_weights))
        n, _, usual, rss = moments_of(sizes, bounds, units)
        usual = np.maximum(np.nan_to_num(usual / units), 1e-100)
        # The variance of the log of a mean size; 0.57 / n in Gaussian noise.
        errors = np.maximum(rss / positive(n) / usual**2, 0.57) / np.maximum(
            n - 2, 1e-9
        )
        scores = np.diff(np.log(usual), axis=0) ** 2 / (errors[1:] + errors[:-1])
        # On a coarse grid of values, the level alone moves the spread so much.
        scores *= np.abs(np.diff(usual, axis=0)) * units > grid / 2
        clear += int(np.any(scores > limit, axis=1).sum())
    return clear > 0 and 2 * clear >= rung.n_changes


def _spread_follows_level(blocks: Sequence[Signal]) -> bool:
    """Tell whether they are like waiting times: positive, skewed, and even in logs."""
    if any(np.any(block.values <= 0) for block in blocks):
        return False
    logs = [block.with_values(np.log(block.values)) for block in blocks]
    is_skewed = noise_scale(logs).min() > SKEWED
    return is_skewed and not _variances_change(_judge(MeanVariance, logs).rung)


def choose_cost(
    blocks: Sequence[Signal], period: Any, takes_any: bool
) -> tuple[str, bool]:
    """Return the name of the cost, and whether the series wanders under it.

    Unless ``takes_any``, the cost must be one that can go with covariates.
    """
    if sum(block.n_observed for block in blocks) <= FEW_ROWS:
        return Mean.name, False
    levels = explain([Mean().bind(block) for block in blocks], period)
    takes_any &= levels.cycle is None
    if takes_any and (name := _counting_cost(blocks)):
        return name, False
    blocks = [
        c.signal for c in without_cycle([Mean().bind(b) for b in blocks], levels.cycle)
    ]
    # Means of runs show a trend that stretches of a long series would miss.
    if is_long(blocks):
        coarse = run_means([Mean().bind(block) for block in blocks], FEWEST_ROWS)
        runs = [cost.signal for cost in coarse]
        levels = _judge(Mean, runs)
    else:
        runs = list(blocks)
    steps, lines = levels.rung, _judge(Trend, runs, masks=levels.masks).rung
    margin = lines.ladder.judge.prices.parameter * blocks[0].n_columns + CLOSE
    is_settled = (
        not lines.explanation.best.filters.any() and lines.n_changes <= FEW_LINES
    )
    if wanders(steps):
        return Trend.name, not is_settled
    cheap = steps.explanation.best.deviance + STEP_SHARE * steps.explanation.price
    if (
        lines.explanation.best.deviance
        + STEP_SHARE * lines.explanation.price
        + margin / 2
        < cheap
        and lines.total + margin < steps.total
    ):
        return Trend.name, False
    if takes_any and _variances_change(_judge(MeanVariance, blocks).rung):
        return Gamma.name if _spread_follows_level(blocks) else MeanVariance.name, False
    return Mean.name, False


def wandering_calibration(costs: Sequence[Cost], penalty_scale: float) -> Calibration:
    """Keep the few turns of a wandering series that stand out at its own scale.

    Lines leave more of a longer walk, so beyond a few hundred rows the price grows.
    """
    signals = [cost.signal for cost in costs]
    n_rows = max(signal.n_observed for signal in signals)
    spreads = [
        Mean().bind(signal).describe(NO_CHANGE).residual_scale for signal in signals
    ]
    scale = positive(root_mean_square(np.array(spreads)))
    penalty = 0.5 * log_rows(signals) * len(scale) * max(1, n_rows / 400)
    return Calibration({"scale_": scale, "penalty_": penalty_scale * penalty})
