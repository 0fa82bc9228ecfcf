"""Choosing among candidate change points by least squares (section 5.4)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._calibration.automatic import calibrate
from ..._calibration.cleaning import segment_cleanly
from ..._calibration.frozen import Calibration
from ..._data.signal import Signal
from ..._search.fixed_size import best_of_size
from ..._search.path import FullPath
from ..._search.segmentation import Segmentation
from ..._utils.messages import warn
from ..._utils.typing import Array, Mapper
from ...base import BaseSegmenter
from ...costs._mean import Mean

DEFAULT_CANDIDATES = 100  # as in the paper
SURPLUS = 5  # candidates per change: a path spends several near each before moving on


class Candidates:
    """The stretches between candidates, each as one weighted row for the search."""

    def __init__(self, signal: Signal, rows: Array, attributes: dict[str, Any]) -> None:
        self.cost = Mean().bind(signal)
        self.attributes = attributes
        self.starts = np.r_[0, np.union1d(rows, signal.fixed_rows)].astype(np.intp)
        self.pieces = Mean().bind(self.cost.pieces(self.starts[1:])[0])
        self.max_segments = self.pieces.signal.n_observed
        self.n_proposed = self.max_segments - len(self.starts) + len(rows)

    def describe(self, pieces: Array) -> Segmentation:
        found = self.cost.describe(self.starts[pieces])
        return replace(found, attributes=self.attributes)

    def penalised(self, scale: Array, penalty: float) -> Segmentation:
        fixed = self.starts.searchsorted(self.cost.signal.fixed_rows)
        search = self.pieces.search(scale, penalty).keeping(fixed)
        return self.describe(search.penalised(penalty).changepoints)

    def fixed(self, n_segments: int) -> Segmentation:
        if n_segments > self.max_segments:
            warn_too_few(n_segments, self.max_segments)
        size = min(n_segments, self.max_segments)
        return self.describe(best_of_size(self.pieces.search(), size, 1.0))

    def path(self, max_segments: int, params: dict[str, Any]) -> FullPath:
        optima = self.pieces.search().path(min(max_segments, self.max_segments))
        return self.cost.path(
            [self.starts[best.changepoints] for best in optima], params
        )


def warn_too_few(asked: int, found: int) -> None:
    warn(
        f"n_segments={asked} was asked for, but the candidate change points allow "
        f"only {found}. Unless these fit X exactly, allow more candidates.",
    )


class PruningSegmenter(BaseSegmenter):
    """A segmenter that proposes candidates, and keeps the best by least squares."""

    n_segments: int | None
    penalty_scale: float
    outliers: str

    def _propose(
        self, signal: Signal, calibration: Calibration, size: int
    ) -> Candidates:
        """Return the candidates: about ``size``, unless parameters say otherwise."""
        raise NotImplementedError

    def _calibrate_pruning(self, blocks: Sequence[Signal], run: Mapper) -> Calibration:
        costs = [Mean().bind(block) for block in blocks]
        found = calibrate(
            costs, outliers=self.outliers, penalty_scale=self.penalty_scale
        )
        return replace(found, found=None)

    def _penalised(
        self,
        signal: Signal,
        calibration: Calibration,
        changepoints: Array | None = None,
    ) -> Segmentation:
        """Prune, with more candidates for as long as too many of them survive."""
        if changepoints is not None:
            return Mean().bind(signal).describe(changepoints)
        density = calibration.density  # None in version 1 of the format
        size = max(
            DEFAULT_CANDIDATES, int(SURPLUS * (density or 0) * signal.n_observed)
        )
        while True:
            pool = self._propose(signal, calibration, size)
            found = pool.penalised(
                calibration.attributes["scale_"], calibration.penalty
            )
            is_exhausted = pool.n_proposed < size or density is None
            if is_exhausted or SURPLUS * found.n_segments <= 1.25 * size:
                return found
            size = SURPLUS * found.n_segments

    def _prune(self, signal: Signal, calibration: Calibration) -> Segmentation:
        signal.check_room(self.n_segments or 1)
        if self.n_segments is None:
            optimise = partial(self._penalised, calibration=calibration)
            return segment_cleanly(Mean().bind(signal), calibration, optimise)
        return self._propose(signal, calibration, self.n_segments - 1).fixed(
            self.n_segments
        )
