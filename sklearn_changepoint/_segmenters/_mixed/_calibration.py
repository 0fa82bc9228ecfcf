"""What the mixed model learns once: its penalty, its outliers and its variances."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np

from ..._calibration.automatic import Seasons, calibrate, common_seasons
from ..._calibration.frozen import Calibration
from ..._calibration.seasons import as_additive, first_components, remove_seasons
from ..._data.scales import positive, root_mean_square
from ..._data.signal import Signal
from ..._search.segmentation import Segmentation
from ..._utils.typing import Mapper
from ._drift import shares_drift
from ._noise import calibrate_series, cell_rule, without_shared
from ._solver import MixedSolver
from ._structure import row_groups

VARIANCES = "noise_std_", "random_effect_std_"


def calibrate_penalty(
    solver: MixedSolver, blocks: Sequence[Signal], seasons: Seasons, run: Mapper
) -> Calibration:
    """Find the seasons, common drift, outliers and penalty of some blocks."""
    for block in blocks:
        solver.check_room(block, None)
    plain = [without_shared(block, None) for block in blocks]
    if seasons := as_additive(common_seasons(plain, seasons)):
        components = [first_components(each, seasons) for each in plain]
        blocks, plain = (
            list(map(remove_seasons, signals, repeat(seasons), components))
            for signals in (blocks, plain)
        )
    settings = {}
    if solver.shape == "mean" and not solver.pooled:
        longest = max(plain, key=lambda block: block.n_observed)
        settings["shares_drift"] = shares_drift(longest, row_groups(solver, longest))
    solver = replace(solver, calibration=Calibration(settings=settings))
    learnt = _calibrate_remainders(solver, blocks, run)
    return replace(learnt, settings=settings, seasons=seasons or (), penalty_scale=1.0)


def _calibrate_remainders(
    solver: MixedSolver, blocks: Sequence[Signal], run: Mapper
) -> Calibration:
    """Apply the common calibration to what a first fit leaves of some blocks."""
    rule = cell_rule([solver.adjusted(block) for block in blocks])
    guesses, noises = zip(
        *run(partial(solver.first_guess, rule=rule), blocks), strict=True
    )
    if solver.pooled:
        choice = calibrate([cost for guess in guesses for cost in guess.values()])
        return replace(choice.calibration, outlier_rule=rule)
    columns = sorted({j for guess in guesses for j in guess})
    costs = {j: [guess[j] for guess in guesses if j in guess] for j in columns}
    sizes = positive(root_mean_square(np.array(noises)))
    if solver.noise == "common":
        sizes[:] = sizes[columns[0]]
    return calibrate_series(costs, sizes, rule)


def pooled_variances(
    blocks: Sequence[Signal], trials: Sequence[Segmentation]
) -> dict[str, Any]:
    """Average over some blocks the variances that their trial fits estimated."""
    pooled = {}
    for name in VARIANCES:
        stds = np.array([trial.attributes[name] for trial in trials])
        shares = np.array([[block.n_observed] for block in blocks], dtype=float)
        if name == "noise_std_" and stds.ndim == 2:
            # A series that a block leaves out has no noise there, and no say.
            shares = np.array([block.column_counts for block in blocks]) * (stds > 0)
        roots = np.sqrt(shares / positive(shares.mean(axis=0)))
        weighted = stds.reshape(len(blocks), -1) * roots
        pooled[name] = root_mean_square(weighted).reshape(stds.shape[1:])[()]
    return pooled
