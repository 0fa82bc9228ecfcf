"""The forms of the data among which the criterion chooses.

A view is the data less its outliers by one rule, and perhaps less its seasons, with
the changes that are then certain fixed.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._data.positions import Axis
from .._data.signal import Signal
from .._utils.typing import Array
from ..costs._bound import BoundCost
from .certain import certain_for
from .local_noise import LocalNoise, local_noise
from .model_kinds import MODEL_KINDS
from .outliers import OutlierRule, outlier_rules, without_cells
from .season_grid import calendar_of
from .season_search import FoundSeason, count_certain
from .seasons import Season, without_seasons


def is_calendar(season: Season, axis: Axis) -> bool:
    """Tell whether a season of some rows is a day, a week or a year."""
    days = season.length * season.step
    is_timed = axis.locate(slice(1)).dtype.kind in "mM"
    return is_timed and any(abs(days / each - 1) < 1e-3 for each in calendar_of(axis))


class View(NamedTuple):
    """The costs of some blocks, bound to what is left of their data."""

    costs: Sequence[BoundCost]
    rule: OutlierRule | None = None
    trimming: int = 0  # 0 for the rule for gross outliers; 1 or 2 for the stricter
    has_outliers: bool = False
    excluded: Array = np.zeros(1)  # their share of each column's cells
    noise: LocalNoise | None = None  # before any cell was excluded
    seasons: tuple[Season, ...] = ()
    evidence: float = 0.0  # for the weakest of the seasons
    has_spikes: bool = False  # that are evident, whether or not the rule finds them


def stabilised(costs: Sequence[BoundCost]) -> list[Signal]:
    """Return the blocks on a scale where the noise is alike at every level."""
    return [
        cost.signal.with_values(cost.stabilise(cost.signal.values)) for cost in costs
    ]


def remove_first_components(
    costs: Sequence[BoundCost], seasons: Sequence[Season]
) -> Sequence[BoundCost]:
    """Bind the costs to their data less a first estimate of some seasons."""
    if not seasons:
        return costs
    return [cost.rebind(without_seasons(cost.signal, seasons)) for cost in costs]


def outlier_views(costs: Sequence[BoundCost]) -> Iterator[View]:
    """Yield the data less their gross outliers, and then trimmed harder."""
    blocks, kind = stabilised(costs), costs[0]
    measured = local_noise(blocks)
    noise = measured._replace(
        std=np.maximum(measured.std, kind.tags.least_noise),
        core=np.maximum(measured.core, kind.tags.least_noise),
    )
    counts = np.maximum(sum(block.column_counts for block in blocks), 1)
    sides = MODEL_KINDS[kind.tags.model_kind].outlier_sides
    for trimming, rule, _ in outlier_rules(blocks, noise, sides):
        rest, n_outliers = [], np.zeros(len(counts))
        for cost, block in zip(costs, blocks, strict=True):
            if len(cells := rule.suspects(block)):
                cost = cost.rebind(without_cells(cost.signal, cells))
                n_outliers += np.bincount(cells[:, 1], minlength=len(counts))
            rest.append(cost)
        has_outliers = bool(n_outliers.any())
        yield View(rest, rule, trimming, has_outliers, n_outliers / counts, measured)


def certain_views(costs: Sequence[BoundCost]) -> Iterator[View]:
    """Fix the certain changes, and yield those views if the cost can have outliers."""
    certain = [certain_for(cost, cost.signal) for cost in costs]
    costs = [
        cost if each.signal is cost.signal else cost.with_fixed(each.signal.fixed)
        for cost, each in zip(costs, certain, strict=True)
    ]
    has_spikes = any(len(each.spikes) for each in certain)
    for view in outlier_views(costs) if costs[0].tags.has_residuals else [View(costs)]:
        yield view._replace(has_spikes=has_spikes)


def seasonal_views(
    costs: Sequence[BoundCost], given: tuple[Season, ...], peaks: Sequence[FoundSeason]
) -> Iterator[View]:
    """Yield those views less the given seasons, and each number of the found ones."""
    n_certain = count_certain(peaks)
    for n_found in range(n_certain, len(peaks) + 1):
        seasons = given + tuple(peak.season for peak in peaks[:n_found])
        evidence = peaks[n_found - 1].evidence if n_found > n_certain else 0.0
        for view in certain_views(remove_first_components(costs, seasons)):
            yield view._replace(seasons=seasons, evidence=evidence)
