"""The common calibration, applied to what the mixed model's effects leave."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._calibration.agreement import noise_groups
from ..._calibration.automatic import calibrate
from ..._calibration.certain import Certain, find_certain
from ..._calibration.frozen import Calibration
from ..._calibration.local_noise import local_noise
from ..._calibration.noise_model import NoiseModel
from ..._calibration.outliers import MILD_LIMIT, OutlierRule, outlier_rules
from ..._data.scales import centres, column_medians, spread_rows
from ..._data.signal import Signal
from ..._solvers.covariates import without_first_effects
from ..._utils.typing import Array
from ...costs._bound import BoundCost

AMID_EFFECTS = 4.0  # as a penalty scale, it asks for 8 standard deviations
FEWEST_ALONE = 500  # rows, from which a series shows its own noise well
FEW_CHANGES = 10  # too few to tell how dense changes are
FEWEST_FOR_MEDIAN = 5  # series, for a row's median to be its effect and not its noise
SAMPLE_ROWS, FEWEST_SAMPLED = 12_000, 12  # series enough to show their common noise


def without_shared(signal: Signal, groups: Array | None) -> Signal:
    """Take out first effects of the covariates, and of the rows if there are groups."""
    if signal.n_covariates:
        signal = without_first_effects(signal)
    if groups is None or np.bincount(groups).max() < FEWEST_FOR_MEDIAN:
        return signal
    values = signal.values - centres(signal.values)
    for group in np.flatnonzero(np.bincount(groups) >= FEWEST_FOR_MEDIAN):
        columns = slice(None) if groups.max() == 0 else groups == group
        values[:, columns] -= column_medians(values[:, columns].T)[:, None]
    return signal.with_values(values)


def own_certain(plain: Signal, adjusted: Signal, penalty_scale: float) -> Certain:
    """Fix in each series the certain jumps that the rows' effects do not explain.

    They are sought in the ``plain`` values. In the ``adjusted`` ones, a jump that most
    series share would show, reversed, in those that do not have it.
    """
    if adjusted.values is plain.values:
        return find_certain(plain, penalty_scale, separately=True)
    # The rows' effects can move a moderate jump by a row, so only large ones are fixed.
    certain = find_certain(plain, max(penalty_scale, AMID_EFFECTS), separately=True)
    fixed, spikes = certain.signal.fixed, certain.spikes
    if fixed is not None:
        rows, columns = fixed.nonzero()
        sizes = [np.abs(jumps_at(each, rows, columns)) for each in (plain, adjusted)]
        fixed[rows, columns] = ~(sizes[1] < sizes[0] / 2)
    if len(spikes):
        sizes = [
            np.abs(jumps_at(each, spikes[:, 0], spikes[:, 1], 1))
            for each in (plain, adjusted)
        ]
        spikes = spikes[sizes[1] > sizes[0] / 2]
    return Certain(replace(adjusted, fixed=fixed), spikes)


def jumps_at(signal: Signal, rows: Array, columns: Array, width: int = 3) -> Array:
    """Return the median of some rows from each cell on, less that of those before."""
    near = np.clip(rows + np.arange(-width, width)[:, None], 0, signal.n_rows - 1)
    sides = np.split(signal.values[near, columns], 2)
    is_seen = ~np.isnan(sides).all(axis=1).any(axis=0)
    return np.where(
        is_seen, column_medians(sides[1]) - column_medians(sides[0]), np.nan
    )


def pooled_certain(plain: Signal, adjusted: Signal, penalty_scale: float) -> Certain:
    """Fix for all series the certain jumps of their median."""
    centred = plain.values - centres(plain.values)
    is_seen = ~np.isnan(centred).all(axis=1)
    medians = np.where(is_seen, column_medians(centred.T), np.nan)
    pooled = replace(Signal.of(medians[:, None]), axis=plain.axis)
    return Certain(
        replace(adjusted, fixed=find_certain(pooled, penalty_scale).signal.fixed)
    )


def cell_rule(adjusted: Sequence[Signal]) -> OutlierRule:
    """Return the rule for gross cells, learnt before anything is fitted."""
    return next(outlier_rules(adjusted, local_noise(adjusted)))[1]


def with_far_cells(cost: BoundCost, adjusted: Array) -> BoundCost:
    """Put back into a series' remainder the far cells that a first fit left out.

    The calibration must see a long tail whole, or it would trim what is left of it
    again, and choose a penalty for less noise than the final search has.
    """
    rest = cost.signal.values[:, 0]
    is_lost = np.isnan(rest) & ~np.isnan(adjusted)
    if not is_lost.any() or not len(seen := np.flatnonzero(~np.isnan(rest))):
        return cost
    offsets = np.interp(np.flatnonzero(is_lost), seen, (rest - adjusted)[seen])
    values = rest.copy()
    values[is_lost] = adjusted[is_lost] + offsets
    has_gaps = bool(np.isnan(values).any())
    return cost.rebind(replace(cost.signal, values=values[:, None], has_gaps=has_gaps))


def _calibrate_group(
    costs: Mapping[int, Sequence[BoundCost]], sizes: Array
) -> Calibration:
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
    learnt = calibrate(scaled).calibration
    if (learnt.density or 0) * n_rows[sample].sum() >= FEW_CHANGES:
        return learnt
    # Changes are rare, so their penalty follows the number of places open to them.
    dearer = learnt.penalty + 2 * np.log(n_rows.sum() / n_rows[sample].sum())
    return learnt._showing(penalty_=dearer)


def calibrate_series(
    costs: Mapping[int, Sequence[BoundCost]], sizes: Array, rule: OutlierRule
) -> Calibration:
    """Calibrate the series, together where their noise over ``sizes`` agrees."""
    columns = list(costs)
    groups = noise_groups(
        [[c.signal for c in costs[j]] for j in columns], sizes[columns]
    )

    def learn(group: list[int]) -> Calibration:
        return _calibrate_group({columns[k]: costs[columns[k]] for k in group}, sizes)

    learnt = list(map(learn, groups))
    # Series with waves of their own differ in more than their neighbouring rows show,
    # and the criterion would take all their changes for such waves.
    n_rows = np.median(
        [sum(c.signal.n_observed for c in own) for own in costs.values()]
    )
    if n_rows >= FEWEST_ALONE and learnt[0].noise.memory[0] != "independent":
        alone = [[k] for k in groups[0]]
        groups, learnt = alone + groups[1:], [*map(learn, alone), *learnt[1:]]
    index = np.zeros(len(sizes), dtype=np.intp)
    for number, group in enumerate(groups):
        index[[columns[k] for k in group]] = number

    def by_series(values: Iterable[Any]) -> Array:
        return np.concatenate([np.ravel(each) for each in values])[index]

    # One penalty serves all, if each scale takes up what its own differs by.
    penalties = by_series(each.penalty for each in learnt)
    penalty = learnt[0].penalty
    scale = by_series(each.attributes["scale_"] for each in learnt) * np.sqrt(
        penalties / penalty
    )
    noise = NoiseModel(
        **{
            name: by_series(getattr(each.noise, name) for each in learnt)
            for name in vars(learnt[0].noise)
        }
    )
    noise = replace(
        noise, scale=noise.scale * sizes, long_run_scale=noise.long_run_scale * sizes
    )
    rules = [each.outlier_rule or rule for each in learnt]
    limits, windows, units, spreads = (
        by_series(getattr(each, name)[:1] for each in rules)
        for name in ("limit", "window", "noise", "spread")
    )
    is_stricter = limits == MILD_LIMIT
    # A stricter rule measures from the bulk of the values, which is narrower.
    is_narrower = is_stricter & (units * sizes > rule.noise / 2)
    unit = np.where(is_narrower, np.minimum(units * sizes, rule.noise), rule.noise)
    rule = replace(
        rule,
        noise=unit,
        limit=np.where(is_stricter, limits, rule.limit),
        window=np.where(is_stricter, windows, rule.window),
        spread=np.maximum(unit, spreads * sizes),
    )
    return Calibration(
        {"scale_": scale * sizes, "penalty_": penalty, "noise_model_": noise},
        outlier_rule=rule,
    )
