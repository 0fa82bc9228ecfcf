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
from .._data.signal import bounds_of
from .._utils.typing import Array
from ._problems import Problem


@dataclass
class Noise:
    """The cost of ``X / scale``, over ``unit``, is minus twice a log-likelihood."""

    scale: Array
    unit: float
    model: Any = None  # a NoiseModel, if the cost has residuals
    is_heavy: bool = False
    has_spikes: bool = False  # outliers, of which the fit made segments of one row
    saw_changes: bool = True  # if not, the noise includes what the changes explain

    @property
    def std(self) -> Array:
        return positive(np.maximum(self.model.long_run_scale, self.model.scale))

    def share(self, lengths: Array) -> Any:
        """Return how much of the long-run variance shows in sums of so many rows."""
        if self.model is None:
            return 1.0
        rho = np.clip(self.model.autocorrelation.min(), 0, 0.999)
        alone = np.max(self.model.scale / self.std) ** 2
        return positive(1 - (1 - alone) * (1 - rho**lengths) / (lengths * (1 - rho)))


def _learn(problems: Sequence[Problem]) -> Noise:
    costs = [problem.cost for problem in problems]
    learnt, kind = calibrate(costs).calibration, costs[0]
    noise = Noise(learnt.attributes["scale_"], learnt.penalty / kind.bic(costs))
    if kind.tags.has_residuals and learnt.noise:
        noise.model = learnt.noise
        noise.saw_changes = bool(learnt.density)
        noise.scale, noise.unit = kind.tags.scale_for(noise.std)
        noise.unit *= kind.spectrum(costs).largest
        noise.is_heavy = bool(np.any(noise.model.tails == "heavy"))
        rule = learnt.outlier_rule
        for problem, block in zip(problems, stabilised(costs), strict=True):
            rows = rule.suspects(block)[:, 0] if rule else np.zeros(0, np.intp)
            bounds = bounds_of(problem.changepoints, block.n_rows)
            is_alone = np.isin(rows, bounds[:-1][np.diff(bounds) == 1])
            # Outliers that the fit kept in longer segments are a tail too.
            noise.is_heavy |= not is_alone.all()
            noise.has_spikes |= bool(is_alone.any())
    return noise


def with_noise(problems: list[Problem]) -> Iterator[tuple[Problem, Noise]]:
    """Yield each that has a change; the blocks of a series share what they can."""

    def kind(problem: Problem) -> Any:
        cost = problem.cost
        return problem.series or 0, str(cost.tags.name), cost.searched.n_columns

    for _, members in groupby(sorted(problems, key=kind), kind):
        blocks = list(members)
        for group in noise_groups([[each.cost.signal] for each in blocks]):
            if changing := [blocks[k] for k in group if len(blocks[k].changepoints)]:
                noise = _learn([blocks[k] for k in group])
                yield from ((problem, noise) for problem in changing)
