"""Choosing among proposed change points by least squares (section 5.4)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._data.signal import Signal
from ..._search.fixed_size import best_of_size
from ..._search.path import FullPath
from ..._search.segmentation import Segmentation
from ..._solvers.solver import Solver
from ..._utils.memory import require_memory
from ..._utils.messages import warn
from ..._utils.typing import Array
from ...costs._mean import Mean

DEFAULT_CANDIDATES = 100  # as in the paper
UNEQUAL = 3.0  # a ratio of two standard deviations
SURPLUS = 5  # candidates per change: a path spends several near each before moving on


def _are_unequal(noise: Array) -> bool:
    """Tell whether the noise of one column drowns that of another that varies."""
    return bool(np.any((noise > 0) & (UNEQUAL * noise < noise.max(initial=0))))


class Proposal:
    """The stretches between proposed rows, each as one weighted row for the search."""

    def __init__(self, signal: Signal, rows: Array, attributes: dict[str, Any]) -> None:
        self.cost = Mean()._bind(signal)
        self.rows, self.attributes = rows, attributes
        self.starts = np.r_[0, np.union1d(rows, signal.fixed_rows)].astype(np.intp)
        self.pieces = Mean()._bind(self.cost.pieces(self.starts[1:])[0])
        self.max_segments = self.pieces.signal.n_observed
        self.n_proposed = self.max_segments - len(self.starts) + len(rows)

    def _describe(self, pieces: Array) -> Segmentation:
        result = self.cost.describe(self.starts[pieces])
        return replace(result, attributes=self.attributes)

    def penalised(self, scale: Array, penalty: float) -> Segmentation:
        """Keep the best rows under a penalty for the cost of ``X / scale``."""
        fixed = self.starts.searchsorted(self.cost.signal.fixed_rows)
        search = self.pieces.search(scale, penalty).keeping(fixed)
        return self._describe(search.penalised(penalty).changepoints)

    def of_size(self, n_segments: int) -> Segmentation:
        """Keep the best rows for a number of segments."""
        if n_segments > self.max_segments:
            warn(
                f"n_segments={n_segments} was asked for, but the candidate change "
                f"points allow only {self.max_segments}. Unless these fit X exactly, "
                "allow more candidates.",
            )
        size = min(n_segments, self.max_segments)
        return self._describe(best_of_size(self.pieces.search(), size, 1.0))

    def path(self, max_segments: int) -> FullPath:
        """Do that for every number up to a bound."""
        optima = self.pieces.search().path(min(max_segments, self.max_segments))
        return self.cost.path([self.starts[best.changepoints] for best in optima])


@dataclass(frozen=True, kw_only=True)
class PruningSolver(Solver):
    """Proposes change points, and keeps the best by least squares."""

    weights: Any  # of the places for a jump
    verbose: Any

    def propose(self, signal: Signal, size: int) -> Proposal:
        """Return about ``size`` rows of a signal, unless parameters say otherwise."""
        raise NotImplementedError

    def solve(self, signal: Signal, start: Segmentation | None = None) -> Segmentation:
        signal.check_room(self.n_segments or 1)
        if self.n_segments is not None:
            return self.propose(signal, self.n_segments - 1).of_size(self.n_segments)
        # Propose more for as long as too many survive.
        calibration = self.calibration
        density = calibration.density  # None in version 1 of the format
        expected = (density or 0) * signal.n_observed
        size = max(DEFAULT_CANDIDATES, int(SURPLUS * expected))
        scale, comparable = calibration.attributes["scale_"], signal
        if calibration.spread and _are_unequal(calibration.spread.sizes):
            # A loud column would draw all the candidates to its noise.
            comparable = signal.with_values(signal.values / scale)
        while True:
            proposal = self.propose(comparable, size)
            if comparable is not signal:
                proposal = Proposal(signal, proposal.rows, proposal.attributes)
            result = proposal.penalised(scale, calibration.penalty)
            is_exhausted = proposal.n_proposed < size or density is None
            if is_exhausted or SURPLUS * result.n_segments <= 1.25 * size:
                return result
            size = SURPLUS * result.n_segments

    def path(self, signal: Signal, max_segments: int) -> FullPath:
        signal.check_room(max_segments)
        require_memory(  # now, as the proposal would take long
            16.0 * max_segments**2,
            f"The search for up to {max_segments:,} segments",
            "Ask for fewer segments.",
        )
        return self.propose(signal, max_segments - 1).path(max_segments)
