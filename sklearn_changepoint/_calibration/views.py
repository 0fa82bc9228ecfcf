"""The forms of the data among which the criterion chooses.

A view is the data less its outliers by one rule, and perhaps less its seasons.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.signal import Signal
from .._utils.typing import Array
from ..costs._searchable import Cost
from .local_noise import LocalNoise, local_noise
from .outliers import OutlierRule, outlier_rules, without_cells
from .season_search import CALENDAR, FoundSeason
from .seasons import Season, without_seasons
from .summary import FAMILIES


@dataclass(frozen=True)
class View:
    """The costs of some blocks, bound to what is left of their data."""

    costs: Sequence[Cost]
    rule: OutlierRule | None = None
    trimming: int = 0  # 0 for the rule for gross outliers; 1 or 2 for the stricter
    excluded: float = 0.0  # the share of the cells
    seasons: tuple[Season, ...] = ()
    evidence: float = 0.0  # for the weakest of the seasons
    noise: LocalNoise | None = None  # before any cell was excluded
    counts: Array | None = None  # of each column's cells, also before

    def share_excluded(self, columns: Array) -> float:
        """Return the share of the cells of some columns that are outliers."""
        if not self.excluded or self.counts is None or columns[-1] >= len(self.counts):
            return self.excluded
        left = sum(cost.signal.column_counts[columns].sum() for cost in self.costs)
        return float(1 - left / max(self.counts[columns].sum(), 1))

    @property
    def is_dated(self) -> bool:
        """Whether a calendar explains its last season."""
        is_timed = self.costs[0].signal.axis.locate(slice(1)).dtype.kind in "mM"
        days = self.seasons[-1].length * self.seasons[-1].step
        return is_timed and any(abs(days / each - 1) < 1e-3 for each in CALENDAR)


def stabilised(costs: Sequence[Cost]) -> list[Signal]:
    """Return the blocks on a scale where the noise is alike at every level."""
    return [
        cost.signal.with_values(cost._stabilise(cost.signal.values)) for cost in costs
    ]


def remove_first_components(
    costs: Sequence[Cost], seasons: Sequence[Season]
) -> Sequence[Cost]:
    """Bind the costs to their data less a first estimate of some seasons."""
    if not seasons:
        return costs
    return [cost.rebind(without_seasons(cost.signal, seasons)) for cost in costs]


def _without_outliers(costs: Sequence[Cost]) -> Iterator[View]:
    blocks, kind = stabilised(costs), costs[0]
    measured = local_noise(blocks)
    noise = measured._replace(
        usual=np.maximum(measured.usual, kind.least_noise),
        core=np.maximum(measured.core, kind.least_noise),
    )
    counts: Any = sum(block.column_counts for block in blocks)
    for rank, rule, _ in outlier_rules(
        blocks, noise, FAMILIES[kind._family].outlier_sides
    ):
        cells = [rule.suspects(block) for block in blocks]
        share = float(sum(map(len, cells)) / max(counts.sum(), 1))
        cleaned = [
            cost.rebind(without_cells(cost.signal, own)) if len(own) else cost
            for cost, own in zip(costs, cells, strict=True)
        ]
        yield View(cleaned, rule, rank, share, noise=measured, counts=counts)


def views_of(
    costs: Sequence[Cost],
    given: tuple[Season, ...] = (),
    found: Sequence[FoundSeason] = (),
) -> Iterator[View]:
    """Yield a view for each outlier rule and each number of found seasons removed.

    The seasons that were given are always removed.
    """
    if not costs[0].has_residuals:
        yield View(costs)
        return
    for n_found in range(len(found) + 1):
        seasons = given + tuple(peak.season for peak in found[:n_found])
        evidence = found[n_found - 1].evidence if n_found else 0.0
        for view in _without_outliers(remove_first_components(costs, seasons)):
            yield replace(view, seasons=seasons, evidence=evidence)
