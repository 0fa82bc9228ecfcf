"""Choosing among candidate change points by least squares (section 5.4)."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base import BaseSegmenter
from ..._calibration import calibrate
from ..._costs import Mean
from ..._fixed_size import best_of_size
from ..._search import check_room
from ..._segmentation import FullPath, Segmentation, SegmentationPath
from ..._signal import Signal
from ..._typing import Array, Mapper
from ._problem import read_widths

DEFAULT_CANDIDATES = 100


class Candidates:
    """The stretches between candidates, each as one weighted row for the search."""

    def __init__(self, signal: Signal, rows: Array, attributes: dict[str, Any]) -> None:
        self.cost, self.attributes = Mean(signal), attributes
        self.starts = np.r_[0, np.sort(rows)].astype(np.intp)
        self.pieces = Mean(self.cost.pieces(self.starts[1:])[0])
        self.max_segments = self.pieces.signal.n_observed

    def changepoints(self, pieces: Array) -> Array:
        rows, seen = self.starts[pieces], self.cost.signal.observed_rows
        return rows if seen is None else seen[np.searchsorted(seen, rows)]

    def describe(self, pieces: Array) -> Segmentation:
        found = self.cost.describe(self.changepoints(pieces))
        return replace(found, attributes=self.attributes)

    def penalised(self, scale: Array, penalty: float) -> Segmentation:
        search = self.pieces.search(1, scale, penalty)
        return self.describe(search.penalised(penalty).changepoints)

    def fixed(self, n_segments: int) -> Segmentation:
        if n_segments > self.max_segments:
            warn_too_few(n_segments, self.max_segments)
        size = min(n_segments, self.max_segments)
        return self.describe(best_of_size(self.pieces.search(1), size, 1.0))

    def path(self, max_segments: int, params: dict[str, Any]) -> FullPath:
        optima = self.pieces.search(1).path(min(max_segments, self.max_segments))
        changepoints = [self.changepoints(optimum.changepoints) for optimum in optima]
        costs = self.cost.path_costs(changepoints)
        sizes = np.arange(1, len(optima) + 1)
        path = SegmentationPath(
            sizes, changepoints, costs, self.cost.log_likelihoods(costs), params
        )
        return path, lambda i: self.cost.describe(changepoints[i])


def warn_too_few(asked: int, found: int) -> None:
    warnings.warn(
        f"n_segments={asked} was asked for, but the candidate change points allow "
        f"only {found}. Unless these fit X exactly, allow more candidates.",
        UserWarning,
        stacklevel=2,
    )


class PruningSegmenter(BaseSegmenter):
    """A segmenter that proposes candidates, and keeps the best by least squares."""

    n_segments: int | None
    penalty_scale: float
    weights: Any

    def _fold_params(self, rows: Array, n_rows: int) -> dict[str, Any]:
        if isinstance(self.weights, str):
            return {}
        # A jump over held-out rows takes the cheapest place among them.
        d = 1 / read_widths(self.weights, n_rows)[: rows[-1]]
        return {"weights": np.maximum.reduceat(d, rows[:-1])}

    def _propose(self, signal: Signal) -> tuple[Array, dict[str, Any]]:
        """Return the candidates, and the fitted attributes that describe them."""
        raise NotImplementedError

    def _calibrate_pruning(
        self, blocks: Sequence[Signal], run: Mapper
    ) -> list[Segmentation]:
        proposed = run(self._propose, blocks)
        pools = [
            Candidates(block, *own) for block, own in zip(blocks, proposed, strict=True)
        ]
        result = calibrate(
            [pool.cost for pool in pools],
            lambda scale, penalty: [pool.penalised(scale, penalty) for pool in pools],
            penalty_scale=self.penalty_scale,
        )
        self.scale_, self.penalty_ = result.scale, result.penalty
        return result.found

    def _prune(self, signal: Signal) -> Segmentation:
        if hasattr(self, "penalty_"):
            pool = Candidates(signal, *self._propose(signal))
            return pool.penalised(self.scale_, self.penalty_)
        n_segments = self.n_segments or self.n_segments_
        check_room(signal.n_observed, n_segments, 1)
        return Candidates(signal, *self._propose(signal)).fixed(n_segments)
