"""The common calibration, applied to what the mixed model's effects leave."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._calibration.agreement import noise_groups
from ..._calibration.automatic import FEW_CHANGES, calibrate_costs
from ..._calibration.frozen import Calibration
from ..._calibration.long_series import stretches
from ..._calibration.noise_model import NoiseModel
from ..._calibration.texture import measure_texture
from ..._calibration.wild import MILD_LIMIT, WildRule, gross_limit, learn_rule
from ..._data.scales import centres, column_medians, spread_rows
from ..._data.signal import Signal
from ..._utils.tasks import run_here
from ..._utils.typing import Array
from ...costs._mean import Mean
from ...costs._searchable import Cost
from .._covariates import difference_coefficients, remove_effects

FEWEST_FOR_MEDIAN = 5  # series, for a row's median to be its effect and not its noise
SAMPLE_ROWS, FEWEST_SAMPLED = 12_000, 12  # series enough to show their common noise


def without_shared(signal: Signal, groups: Array | None) -> Signal:
    """Take out rough effects of the covariates, and of the rows if there are groups."""
    if signal.n_covariates:
        signal = remove_effects(signal, difference_coefficients(signal))
    if groups is None or np.bincount(groups).max() < FEWEST_FOR_MEDIAN:
        return signal
    values = signal.values - centres(signal.values)
    for group in np.flatnonzero(np.bincount(groups) >= FEWEST_FOR_MEDIAN):
        columns = slice(None) if groups.max() == 0 else groups == group
        values[:, columns] -= column_medians(values[:, columns].T)[:, None]
    return signal.with_values(values)


def cell_rule(rough: Sequence[Signal]) -> WildRule:
    """Return the rule for gross cells, learnt before anything is fitted."""
    sample = stretches([Mean().bind(block) for block in rough])
    n_rows = sum(block.n_observed for block in rough)
    limit = gross_limit(n_rows * rough[0].n_columns)
    return learn_rule(
        [cost.signal for cost in sample], measure_texture(sample), limit, n_rows
    )


def _calibrate_group(costs: Mapping[int, Sequence[Cost]], sizes: Array) -> Calibration:
    """Calibrate some series together; of a large cohort, an even sample."""
    columns = np.array(list(costs))
    n_rows = np.array([sum(c.signal.n_observed for c in costs[j]) for j in costs])
    sample = spread_rows(
        len(columns), max(int(SAMPLE_ROWS / n_rows.mean()), FEWEST_SAMPLED)
    )
    scaled = [
        cost.rebind(cost.signal.with_values(cost.signal.values / sizes[j]))
        for j in columns[sample]
        for cost in costs[j]
    ]
    found = calibrate_costs(scaled, run_here)
    if found.settings["density"] * n_rows[sample].sum() >= FEW_CHANGES:
        return found
    # Changes are rare, so their price follows the number of places open to them.
    dearer = found.penalty + 2 * np.log(n_rows.sum() / n_rows[sample].sum())
    return replace(found, attributes={**found.attributes, "penalty_": dearer})


def calibrate_series(
    costs: Mapping[int, Sequence[Cost]], sizes: Array, rule: WildRule
) -> Calibration:
    """Calibrate the series, together where their noise over ``sizes`` agrees."""
    columns = list(costs)
    groups = noise_groups(
        [[c.signal for c in costs[j]] for j in columns], sizes[columns]
    )
    found = [
        _calibrate_group({columns[k]: costs[columns[k]] for k in group}, sizes)
        for group in groups
    ]
    index = np.zeros(len(sizes), dtype=np.intp)
    for number, group in enumerate(groups):
        index[[columns[k] for k in group]] = number

    def by_series(values: Iterable[Any]) -> Array:
        return np.concatenate([np.ravel(each) for each in values])[index]

    # One penalty serves all, if each scale takes up what its own differs by.
    penalties, penalty = by_series(each.penalty for each in found), found[0].penalty
    scale = by_series(each.attributes["scale_"] for each in found) * np.sqrt(
        penalties / penalty
    )
    noise = NoiseModel(
        **{
            name: by_series(getattr(each.noise, name) for each in found)
            for name in vars(found[0].noise)
        }
    )
    noise = replace(
        noise, scale=noise.scale * sizes, long_run_scale=noise.long_run_scale * sizes
    )
    limit = np.minimum(
        rule.limit,
        np.where(
            by_series(each.settings["wild"].limit for each in found) == MILD_LIMIT,
            MILD_LIMIT,
            np.inf,
        ),
    )
    spread = np.maximum(
        rule.noise, by_series(each.settings["wild"].spread for each in found) * sizes
    )
    return Calibration(
        {"scale_": scale * sizes, "penalty_": penalty, "noise_model_": noise},
        settings={
            "wild": replace(rule, limit=limit, spread=spread),
            "doubt": found[0].settings["doubt"],
        },
    )
