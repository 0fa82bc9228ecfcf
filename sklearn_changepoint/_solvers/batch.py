"""The penalised mean of many series in one compiled call, each as if it were alone.

This only takes the place of ``ExactSolver``'s search. Outliers and seasons are removed
around it by the same code as for one series.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._calibration.certain import Certain, find_certain
from .._calibration.frozen import Calibration
from .._calibration.noise_model import noise_of_columns
from .._data.blocks import Blocks
from .._data.scales import noise_scale, positive
from .._data.signal import Signal
from .._search.batch import BatchSearch, describe
from .._search.segmentation import Segmentation
from .._utils.typing import Array
from ..costs._bound import BoundCost
from .exact import ExactSolver
from .solver import Solver


def of_columns(calibration: Calibration, columns: Array) -> Calibration:
    """Return a batch's calibration, whose arrays are by series, for some of them."""
    learnt, rule, spread = (
        calibration.attributes,
        calibration.outlier_rule,
        calibration.spread,
    )
    shown = {name: learnt[name][columns] for name in ("scale_", "penalty_")}
    if calibration.noise is not None:
        shown["noise_model_"] = noise_of_columns(calibration.noise, columns)
    density = calibration.density
    return replace(
        calibration,
        attributes={**learnt, **shown},
        density=None if density is None else density[columns],
        spread=spread and spread.take(columns),
        outlier_rule=rule and rule.take(columns),
    )


def of_one_series(calibration: Calibration, column: int) -> Calibration:
    """Return the calibration that one series of a batch would have had alone."""
    own = of_columns(calibration, np.array([column]))
    # A single fit has numbers for these two, not arrays.
    return replace(
        own,
        attributes={**own.attributes, "penalty_": own.attributes["penalty_"].item()},
        density=None if own.density is None else own.density.item(),
    )


@dataclass(frozen=True, kw_only=True)
class BatchSolver(Solver):
    """Its calibration has a scale and a penalty for each series."""

    is_separate = True

    def certain(self, cost: BoundCost, adjusted: Signal, factor: float) -> Certain:
        return find_certain(adjusted, factor, separately=True)

    def solve(self, signal: Signal, start: Segmentation | None = None) -> Segmentation:
        blocks = signal.blocks or Blocks.whole(signal.n_rows)
        scale, penalties = self.calibration.scale, self.calibration.penalty
        if scale is None:  # the search works in units of the noise
            scale = positive(noise_scale([signal], 64))
            with np.errstate(over="ignore"):
                penalties = penalties / scale / scale
        search = BatchSearch(signal, blocks, scale, self.min_length or 1, penalties)
        changes = search.optima(penalties)
        parts = [changes[search.is_exact[changes // signal.n_rows]]]
        for j in np.flatnonzero(~search.is_exact).tolist():
            parts += [
                j * signal.n_rows + rows for rows in self._alone(signal, j, blocks)
            ]
        return describe(signal, blocks, np.concatenate(parts))

    def _alone(self, signal: Signal, column: int, blocks: Blocks) -> list[Array]:
        """Search with wider sums the blocks of a series that float64 cannot resolve."""
        calibration = of_one_series(self.calibration, column)
        solver = ExactSolver(calibration=calibration, min_length=self.min_length)
        parts = [
            (signal.column(column).take(rows), rows.start) for rows in blocks.slices
        ]
        return [
            first + solver.solve(part).changepoints
            for part, first in parts
            if solver.segment_range(part)[1] > 1
        ]

    def refit(self, signal: Signal, segmentation: Segmentation) -> Segmentation:
        series, starts = segmentation.table["series"], segmentation.table["start"]
        changes = (signal.n_rows * series + starts)[starts > 0]
        return describe(signal, Blocks.whole(signal.n_rows), changes)
