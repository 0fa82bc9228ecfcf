"""What independent noise can gain from a change, and so its penalty."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvalsh

from .._data.scales import (
    Spectrum,
    differences,
    moments_of,
    spectrum,
)
from .._data.signal import Signal
from .._utils.typing import Array

STRETCH = 150  # differences that show a spectrum
N_RUNS = 40  # long enough to be nearly independent, and too many for changes to sway


def log_rows(blocks: Sequence[Signal]) -> float:
    """Return the log of the number of observed rows, taken as at least 2."""
    return float(np.log(max(sum(block.n_observed for block in blocks), 2)))


def bic_penalty(
    blocks: Sequence[Signal], n_parameters: int = 1, relative: Array | None = None
) -> float:
    """Return the penalty per change for unit noise: 3 log n for one mean."""
    log_n = log_rows(blocks)
    many, one = (
        each.tail(log_n, n_parameters)
        for each in (spectrum(blocks, relative), Spectrum())
    )
    return float((2 + n_parameters) * log_n * many / one)


@dataclass
class Complexity:
    """What a selection rule needs to know of a model and its data."""

    per_segment: int  # parameters
    common: int  # parameters that no segment owns
    # The penalty in -2 log-likelihood, under the name that ``complexity_`` shows.
    change_price: float
    noise: float | None = None  # the standard deviation, where the cost is an RSS
    dispersion: float = 1.0  # -2 log-likelihood over this is free of units


def _gain_bound(steps: Array, x: float) -> float:
    """Return what noise with these differences gains, but for a chance of exp(-x)."""
    gram = steps.T @ steps if len(steps) > steps.shape[1] else steps @ steps.T
    gram /= 2 * len(steps)
    largest = eigvalsh(gram, subset_by_index=[len(gram) - 1] * 2)[0]
    return float(Spectrum(np.trace(gram), np.sum(gram**2), largest).tail(x, 1))


def largest_gain(features: Sequence[Signal]) -> float:
    """Return the penalty of a change in the mean of independent features.

    Each segment's noise lies in directions of its own, so the worst stretch decides.
    """
    x, bounds = log_rows(features), [0.0]
    n_rows = sum(block.n_observed for block in features)
    for block in features:  # each has features of its own
        steps = differences(
            [block.compact()], 1 + 4000 * block.n_observed // (n_rows + 1)
        )
        if len(steps) >= min(STRETCH, max(b.n_observed for b in features) - 1) > 0:
            parts = np.array_split(steps, np.clip(len(steps) // STRETCH, 1, 8))
            bounds += [_gain_bound(part, x) for part in parts]
    return max(bounds)


def run_averages(features: Signal) -> tuple[Array, Array]:
    """Return the means and weights of a few long runs of the observed rows."""
    block = features.compact()
    edges = np.unique(np.linspace(0, block.n_rows, N_RUNS + 1).astype(np.intp))
    _, weights, means, _ = moments_of(block, edges, np.ones(block.n_columns))
    return means, weights


def largest_coarse_gain(features: Sequence[Signal]) -> float:
    """Return the penalty for correlated features, from the means of long runs."""
    bounds, sizes = [], []
    for block in (each for each in features if each.n_observed > 1):
        steps = differences([Signal.of(*run_averages(block))])
        bounds.append(_gain_bound(steps, np.log(N_RUNS)))
        sizes.append(block.n_observed)
    return float(np.average(bounds, weights=sizes)) if sizes else 0.0
