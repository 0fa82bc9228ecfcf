"""The noise against which changes are tested.

It is the automatic calibration's, however the changes were chosen: the residuals of
changes that were forced would understate it. An automatic fit has it already.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from .._calibration.agreement import noise_groups
from .._calibration.automatic import calibrate
from .._calibration.frozen import Calibration
from .._calibration.views import stabilised
from .._data.scales import positive
from .._data.signal import bounds_of
from .._utils.typing import Array
from ..costs._bound import BoundCost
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

    @cached_property
    def std(self) -> Array:
        return positive(np.maximum(self.model.long_run_scale, self.model.scale))

    @cached_property
    def rho(self) -> Array:
        """That of the autoregression which has each column's long-run variance."""
        factor = np.minimum((self.std / positive(self.model.scale)) ** 2, 1e6)
        return np.maximum((factor - 1) / (factor + 1), 0)

    def share(self, lengths: Array) -> Any:
        """Return how much of the long-run variance shows in sums of so many rows."""
        if self.model is None or not self.rho.any():
            return 1.0
        rho = np.clip(self.model.autocorrelation.min(), 0, 0.999)
        alone = np.max(self.model.scale / self.std) ** 2
        return positive(1 - (1 - alone) * (1 - rho**lengths) / (lengths * (1 - rho)))


def _modelled(calibration: Calibration, costs: Sequence[BoundCost]) -> Noise:
    """Return the noise of a calibration that has a model of it."""
    kind, model = costs[0], calibration.noise
    noise = Noise(model.scale, 1.0, model, "heavy" in model.tails.tolist())
    noise.saw_changes = bool(calibration.density)
    noise.scale, noise.unit = kind.tags.scale_for(noise.std)
    if len(noise.scale) > 1 or not kind.tags.is_linear:
        noise.unit *= kind.spectrum(costs).largest
    return noise


def _of_fit(problem: Problem) -> Noise | None:
    """Return the noise that an automatic fit found, if it left out its outliers."""
    calibration, cost = problem.calibration, problem.cost
    if calibration is None or not (calibration.noise and calibration.outlier_rule):
        return None
    if not cost.tags.has_residuals:
        return None
    noise = _modelled(calibration, [cost])
    noise.has_spikes = True  # any segment of one row is far, as the fit kept it
    return noise


def _learn(problems: Sequence[Problem]) -> Noise:
    """Calibrate on some blocks, as an automatic fit with their known changes would."""
    costs = []
    for problem in problems:
        is_known = np.zeros((problem.cost.signal.n_rows, 1), dtype=bool)
        is_known[problem.known] = True
        costs.append(
            problem.cost.with_fixed(is_known) if is_known.any() else problem.cost
        )
    learnt, kind = calibrate(costs).calibration, costs[0]
    if not (kind.tags.has_residuals and learnt.noise):
        return Noise(learnt.attributes["scale_"], learnt.penalty / kind.bic(costs))
    noise, rule = _modelled(learnt, costs), learnt.outlier_rule
    for problem, block in zip(problems, stabilised(costs), strict=True):
        rows = rule.suspects(block)[:, 0] if rule else np.zeros(0, np.intp)
        bounds = bounds_of(problem.changepoints, block.n_rows)
        is_alone = np.isin(rows, bounds[:-1][np.diff(bounds) == 1])
        # Outliers that the fit kept in longer segments are a tail too.
        noise.is_heavy |= not is_alone.all()
        noise.has_spikes |= bool(is_alone.any())
    return noise


def with_noise(problems: Iterable[Problem]) -> Iterator[tuple[Problem, Noise]]:
    """Yield each that has a change; the blocks of a series share what they can."""

    def kind(problem: Problem) -> Any:
        cost = problem.cost
        return problem.series or 0, str(cost.tags.name), cost.searched.n_columns

    others = []
    for problem in problems:
        if (noise := _of_fit(problem)) is None:
            others.append(problem)
        elif len(problem.changepoints):
            yield problem, noise
    for _, members in groupby(sorted(others, key=kind), kind):
        blocks = list(members)
        for group in noise_groups([[each.cost.signal] for each in blocks]):
            if changing := [blocks[k] for k in group if len(blocks[k].changepoints)]:
                noise = _learn([blocks[k] for k in group])
                yield from ((problem, noise) for problem in changing)
