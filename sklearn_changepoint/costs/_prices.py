"""What independent noise can gain from a change, and so what a change must pay."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvalsh

from .._data.scales import (
    differences,
    median_noise,
    noise_scale,
    positive,
    root_mean_square,
)
from .._data.signal import Signal
from .._utils.typing import Array


def column_factor(
    blocks: Sequence[Signal], log_n: float, n_parameters: int, relative: Array | None
) -> float:
    """Return how much more noise gains from a change in all columns than in one.

    The gain is a sum of chi-squares weighted by the eigenvalues of the columns'
    correlation. Its tail is bounded as in Laurent and Massart (2000). ``relative``
    gives the columns' noise deviations, if they are not all 1.
    """
    if blocks[0].n_columns == 1:
        return 1.0
    steps = np.nan_to_num(differences([block.compact() for block in blocks], 4000))
    size = np.abs(steps).max(axis=0, initial=0.0)
    steps = steps[:, size > 0] / size[size > 0]
    # A sample of rows can miss every step of a column that seldom moves.
    n_unseen = np.count_nonzero(noise_scale(blocks, 100)[size == 0])
    if not steps.shape[1]:
        return 1.0
    limit = 3 * np.sqrt(2) * positive(median_noise(steps))
    steps = np.clip(steps, -limit, limit)
    steps /= root_mean_square(steps) * np.sqrt(len(steps))
    if relative is not None:
        steps *= relative[size > 0]
    gram = steps.T @ steps if len(steps) > steps.shape[1] else steps @ steps.T
    largest = eigvalsh(gram, subset_by_index=[len(gram) - 1] * 2)[0]

    def tail(total: float, squares: float, top: float) -> float:
        spread = 2 * np.sqrt(log_n * n_parameters * squares)
        return float(n_parameters * total + spread + 2 * log_n * top)

    return tail(np.trace(gram) + n_unseen, np.sum(gram**2) + n_unseen, largest) / tail(
        1, 1, 1
    )


def log_rows(blocks: Sequence[Signal]) -> float:
    """Return the log of the number of observed rows, taken as at least 2."""
    return float(np.log(max(sum(block.n_observed for block in blocks), 2)))


def bic_penalty(
    blocks: Sequence[Signal], n_parameters: int = 1, relative: Array | None = None
) -> float:
    """Return the penalty per change for unit noise: 3 log n for one mean."""
    log_n = log_rows(blocks)
    return (
        (2 + n_parameters)
        * log_n
        * column_factor(blocks, log_n, n_parameters, relative)
    )


@dataclass
class Complexity:
    """What a selection rule needs to know of a model and its data."""

    per_segment: int  # parameters
    common: int  # parameters that no segment owns
    change_price: float  # in -2 log-likelihood, for a change to beat noise
    noise: float | None = None  # the deviation, where the cost is an RSS
    dispersion: float = 1.0  # -2 log-likelihood over this is free of units
