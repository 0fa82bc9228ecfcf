"""The noise against which changes are tested.

It is the automatic calibration's, however the changes were chosen: the residuals of
changes that were forced would understate it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from .._calibration.agreement import noise_groups
from .._calibration.automatic import calibrate
from .._calibration.views import stabilised
from .._data.scales import positive
from .._utils.typing import Array
from ..costs._searchable import Cost
from ._problems import Problem


@dataclass
class Noise:
    """The cost of ``X / scale``, over ``unit``, is minus twice a log-likelihood."""

    scale: Array
    unit: float
    model: Any = None  # a NoiseModel, if the cost has residuals
    is_heavy: bool = False
    saw_changes: bool = (
        True  # or else its standard deviation includes what they explain
    )

    @property
    def deviation(self) -> Array:
        return positive(np.maximum(self.model.long_run_scale, self.model.scale))

    def share(self, lengths: Array) -> Any:
        """Return how much of the long-run variance shows in sums of so many rows."""
        if self.model is None:
            return 1.0
        rho = np.clip(self.model.autocorrelation.min(), 0, 0.999)
        alone = np.max(self.model.scale / self.deviation) ** 2
        return positive(1 - (1 - alone) * (1 - rho**lengths) / (lengths * (1 - rho)))


def _learn(costs: Sequence[Cost]) -> Noise:
    learnt, kind = calibrate(costs), costs[0]
    noise = Noise(learnt.attributes["scale_"], learnt.penalty / kind.bic(costs))
    if kind.has_residuals and learnt.noise:
        noise.model = learnt.noise
        noise.saw_changes = bool(learnt.density)
        noise.scale, noise.unit = kind.scale_for(noise.deviation)
        noise.unit *= kind.spectrum(costs).largest
        rule = learnt.outlier_rule
        # Outliers that the fit kept are a tail too.
        noise.is_heavy = bool(np.any(noise.model.tails == "heavy")) or any(
            rule and len(rule.suspects(block)) for block in stabilised(costs)
        )
    return noise


def with_noise(problems: list[Problem]) -> Iterator[tuple[Problem, Noise]]:
    """Yield each that has a change; the blocks of a series share what they can."""

    def kind(problem: Problem) -> Any:
        cost = problem.cost
        return problem.series or 0, str(cost.name), cost.searched.n_columns

    for _, members in groupby(sorted(problems, key=kind), kind):
        blocks = list(members)
        for group in noise_groups([[each.cost.signal] for each in blocks]):
            if changing := [blocks[k] for k in group if len(blocks[k].changepoints)]:
                noise = _learn([blocks[k].cost for k in group])
                yield from ((problem, noise) for problem in changing)
