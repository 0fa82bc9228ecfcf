"""The automatic penalty for the mean of some features of each row."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.scales import differences, positive, root_mean_square, spread_rows
from .._data.signal import Signal
from .._search.segmentation import NO_CHANGE
from ..costs._mean import Mean
from ..costs._prices import largest_coarse_gain, run_averages
from ..costs._searchable import Cost
from .comparison import compare
from .frozen import Calibration
from .independent import bic_calibration
from .long_series import stretches
from .texture import LOCAL_ROWS

N_COMPONENTS = 3  # enough to show how rows depend on each other
# The price from long runs is too high if changes or drift inflate it, or if a pattern
# repeats, whose averages settle faster than those of noise.
COARSE_SHARE = 0.8


def _leading_components(features: Signal) -> Cost:
    rows = features.observed(np.arange(features.n_rows))
    sample = features.values[rows[spread_rows(len(rows), 1000)]]
    centred = sample - sample.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred)
    size = np.clip(np.sum(variances > 0.1 * variances[-1]), 1, N_COMPONENTS)
    values = features.values @ axes[:, -size:]
    return Mean().bind(replace(features, values=values, names=np.arange(size)))


def _moves(features: Signal) -> bool:
    """Tell whether neighbouring long runs are clearly alike (von Neumann 1941)."""
    runs = Mean().bind(Signal.of(*run_averages(features)))
    steps = differences([runs.signal])
    gram = steps @ steps.T / 2
    # Steps that share no run give the test's error without bias.
    error = np.sqrt(2 * np.sum(np.triu(gram, 2) ** 2) / max(len(steps) - 3, 1))
    return bool(runs.describe(NO_CHANGE).cost > np.trace(gram) + 3 * error)


def calibrate_features(costs: Sequence[Cost], penalty_scale: float) -> Calibration:
    """Raise the price for independent rows by as much as they prove to be correlated.

    The price from the means of long runs bounds that, as drift would have no bound.
    """
    shown = dict(bic_calibration(costs, penalty_scale).attributes)
    longest: Any = max(costs, key=lambda cost: cost.searched.n_observed)
    if longest.searched.n_observed <= 2:
        return Calibration(shown)
    if longest.overlaps:
        if _moves(longest.features) or longest.repeats:
            shown["penalty_"] *= COARSE_SHARE
    else:
        leading = _leading_components(longest.features)
        rung = compare(stretches([leading]), leading.signal.n_observed).rung
        noise = shown["noise_model_"] = rung.explanation.noise_model()
        if np.any(noise.memory != "independent"):
            nearby = (
                root_mean_square(differences([leading.signal], LOCAL_ROWS)) ** 2 / 2
            )
            factor = max(np.sum(noise.long_run_scale**2) / positive(nearby.sum()), 1)
            most = (
                1.5 * penalty_scale * largest_coarse_gain([c.features for c in costs])
            )
            penalty = shown["penalty_"]
            shown["penalty_"] = float(max(min(factor * penalty, most), penalty))
    return Calibration(shown)
