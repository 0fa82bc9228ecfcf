"""The automatic prior and penalty of the marginal likelihood.

They are the paper's prior, and odds that expect as many changes as the common
calibration finds, or else 0.6 log n. If that calibration contradicts their answer, they
move until they give as many changes as it does.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._calibration.automatic import Choice, calibrate
from ..._calibration.frozen import Calibrated, Calibration
from ..._calibration.local_noise import FEW_ROWS
from ..._calibration.outliers import without_cells
from ..._data.signal import Signal
from ..._data.units import typical_weight
from ..._estimator.preferences import Seasons
from ..._search.blocks import penalty_for_count
from ..._search.segmentation import Segmentation
from ..._solvers.cleaning import searched_signal, segment
from ..._solvers.exact import ExactSolver
from ..._utils.typing import Array, Mapper
from ...costs._marginal import PRIOR_ODDS, marginal_cost
from ...costs._mean_variance import MeanVariance
from ...costs._penalties import log_rows
from ._priors import estimate_prior, prior_from_noise
from ._solver import MarginalSolver


def _varies(blocks: Sequence[Signal]) -> Array:
    """Mark the columns that are not constant in every block."""
    ends = ((np.fmin.reduce(b.values), np.fmax.reduce(b.values)) for b in blocks)
    return np.any([low < high for low, high in ends], axis=0)


def _n_changes(results: Sequence[Segmentation]) -> int:
    return sum(each.n_segments - 1 for each in results)


def _exact_optima(
    choice: Choice, blocks: Sequence[Signal], run: Mapper
) -> Sequence[Segmentation]:
    """Return each block's optimum under what the criterion chose."""
    cost, length = choice.cost.cost, choice.cost.min_segment_length
    solver = ExactSolver(calibration=choice.calibration, cost=cost, min_length=length)
    return choice.segmentations(run) or run(partial(segment, solver), blocks)


def match_noise(
    solver: MarginalSolver, blocks: Sequence[Signal], seasons: Seasons, run: Mapper
) -> Calibrated:
    """Calibrate for a solver whose prior may still be a name."""
    choice = calibrate([solver.bind(block) for block in blocks], seasons)
    plain, expected = choice.calibration, _exact_optima(choice, blocks, run)
    del choice  # whose searches hold several times the data
    n_changes, noise = _n_changes(expected), plain.noise
    n_rows = sum(block.n_observed for block in blocks)
    pairs = list(zip(blocks, expected, strict=True))
    cleaned = sample = [searched_signal(*pair) for pair in pairs]
    if any(len(each.ignored) for each in expected):
        # Rare events may be all that varies, and the prior must allow for them.
        fitted = [without_cells(block, each.outliers) for block, each in pairs]
        sample = fitted if np.any(_varies(fitted) & ~_varies(cleaned)) else cleaned
    penalty = PRIOR_ODDS * log_rows(blocks)
    prior = estimate_prior(solver.prior, sample, penalty, solver.min_length, run)

    def calibration(prior: Any, penalty: float) -> Calibration:
        shown = {"prior_": prior, "penalty_": penalty, "noise_model_": noise}
        return replace(plain, attributes=shown)

    def trial(penalty: float) -> tuple[Calibration, Sequence[Segmentation]]:
        tried = calibration(prior, penalty)
        unbounded = replace(solver, calibration=tried, prior=prior, max_segments=None)
        return tried, run(partial(segment, unbounded), blocks)

    # The prior odds should expect about as many changes as there are. Under lower ones,
    # the posterior probabilities of pure noise add up to several changes.
    is_default = isinstance(solver.prior, str) and solver.prior == "norm-a"
    if is_default and (by_count := np.log(n_rows / (n_changes + 0.5))) > penalty:
        first, trials = trial(float(by_count))
        if _n_changes(trials) == n_changes:
            return Calibrated(first, trials if solver.max_segments is None else None)

    # Try the paper's values.
    first, trials = trial(penalty)
    excess = _n_changes(trials) - n_changes
    if excess > 0 and np.any(noise.tails == "uneven"):  # this model sees variances too
        spreads = calibrate(MeanVariance()._bind_all(cleaned))
        if _n_changes(_exact_optima(spreads, cleaned, run)) >= n_changes + excess:
            excess = 0
    is_as_modelled = n_rows <= FEW_ROWS or (
        noise.is_plain()
        and (not solver.cost._tags.least_noise or noise.scale.max() < 1.2)
    )
    is_contradicted = is_default or (excess > 0 and not is_as_modelled)
    if abs(excess) <= n_changes / 50 or not is_contradicted:
        return Calibrated(first, trials if solver.max_segments is None else None)

    # Move them.
    if is_default:
        prior = prior_from_noise(prior, noise, n_rows)
        # Half the penalty on the RSS, less what a level's own prior charges.
        ratio = np.mean((plain.attributes["scale_"] / noise.scale) ** 2)
        charge = np.log1p(10 * typical_weight(blocks) / np.asarray(prior.kappa))
        penalty = max(ratio * plain.penalty / 2 - np.sum(charge) / 2, penalty / 2)
    searches = [
        marginal_cost(prior, block, solver.min_length).search().keeping(each.fixed)
        for block, each in zip(cleaned, expected, strict=True)
    ]
    penalty, _ = penalty_for_count(
        lambda tried: [search.solve(tried).changepoints for search in searches],
        n_changes,
        max(float(penalty), 0.1),
    )
    return Calibrated(calibration(prior, penalty))
