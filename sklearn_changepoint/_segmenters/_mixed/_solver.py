"""The mixed model as a solver: ECM on the series that vary, under a calibration."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._calibration.certain import Certain
from ..._calibration.outliers import OutlierRule, without_cells
from ..._data.scales import positive, root_mean_square
from ..._data.signal import Signal, lack_of_room
from ..._search.path import FullPath, SegmentationPath
from ..._search.segmentation import NO_CHANGE, Segmentation
from ..._solvers.solver import Solver, StandIn
from ..._utils.messages import warn
from ..._utils.tasks import local_threads
from ..._utils.typing import Array
from ...costs._bound import BoundCost
from ...costs._least_squares import gaussian_log_likelihoods
from ...costs._penalties import Complexity, log_rows
from ._drift import without_common_course
from ._ecm import ECM
from ._likelihood import LEAST_NOISE
from ._noise import (
    own_certain,
    pooled_certain,
    with_far_cells,
    without_shared,
)
from ._random_effects import Variances
from ._remainders import Remainders
from ._results import describe
from ._stand_ins import pooled_means, series_alone
from ._structure import build_effects, effect_labels, row_groups


def _variances(
    learnt: Mapping[str, Any], ecm: ECM, modelled: Array, n_columns: int
) -> Variances:
    """Return a fit's variances in the units of an algorithm."""
    noise = np.broadcast_to(learnt["noise_std_"], n_columns)[modelled]
    effect_std = learnt["random_effect_std_"] * ecm.effects.units
    return Variances(
        np.clip(noise / ecm.cells.noise_unit, np.sqrt(LEAST_NOISE), 1e100) ** 2,
        np.minimum(effect_std / ecm.cells.unit, 1e100) ** 2,
    )


