"""What independent noise can gain from a change, and so what a change must pay."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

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


class Spectrum(NamedTuple):
    """The eigenvalues of the correlation of the columns' noise.

    What noise gains from a change is a sum of chi-squares with these weights, whose
    tail is bounded as in Laurent and Massart (2000).
    """

    total: float = 1.0
    squares: float = 1.0
    largest: float = 1.0

    def tail(self, x: Any, n_parameters: int) -> Any:
        """Return a gain that is exceeded with probability at most exp(-x)."""
        spread = 2 * np.sqrt(x * n_parameters * self.squares)
        return n_parameters * self.total + spread + 2 * x * self.largest


def spectrum(blocks: Sequence[Signal], relative: Array | None = None) -> Spectrum:
    """Estimate it; ``relative`` has the columns' noise deviations, if not all 1."""
    if blocks[0].n_columns == 1:
        return Spectrum()
    steps = np.nan_to_num(differences([block.compact() for block in blocks], 4000))
    size = np.abs(steps).max(axis=0, initial=0.0)
    steps = steps[:, size > 0] / size[size > 0]
    # A sample of rows can miss every step of a column that seldom moves.
    n_unseen = np.count_nonzero(noise_scale(blocks, 100)[size == 0])
    if not steps.shape[1]:
        return Spectrum()
    limit = 3 * np.sqrt(2) * positive(median_noise(steps))
    steps = np.clip(steps, -limit, limit)
    steps /= root_mean_square(steps) * np.sqrt(len(steps))
    if relative is not None:
        steps *= relative[size > 0]
    gram = steps.T @ steps if len(steps) > steps.shape[1] else steps @ steps.T
    largest = eigvalsh(gram, subset_by_index=[len(gram) - 1] * 2)[0]

    return Spectrum(np.trace(gram) + n_unseen, np.sum(gram**2) + n_unseen, largest)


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
    change_price: float  # in -2 log-likelihood, for a change to beat noise
    noise: float | None = None  # the deviation, where the cost is an RSS
    dispersion: float = 1.0  # -2 log-likelihood over this is free of units
