"""What every method is to the rest of a fit: a frozen solver.

An estimator builds one from its parameters and a calibration. The solver knows only its
own optimisation problem. ``cleaning.segment`` wraps any solver in the removal of
outliers and seasons, and gives it the changes that are certain.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._calibration.certain import Certain, certain_for
from .._calibration.frozen import Calibration
from .._data.signal import Signal
from .._search.path import FullPath
from .._search.segmentation import NO_CHANGE, Segmentation
from .._utils.typing import Array
from ..costs._bound import BoundCost, Settings
from ..costs._cost import Cost
from ..costs._mean import Mean
from ..costs._penalties import Complexity


class StandIn(NamedTuple):
    """One set of change points, with a cost under which they can be tested."""

    cost: BoundCost
    changepoints: Array
    series: int | None = None  # if they are those of one series alone
    # Finds them again in the cost's signal, if the whole solver would be too slow.
    search: Callable[[Signal], Array] | None = None


@dataclass(frozen=True, kw_only=True)
class Solver:
    """A subclass defines ``solve``, and ``path`` if a selector may use it."""

    calibration: Calibration = field(default_factory=Calibration)
    # The cost that describes the segments, and by which a cell is an outlier.
    cost: Cost = field(default_factory=Mean)
    cost_settings: Settings | None = None  # by default, those that suit each signal
    min_length: int | None = None  # of a segment
    n_segments: int | None = None

    # Whether each column is a problem of its own, which no other column may affect.
    is_separate: ClassVar[bool] = False

    @classmethod
    def of(cls, estimator: Any, calibration: Calibration, **others: Any) -> Any:
        """Build one from an estimator's parameters that are named as its fields are.

        ``others`` gives the remaining fields, and overrides any of those.
        """
        names = cls.__dataclass_fields__.keys() & vars(estimator).keys() - {"cost"}
        params = {name: vars(estimator)[name] for name in names}
        return cls(calibration=calibration, **params | others)

    def solve(self, signal: Signal, start: Segmentation | None = None) -> Segmentation:
        """Return the best segmentation of a signal that has its fixed changes.

        ``start`` is the solution for nearly the same data, if there is one.
        """
        raise NotImplementedError(
            "A segmenter must define segment(self, signal, calibration), or have a "
            "solver that defines solve."
        )

    def path(self, signal: Signal, max_segments: int) -> FullPath:
        """Return the best segmentation of each size up to ``max_segments``."""
        raise ValueError(
            "This segmenter has no number of segments to choose. Set its penalty, or "
            "use DPSegmenter."
        )

    def bind(self, signal: Signal) -> BoundCost:
        """Return the cost on a signal."""
        return self.cost._bind(signal, self.min_length, self.cost_settings)

    def refit(self, signal: Signal, segmentation: Segmentation) -> Segmentation:
        """Fit the segments of a solution to a signal that has more of its cells."""
        return self.bind(signal).describe(segmentation.changepoints)

    def leave_whole(self, signal: Signal) -> Segmentation:
        """Describe as one segment a block that has too few rows to search."""
        return self.bind(self.adjusted(signal)).describe(NO_CHANGE)

    def with_known(self, signal: Signal) -> Signal:
        """Fix in a signal the changes that the user gave."""
        return signal

    def adjusted(self, signal: Signal) -> Signal:
        """Take out first estimates of effects that would pass for outliers or jumps."""
        return signal

    def certain(self, cost: BoundCost, adjusted: Signal, factor: float) -> Certain:
        """Find what is certain in a cost's signal, under a factor on the penalty."""
        return certain_for(cost, adjusted, factor)

    def complexity(self, blocks: Sequence[Signal]) -> Complexity:
        """Describe the model of some blocks to a selection rule."""
        costs = [self.bind(self.adjusted(block)) for block in blocks]
        return costs[0].complexity(costs)

    @property
    def score_kind(self) -> str:
        """What its results' scores measure; only scores of one kind can be compared."""
        return self.cost._score_kind

    @property
    def is_local(self) -> bool:
        """Whether a change depends only on the rows up to the next few changes."""
        has_penalty = self.calibration.penalty is not None and self.n_segments is None
        return has_penalty and not self.calibration.seasons

    @property
    def least_gain(self) -> float | None:
        """The fall in the cost of ``X / scale`` that alone keeps a change, if any."""
        return None

    def stand_ins(
        self, clean: Signal, changepoints: Any, is_chosen: bool
    ) -> list[StandIn] | None:
        """Take a solution apart, for the tests of its changes; None if it is whole.

        ``clean`` is the signal less its effects and outliers, and ``changepoints`` has
        an array for each column. ``is_chosen`` tells whether a selector chose the
        number of segments.
        """
        return None


@dataclass(frozen=True, kw_only=True)
class HookSolver(Solver):
    """The ``segment`` method of a user's own segmenter."""

    segment: Callable[[Signal, Calibration], Any]
    name: str  # of the segmenter's class

    def solve(self, signal: Signal, start: Segmentation | None = None) -> Segmentation:
        rows = np.unique(np.asarray(self.segment(signal, self.calibration), np.float64))
        if (wrong := ~((rows > 0) & (rows < signal.n_rows) & (rows % 1 == 0))).any():
            raise ValueError(
                f"{self.name}.segment returned {rows[wrong][0]:g}. Change points are "
                f"whole numbers from 1 to {signal.n_rows - 1}."
            )
        if len(fixed := signal.fixed_rows):
            # A change within two rows of a certain one is the same change, misplaced.
            is_apart = fixed.searchsorted(rows - 2) == fixed.searchsorted(rows + 3)
            rows = np.union1d(rows[is_apart], fixed)
        return self.bind(signal).describe(rows.astype(np.intp))
