"""Simpler problems that stand for a mixed model when its changes are tested."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..._data.scales import noise_scale, positive
from ..._data.signal import Signal
from ..._solvers.solver import StandIn
from ..._utils.typing import Array
from ...costs._bound import BoundCost


def pooled_means(clean: Signal, has_own_noise: bool) -> Signal:
    """Return the mean of each row, weighted by the precision of the series."""
    noise = positive(noise_scale([clean])) if has_own_noise else 1.0
    weights = clean.cell_weights * ~np.isnan(clean.values) / noise**2
    total = weights.sum(axis=1, keepdims=True)
    sums = np.nansum(weights * clean.values, axis=1, keepdims=True)
    means = Signal.of(sums / np.where(total > 0, total, np.nan), total)
    return replace(means, axis=clean.axis)


def _penalised_changes(
    cost: BoundCost, size: int, penalty: float, signal: Signal
) -> Array:
    optima = cost.rebind(signal).search().path(size)
    unit = cost.search().unit ** 2
    totals = [each.cost * unit + penalty * each.n_segments for each in optima]
    return optima[int(np.argmin(totals))].changepoints


def series_alone(
    costs: Sequence[BoundCost], rows: list[Array], has_own_noise: bool, is_chosen: bool
) -> list[StandIn]:
    """Let each series stand alone with its change points, at the penalty that all set.

    A change had to gain more than the next change of any series would, and than the
    criterion asks of one more. Solving them all again for each would take too long.
    """
    noise = positive(np.concatenate([noise_scale([c.signal]) for c in costs])) ** 2
    noise = noise if has_own_noise else np.full(len(noise), np.median(noise))
    paths: dict[int, Array] = {}
    for j, (cost, own) in enumerate(zip(costs, rows, strict=True)):
        if size := min(len(own) + 2, cost.capacity()):
            search = cost.search()
            path = np.array([each.cost for each in search.path(size)]) * search.unit**2
            paths[j] = path / noise[j]
    n_cells = sum(cost.signal.n_observed for cost in costs)
    penalty = is_chosen * (2 * np.log(n_cells / sum(len(own) + 1 for own in rows)) + 3)
    for j, path in paths.items():
        penalty = max(penalty, np.max(-np.diff(path[len(rows[j]) :]), initial=0.0))
    stand_ins = []
    for j, own in enumerate(rows):
        if size := len(own):
            path = paths[j][: size + 1]
            most = 0.999 * np.min((path[:-1] - path[-1]) / np.arange(size, 0, -1))
            level = min(penalty, most) * noise[j]
            changes = partial(_penalised_changes, costs[j], size + 1, level)
            stand_ins.append(StandIn(costs[j], own, j, changes))
    return stand_ins
