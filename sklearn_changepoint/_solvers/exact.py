"""The exact optimum of a cost, by penalty or by number of segments.

This is the solver of ``DPSegmenter``, and of the trial fits of other calibrations.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise, starmap
from typing import Any

import numpy as np

from .._calibration.independent import penalty_range
from .._data.signal import Signal, bounds_of
from .._search.fixed_size import best_of_size
from .._search.joint import best_with_cuts
from .._search.path import FullPath, SegmentationPath
from .._search.penalties import PenaltyPath, lower_envelope, optima_between
from .._search.pieces import Cuts
from .._search.quick import short_mean_optimum
from .._search.search import Optimum, Search
from .._search.segmentation import NO_CHANGE, Segmentation
from .._search.sorted_values import sorted_path, takes_sorted_search
from .._utils.typing import Array
from ..costs._bound import BoundCost
from ..costs._mean import BoundMean
from .cleaning import segment
from .covariates import alternate, without_first_effects
from .known_changes import known_rows, with_known
from .min_jump import read_min_jump, without_small_jumps
from .monotone import SIGNS, MonotoneSearch
from .solver import Solver

HUGE = 1e290  # a penalty that allows no change, and does not overflow


@dataclass(frozen=True, kw_only=True)
class ExactSolver(Solver):
    """Its further fields are the parameters of ``DPSegmenter``, with None for none."""

    min_jump: Any = None
    monotonic: str | None = None
    known_changes: Any = None
    n_jobs: int | None = None
    verbose: Any = False

    def has_effects(self, signal: Signal) -> bool:
        """Tell whether a signal has covariates whose coefficients are constant."""
        role = self.cost._tags.covariate_role
        return signal.n_covariates > 0 and role in ("constant", "partial")

    def with_known(self, signal: Signal) -> Signal:
        return with_known(self.known_changes, signal)

    def adjusted(self, signal: Signal) -> Signal:
        role = self.cost._tags.covariate_role
        # A regression's cost is the same less any effect of its own regressors, and
        # a season shows only once that is gone.
        if self.has_effects(signal) or (
            signal.n_covariates and self.calibration.seasons
        ):
            return without_first_effects(signal, keep=role != "constant")
        return signal

    @property
    def is_local(self) -> bool:
        return super().is_local and self.min_jump is None and not self.monotonic

    @property
    def least_gain(self) -> float | None:
        is_free = self.n_segments is None and self.min_jump is None
        return self.calibration.penalty if is_free and not self.monotonic else None

    def segment_range(self, signal: Signal) -> tuple[int, int]:
        """Return the fewest and the most segments that a signal allows."""
        cost = self.bind(signal)
        if len(rows := known_rows(self.known_changes, signal)):
            rules = cost.searched, cost.min_segment_length
            return Cuts.of(rows, *rules).segment_range(*rules)
        is_plain = not (signal.n_covariates or self.calibration.seasons)
        if self.monotonic and signal.n_observed and is_plain:
            return 1, MonotoneSearch(cost, self.monotonic, None).capacity()
        return 1, cost.capacity()

    def solve(self, signal: Signal, start: Segmentation | None = None) -> Segmentation:
        is_sized = self.n_segments is not None
        return self._fit(signal, self._of_size if is_sized else self._penalised)

    def refit(self, signal: Signal, segmentation: Segmentation) -> Segmentation:
        return self._fit(signal, lambda _: segmentation.changepoints)

    def _fit(self, signal: Signal, best: Callable[[BoundCost], Array]) -> Segmentation:
        """Fit the segments that ``best`` finds, in turn with any constant effects."""
        cost = self.bind(signal)
        if not self.has_effects(signal):
            return cost.describe(best(cost))
        scale, penalty = self.calibration.scale, self.calibration.penalty or 0.0

        def objective(result: Segmentation) -> float:
            noise_std = result.residual_scale / (1 if scale is None else scale)
            squares = np.vdot(noise_std**2, signal.column_counts)
            return squares + penalty * result.n_segments

        def all_changing() -> Array:
            try:
                return best(self.cost._bind(signal, self.min_length, {}))
            except ValueError:  # so many coefficients may not fit in the segments
                return NO_CHANGE

        is_partial = self.cost._tags.covariate_role == "partial"
        return alternate(
            cost,
            lambda rest: best(cost.rebind(rest)),
            objective,
            all_changing if is_partial else None,
        )

    def _search(self, cost: BoundCost, penalty: float | None) -> Search:
        cost.signal.check_room(1, cost.min_segment_length)
        search = cost.search(self.calibration.scale, penalty)
        search.verbose = self.verbose
        return search.keeping(cost.signal.fixed_rows)

    def _monotone(self, cost: BoundCost) -> MonotoneSearch:
        cost.signal.check_room(1, cost.min_segment_length)
        direction, scale = str(self.monotonic), self.calibration.scale
        return MonotoneSearch(cost, direction, scale, self.verbose)

    def _sorted(self, cost: BoundCost, sizes: range) -> list[Array]:
        """Return the optima of some sizes for the mean of sorted values; else none."""
        signal = cost.signal
        if cost.tags is BoundMean.tags and takes_sorted_search(signal, sizes):
            return sorted_path(signal, sizes, cost.min_segment_length, self.verbose)
        return []

    def _of_size(self, cost: BoundCost) -> Array:
        size = int(self.n_segments or 1)
        if self.monotonic:
            return self._monotone(cost).of_sizes(range(size, size + 1))[0]
        if optima := self._sorted(cost, range(size, size + 1)):
            return optima[0]
        search = self._search(cost, 0.0)
        if len(search.cuts.rows):
            return best_with_cuts(search, size)
        # Start above the gain of noise, since the search is slower at low penalties.
        n_parameters = cost.n_parameters * cost.signal.n_columns
        guess = 3 * np.log(search.n_rows) + 2 * n_parameters
        return best_of_size(search, size, guess, self.n_jobs)

    def _penalised(self, cost: BoundCost) -> Array:
        penalty, rows = self.calibration.penalty or 0.0, None
        is_plain_mean = cost.tags is BoundMean.tags and cost.min_segment_length == 1
        if self.monotonic:
            rows = self._monotone(cost).penalised(penalty)
        elif is_plain_mean and self.calibration.scale is None and not self.verbose:
            rows = short_mean_optimum(cost.signal, penalty)
        if rows is None:
            rows = self._search(cost, penalty).penalised(penalty).changepoints
        return rows if self.min_jump is None else self._merged(cost, rows, penalty)

    def _merged(self, cost: BoundCost, rows: Array, penalty: float) -> Array:
        """Merge away those of the change points ``rows`` whose jumps are too small."""
        sign = SIGNS.get(str(self.monotonic), 0.0)
        least_jumps = read_min_jump(self.min_jump, cost.signal)

        def between(start: int, stop: int) -> Array:
            piece = cost
            if stop - start < cost.signal.n_rows:
                piece = cost.rebind(cost.signal.take(slice(start, stop)))
            return start + without_small_jumps(
                piece,
                self._search(piece, penalty),
                rows[(start < rows) & (rows < stop)] - start,
                least_jumps,
                lambda levels: not np.any(sign * np.diff(levels, axis=0) < 0),
                self.calibration.settings.get("keeps_large_jumps", True),
            )

        # A known change stays however small it is, so each side is merged alone.
        known = np.intersect1d(known_rows(self.known_changes, cost.signal), rows)
        pieces = pairwise(bounds_of(known, cost.signal.n_rows).tolist())
        return np.sort(np.concatenate([known, *starmap(between, pieces)]))

    def _is_one_search(self, signal: Signal) -> bool:
        """Tell whether one search serves every number of segments and every penalty.

        Otherwise each has its own coefficients, season, or share between known changes.
        """
        has_known = len(known_rows(self.known_changes, signal))
        return not (self.has_effects(signal) or self.calibration.seasons or has_known)

    def path(self, signal: Signal, max_segments: int) -> FullPath:
        cost = self.bind(signal)
        if self._is_one_search(signal) and self.monotonic:
            return cost.path(self._monotone(cost).of_sizes(range(1, max_segments + 1)))
        if self._is_one_search(signal):
            if rows := self._sorted(cost, range(1, max_segments + 1)):
                return cost.path(rows)
            optima = self._search(cost, None).path(max_segments, self.n_jobs)
            return cost.path([optimum.changepoints for optimum in optima])
        signal.check_room(max_segments, cost.min_segment_length)
        sizes = np.arange(self.segment_range(signal)[0], max_segments + 1)
        sizes = sizes if len(sizes) else np.array([max_segments])  # which is refused
        fits = [segment(replace(self, n_segments=k), signal) for k in sizes.tolist()]
        costs = np.array([fit.cost for fit in fits])
        rows = [fit.changepoints for fit in fits]
        path = SegmentationPath(sizes, rows, costs, cost.log_likelihoods(costs))
        return path, fits.__getitem__

    def penalty_path(self, signal: Signal, low: Any, high: Any) -> PenaltyPath:
        """Return the optimum of every penalty from ``low`` to ``high``, if given."""
        cost = self.bind(self.adjusted(signal))
        low, high = penalty_range(low, high, cost)
        if self.monotonic or not self._is_one_search(signal):

            def solve(penalty: float) -> Optimum:
                given = self.calibration._showing(penalty_=min(penalty, HUGE))
                fit = segment(replace(self, calibration=given), signal)
                return Optimum(fit.changepoints, fit.n_segments, fit.cost)

            optima = optima_between(solve, low, high)
        else:
            search = self._search(cost, low)
            whole = Optimum(NO_CHANGE, 1, search.whole_cost())
            optima = optima_between(
                lambda penalty: search.solve(penalty) if penalty < HUGE else whole,
                *(min(end / search.unit / search.unit, HUGE) for end in (low, high)),
            )
            costs = cost.path_costs([each.changepoints for each in optima])
            optima = [replace(a, cost=b) for a, b in zip(optima, costs, strict=True)]
        if not np.isfinite(optima[0].cost):
            raise ValueError("The costs of X overflow float64. Rescale it.")
        return lower_envelope(optima, low, high)