@dataclass(frozen=True, kw_only=True)
class MixedSolver(Solver):
    """Its further fields are the estimator's parameters; ``shape`` is its ``cost``."""

    min_length: int = 1
    random_effect: str | None
    series_groups: Any
    effect_groups: Any
    effect_correlation: Any
    noise: str
    pooled: bool
    shape: str
    first_scale: float  # multiplies the penalty of the first segmentation
    max_iter: int
    tol: float
    n_jobs: int | None
    verbose: Any

    def segment_range(self, signal: Signal) -> tuple[int, int]:
        """Return the fewest and the most segments in all that a signal allows."""
        length = self.min_length
        if self.pooled:
            return 1, signal.capacity(length)
        modelled = self._modelled(signal)
        capacity = (signal.column_counts[modelled] // length).sum()
        if signal.barred is not None:
            capacity = sum(signal.column(j).capacity(length) for j in modelled)
        return signal.n_columns, int(capacity) + signal.n_columns - len(modelled)

    def _modelled(self, signal: Signal) -> Array:
        """Return the columns to model; a constant would pass for a lack of noise."""
        if self.pooled:
            return np.arange(signal.n_columns)
        varies = np.fmin.reduce(signal.values) < np.fmax.reduce(signal.values)
        return np.flatnonzero(varies if varies.any() else signal.column_counts > 0)

    def check_room(self, signal: Signal, n_segments: int | None) -> None:
        """Refuse a signal that has too few rows for so many segments in all."""
        length, counts = self.min_length, signal.column_counts
        if self.pooled or not signal.n_observed:
            return signal.check_room(n_segments or 1, length)
        if (fewest := int(counts[self._modelled(signal)].min())) < length:
            raise lack_of_room(fewest, 1, length)
        fewest, most = self.segment_range(signal)
        if n_segments is not None and not fewest <= n_segments <= most:
            raise ValueError(
                f"{n_segments} segments in all cannot be shared among {fewest} series "
                f"of {signal.n_rows} rows (n_samples={signal.n_rows}). Ask for "
                f"{fewest} to {most}: the number is the total over the series."
            )
        return None

    def _prepare(
        self, signal: Signal, n_segments: int | None, searches: bool = True
    ) -> tuple[ECM, Array]:
        """Return the algorithm on the modelled columns, and which those are."""
        self.check_room(signal, n_segments)
        modelled = self._modelled(signal)
        n_others = signal.n_columns - len(modelled)
        cells = signal.take(columns=modelled) if n_others else signal
        effects = build_effects(self, cells, effect_labels(self, signal), modelled)
        ecm = ECM(
            Remainders(effects, self.min_length, local_threads(self.n_jobs)),
            n_segments and int(n_segments) - n_others,
            self.first_scale,
            self.max_iter,
            self.tol,
            self.verbose,
        )
        if searches and self.calibration.settings.get("shares_drift"):
            ecm.allow_for_drift()
        return ecm, modelled

    def first_guess(
        self, signal: Signal, rule: OutlierRule
    ) -> tuple[dict[int, BoundCost], Array]:
        """Return the cost left to segment in each modelled series, and their noise."""
        adjusted = self.adjusted(signal)
        rest = without_cells(signal, rule.suspects(adjusted))
        fewest, most = self.segment_range(rest)
        ecm, modelled = self._prepare(rest if most > fewest else signal, None)
        fit, costs = ecm.first_guess()
        if not self.pooled and rest is not signal:
            costs = list(map(with_far_cells, costs, adjusted.values.T[modelled]))
        noise = np.full(signal.n_columns, np.nan)
        noise[modelled] = np.sqrt(fit.variances.noise) * ecm.cells.noise_unit
        return dict(zip(modelled.tolist(), costs, strict=False)), noise

    def path(self, signal: Signal, max_segments: int) -> FullPath:
        self.check_room(signal, max_segments)
        ecm, modelled = self._prepare(signal, None)
        cells, fit = ecm.cells, ecm.best().fit
        sizes = np.arange(self.segment_range(signal)[0], max_segments + 1)
        joint = ecm.search(fit)
        totals = (sizes - signal.n_columns + len(modelled)).tolist()
        shared = [
            [part.changepoints for part in best] for best in joint.allocate(totals)
        ]
        costs = ecm.conditional_costs(fit, shared) * cells.noise_unit * cells.noise_unit
        changepoints = []
        for cuts in shared:
            by_column = dict(zip(modelled.tolist(), cuts * len(modelled), strict=False))
            changepoints.append(
                [by_column.get(j, NO_CHANGE) for j in range(signal.n_columns)]
            )
        path = SegmentationPath(
            sizes, changepoints, costs, gaussian_log_likelihoods(cells.signal, costs)
        )
        return path, lambda i: describe(
            signal, modelled, cells, ecm.maximise(shared[i], fit.variances, 1e-3)
        )

    def complexity(self, blocks: Sequence[Signal]) -> Complexity:
        # Differences would count the random effects as noise.
        noise, excess = [], []
        for block in blocks:
            ecm = self._prepare(block, None)[0]
            fit = ecm.best().fit
            noise.append(np.sqrt(fit.variances.noise) * ecm.cells.noise_unit)
            excess.append(ecm.excess(fit))
        size = 2 if self.shape == "trend" else 1
        common = float(positive(root_mean_square(np.concatenate(noise)[:, None]))[0])
        penalty = (2 + size) * log_rows(blocks) * float(np.mean(excess))
        return Complexity(size, 1, penalty, common)

    def _cost_of(self, signal: Signal) -> BoundCost:
        """Return the cost of one series, or of the pooled rows."""
        shortest = 1 if self.shape == "mean" else 2
        return self.cost._bind(signal, max(self.min_length, shortest))

    def adjusted(self, signal: Signal) -> Signal:
        return without_shared(signal, row_groups(self, signal))

    def certain(self, cost: BoundCost, adjusted: Signal, factor: float) -> Certain:
        plain = without_shared(cost.signal, None)
        if not self.calibration.settings.get("shares_drift"):
            find = pooled_certain if self.pooled else own_certain
            return find(plain, adjusted, factor)
        # Even among three series, a step of the drift must not be fixed in one of them.
        own = without_common_course(plain, row_groups(self, cost.signal))
        certain = own_certain(plain, own, factor)
        return certain._replace(signal=replace(adjusted, fixed=certain.signal.fixed))

    def _start_from(
        self, result: Segmentation, ecm: ECM, modelled: Array
    ) -> tuple[list[Array], Variances]:
        """Return the change points and the variances of a result, as ECM takes them."""
        changepoints = result.changepoints
        cuts = [changepoints[j] for j in modelled[: 1 if self.pooled else None]]
        return cuts, _variances(result.attributes, ecm, modelled, len(changepoints))

    def solve(self, signal: Signal, start: Segmentation | None = None) -> Segmentation:
        ecm, modelled = self._prepare(signal, self.n_segments)
        if signal.fixed is not None:
            fixed = signal.fixed if self.pooled else signal.fixed[:, modelled]
            ecm.remainders.fixed = [np.flatnonzero(column) for column in fixed.T]
        if start is not None:
            ecm.warm_start = self._start_from(start, ecm, modelled)
        calibration = self.calibration
        unit, learnt = ecm.cells.noise_unit, calibration.attributes
        if calibration.penalty is not None:
            scale = (
                learnt["scale_"] if self.pooled else learnt["scale_"][modelled] / unit
            )
            ecm.penalty = calibration.penalty, np.clip(scale, 1e-9, 1e100)
        if learnt.get("noise_std_") is None:
            run = ecm.best()
        else:
            frozen = _variances(learnt, ecm, modelled, signal.n_columns)
            of_blocks = calibration.settings.get("variances_of_blocks", False)
            run = ecm.best_under(frozen, freely_first=not of_blocks)
        if not run.converged:
            warn(
                f"ECM did not converge in {len(run.log_likelihoods)} iteration(s). "
                "Raise max_iter or tol.",
                ConvergenceWarning,
            )
        cells = ecm.cells
        history = np.array(run.log_likelihoods) - cells.size * np.log(cells.unit)
        return describe(signal, modelled, cells, run.fit).with_attributes(
            log_likelihood_=float(history[-1]),
            log_likelihoods_=history,
            n_iter_=len(history),
        )

    def refit(self, signal: Signal, segmentation: Segmentation) -> Segmentation:
        ecm, modelled = self._prepare(signal, None, searches=False)
        cuts, ecm.frozen = self._start_from(segmentation, ecm, modelled)
        fit = ecm.maximise(cuts, ecm.frozen, self.tol)
        return describe(signal, modelled, ecm.cells, fit)

    def leave_whole(self, signal: Signal) -> Segmentation:
        columns = [self._cost_of(signal.column(j)) for j in range(signal.n_columns)]
        return Segmentation.side_by_side([cost.describe(NO_CHANGE) for cost in columns])

    @property
    def is_local(self) -> bool:
        return False

    def stand_ins(
        self, clean: Signal, changepoints: Any, is_chosen: bool
    ) -> list[StandIn]:
        has_own_noise = self.noise == "series"
        if self.pooled:
            cost = self._cost_of(pooled_means(clean, has_own_noise))
            return [StandIn(cost, changepoints[0])]
        costs = [self._cost_of(clean.column(j)) for j in range(clean.n_columns)]
        is_chosen |= self.n_segments is None
        return series_alone(costs, changepoints, has_own_noise, is_chosen)
