"""The ECM algorithm: segment, fit the model to convergence, and again (section 3.4)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._data.scales import noise_scale, positive
from ..._data.signal import Signal, bounds_of
from ..._search.joint import JointSearch, lebarbier_penalty
from ..._search.segmentation import NO_CHANGE
from ..._solvers.covariates import difference_coefficients
from ..._utils.progress import progress
from ..._utils.typing import Array
from ...costs._bound import BoundCost
from ._cells import Cells
from ._drift import SharedDrift
from ._first_effects import common_shift, first_effects
from ._likelihood import LEAST_NOISE, MixedFit, maximise
from ._random_effects import Effects, Variances
from ._remainders import Remainders

MAY_MOVE = 0.03  # series that may still move, per segment, under an automatic penalty
FIRST_TOLERANCE = 1e-2  # the tolerance of a first guess
MANY_SERIES = 30  # whose first segments already show their effects well


@dataclass
class Run:
    """Where the iterations from one start ended."""

    fit: MixedFit
    log_likelihoods: list[float]
    converged: bool


@dataclass
class ECM:
    """Given ``frozen`` variances, they are kept instead of estimated."""

    remainders: Remainders
    n_segments: int | None
    penalty_scale: float
    max_iter: int
    tol: float
    verbose: Any
    frozen: Variances | None = None
    # The penalty per change, and the scale of each series, or of their pooled rows.
    # Without them, Lebarbier's criterion makes a first guess.
    penalty: tuple[float, Array] | None = None
    # Change points and variances that fit nearly the same data, as the only start.
    warm_start: tuple[list[Array], Variances] | None = None

    # If the effects of the rows drift, what keeps that drift out of the segments.
    drift: SharedDrift | None = None

    @property
    def cells(self) -> Cells:
        return self.remainders.cells

    @property
    def effects(self) -> Effects:
        return self.remainders.effects

    def best(self) -> Run:
        """Return the best of the local optima that the starts lead to."""
        runs: list[Run] = []
        with progress(self.verbose, None, "ECM iterations") as advance:
            for changepoints, variances in self._starts():
                runs.append(
                    self._iterate(changepoints, self.frozen or variances, advance)
                )
            if start := self._without_common_shift(runs[0].fit):
                runs.append(self._iterate(start, runs[0].fit.variances, advance))
        if len(runs) == 1:
            return runs[0]
        excess = min(self.excess(run.fit) for run in runs)
        return max(runs, key=lambda run: self._criterion(run.fit, excess))

    def _without_common_shift(self, fit: MixedFit) -> list[Array] | None:
        """Segment again, with a shift that nearly all series make given to the effects.

        A shared climate that drifts is cut into a step in every series, and no series
        can drop its step alone.
        """
        structure, rest = self.cells.structure, self.remainders
        if (
            self.n_segments
            or structure.pooled
            or structure.cost != "mean"
            or self.drift
        ):
            return None
        if (shift := common_shift(self.effects, fit)) is None:
            return None
        grid = rest.grid(fit)
        grid -= shift
        scales = self.penalty[1] if self.penalty else np.sqrt(fit.variances.noise)
        return self._choose(
            rest.search(rest.columns(grid), scales), fit.n_segments, fit
        )

    def best_under(self, variances: Variances, freely_first: bool) -> Run:
        """Return the best run under given variances.

        Data whose own variances are these, to 1%, can keep the run that estimates
        them. That is the fit's own way, and another may end at another optimum.
        """
        if (
            freely_first
            and variances.change_from((run := self.best()).fit.variances) < 0.01
        ):
            return run
        return replace(self, frozen=variances).best()

    @property
    def _factor(self) -> float:
        # A line's extra parameter makes the BIC's 3 log n into 4.
        return self.penalty_scale * (1.3 if self.cells.structure.cost == "trend" else 1)

    @property
    def _needs_one_step(self) -> bool:
        """Tell whether nothing that is estimated could change the segmentation."""
        cells, structure = self.cells, self.cells.structure
        estimated = self.effects.is_active or cells.x.size or structure.pooled
        estimated = estimated or structure.cost == "slope"
        return bool(self.n_segments and structure.noise == "common" and not estimated)

    def _criterion(self, fit: MixedFit, excess: float) -> float:
        cells = self.cells
        if self.penalty is not None:
            noise = 1.0 if cells.structure.pooled else fit.variances.noise
            penalty = self.penalty[0] * np.mean(self.penalty[1] ** 2 / noise)
            return 2 * fit.log_likelihood - penalty * fit.n_segments
        n = cells.signal.n_observed if cells.structure.pooled else cells.size
        return 2 * fit.log_likelihood - excess * self._factor * lebarbier_penalty(
            fit.n_segments, n
        )

    def maximise(
        self, changepoints: list[Array], variances: Variances, tol: float
    ) -> MixedFit:
        return maximise(
            self.effects, changepoints, variances, tol, frozen=self.frozen is not None
        )

    def _iterate(
        self, changepoints: list[Array], variances: Variances, advance: Any
    ) -> Run:
        if self._needs_one_step:
            fit = self.maximise(changepoints, variances, self.tol)
            return Run(fit, [fit.log_likelihood], fit.converged)
        history, seen, converged = [], set(), False
        for turn in range(self.max_iter, 0, -1):
            seen.add(tuple(cuts.tobytes() for cuts in changepoints))
            fit = self.maximise(changepoints, variances, max(self.tol, 1e-3))
            history.append(fit.log_likelihood)
            advance()
            variances = fit.variances
            if (
                turn == 1 and self.tol >= FIRST_TOLERANCE
            ):  # a first fit needs no last word
                return Run(fit, history, False)
            joint = self.search(fit)
            # A nearby optimum is quicker to find; the best one has the last word.
            starts: list[int | None] = [None]
            if not self.n_segments and not self.penalty:
                starts = [fit.n_segments, None]
            for start in starts:
                changepoints = self._choose(joint, start, fit)
                converged = tuple(cuts.tobytes() for cuts in changepoints) in seen
                if not converged:
                    break
            if converged or (
                converged := self._has_nearly_converged(changepoints, fit)
            ):
                break
        is_new = (
            converged and tuple(cuts.tobytes() for cuts in changepoints) not in seen
        )
        fit = self.maximise(
            changepoints if is_new else fit.changepoints, variances, self.tol
        )
        history[len(history) - (not is_new) :] = [fit.log_likelihood]
        return Run(fit, history, converged and fit.converged)

    def _has_nearly_converged(self, changepoints: list[Array], fit: MixedFit) -> bool:
        """Tell whether so few series moved that more rounds would only creep."""
        pairs = zip(changepoints, fit.changepoints, strict=True)
        n_moved = sum(not np.array_equal(*pair) for pair in pairs)
        return self.penalty is not None and n_moved <= MAY_MOVE * fit.n_segments

    def _choose(
        self, joint: JointSearch, start: int | None, fit: MixedFit | None = None
    ) -> list[Array]:
        if self.n_segments is not None:
            return joint.fixed(self.n_segments)
        factor = self._factor
        if fit is not None and self.penalty is not None:
            return joint.penalised(self.penalty[0]).changepoints
        if fit is not None:
            n = self.cells.size  # the fitted noise is low by the means that it spent
            factor *= self.excess(fit) * n / max(n - fit.n_segments, n / 2)
        return joint.select(factor, start)

    def excess(self, fit: MixedFit) -> float:
        """Return how much more the pooled rows vary than the model says they do.

        Stations share their warm years, and each of these would pass for a change.
        """
        if not self.cells.structure.pooled:
            return 1.0
        model = self.remainders.model(self.remainders.pooled(fit))
        # Either estimate alone can come out low, and then makes false changes.
        nearby = float(model.noise([model])[0]) ** 2
        n = model.signal.n_observed
        spent = (model.n_parameters + 2) * fit.n_segments
        residual = model.describe(fit.changepoints[0]).cost / max(n - spent, n / 2)
        return max(nearby, residual, 1.0)

    def _grid(self, fit: MixedFit) -> Array:
        """Return the data less the effects, and less any drift in the fit's levels."""
        grid, n = self.remainders.grid(fit), self.cells.signal.n_rows
        if self.drift is None:
            return grid
        lengths = [np.diff(bounds_of(cuts, n)) for cuts in fit.changepoints]
        levels: Array = fit.coefficients[: fit.n_segments].repeat(
            np.concatenate(lengths)
        )
        levels = levels.reshape(grid.shape)
        # A cell pulls its row's effect toward itself, which would keep a false change
        # alive. Its error against the other series alone is larger by this factor.
        leverage = np.median(fit.covariance.diagonal) / np.median(fit.variances.noise)
        grid = levels + (grid - levels) / (1 - min(leverage, 0.5))
        return grid - self.drift.in_levels(levels.T)

    def _remainders(self, fit: MixedFit) -> list[Signal]:
        if self.cells.structure.pooled:
            return self.remainders.signals(fit)
        signals = self.remainders.columns(self._grid(fit))
        return self.drift.discounting_lone_cells(signals) if self.drift else signals

    def search(self, fit: MixedFit) -> JointSearch:
        """Return the search on the data less the effects that segments do not hold."""
        pooled = self.cells.structure.pooled
        scales = np.ones(1) if pooled else np.sqrt(fit.variances.noise)
        signals = self._remainders(fit)
        return self.remainders.search(
            signals, self.penalty[1] if self.penalty else scales
        )

    def first_guess(self) -> tuple[MixedFit, list[BoundCost]]:
        """Return a first fit, and the costs that its effects leave to segment.

        Each series has one, in the units of X, or else the pooled rows do.
        """
        cells, rest = self.cells, self.remainders
        rounds = (
            1
            if len(cells.y) >= MANY_SERIES and self.effects.row_groups is not None
            else 2
        )
        fit = replace(self, max_iter=rounds, tol=FIRST_TOLERANCE).best().fit
        if cells.structure.pooled:
            return fit, [rest.model(rest.pooled(fit))]
        grid, weights = self._grid(fit), cells.signal.weights
        grid *= cells.unit
        return fit, [
            rest.model(replace(s, weights=weights)) for s in rest.columns(grid)
        ]

    def conditional_costs(self, fit: MixedFit, path: list[list[Array]]) -> Array:
        """Return the weighted RSS that the search minimises, given ``fit``'s model."""
        structure, noise = self.cells.structure, fit.variances.noise
        if structure.pooled:  # few parameters, so refit them all
            # Free effects of the rows would take up whatever the segments leave.
            plain = self.effects.row_groups is None and not self.effects.is_smooth
            plain &= structure.noise == "common"
            ecm = replace(self, frozen=None if plain else fit.variances)
            fits = [ecm.maximise(cuts, fit.variances, self.tol) for cuts in path]
            return np.array(
                [each.rss if plain else each.distance * noise.mean() for each in fits]
            )
        costs = np.zeros(len(path))
        for j, signal in enumerate(self.remainders.signals(fit)):
            distinct = {len(cuts[j]): cuts[j] for cuts in path}
            squares = self.remainders.costs(signal, list(distinct.values()))
            by_size = dict(
                zip(distinct, squares * noise.mean() / noise[j], strict=True)
            )
            costs += [by_size[len(cuts[j])] for cuts in path]
        return costs

    def _first_noise(self, grid: Array) -> Array:
        noise = noise_scale([self.cells.as_signal(grid)], 2000) ** 2
        grid[self.cells.gaps] = 0
        if self.cells.structure.noise == "common":
            noise[:] = np.average(noise, weights=self.cells.counts)
        return np.maximum(noise, LEAST_NOISE)

    def allow_for_drift(self) -> None:
        """Keep out of the segments the drift that the series of each group share."""
        if self.effects.row_groups is not None and self.effects.is_active:
            signal = self.cells.as_signal(self._without_covariates())
            self.drift = SharedDrift(signal, self.effects.row_groups)

    def _without_covariates(self) -> Array:
        """Return a new grid, less a first estimate of their effect."""
        cells, rest = self.cells, self.cells.y.copy()
        if cells.x.size:
            seen = ~np.isnan(cells.signal.values.T)
            x = np.broadcast_to(cells.x, (len(cells.x), *rest.shape))[:, seen].T
            stacked = replace(Signal.of(rest[seen][:, None]), covariates=x[:, None])
            rest -= np.tensordot(difference_coefficients(stacked)[0], cells.x, 1)
        return rest

    def _start_from_no_change(self, noise: Array) -> tuple[list[Array], MixedFit]:
        structure = self.cells.structure
        variances = self.frozen or Variances(noise, np.zeros(structure.n_groups))
        none = [NO_CHANGE] * (1 if structure.pooled else len(noise))
        whole = self.maximise(none, variances, 1e-3)
        return self._choose(self.search(whole), None, whole), whole

    def _start_from_noise(self) -> tuple[list[Array], Variances]:
        grid = self._without_covariates()
        grid -= self.drift.start() if self.drift else first_effects(self.effects, grid)
        noise = self._first_noise(grid)
        if self.frozen is not None:
            noise = np.maximum(noise, self.frozen.noise)
        signals = self.remainders.columns(grid)
        joint = self.remainders.search(signals, np.sqrt(noise), free_lines=True)
        none = np.zeros(self.cells.structure.n_groups)
        return self._choose(joint, len(noise)), Variances(noise, none)

    def _starts(self) -> Iterator[tuple[list[Array], Variances]]:
        """Yield first segmentations, each with variances to go on from."""
        rest, effects = self.remainders, self.effects
        if self.warm_start is not None:
            yield self.warm_start
            return
        if not self.cells.structure.pooled:
            yield (first := self._start_from_noise())
            if effects.is_smooth or self.cells.structure.cost == "slope":
                # The first start has cut any shared wave into steps.
                changepoints, whole = self._start_from_no_change(first[1].noise)
                yield changepoints, whole.variances
            return
        noise = self._first_noise(grid := self._without_covariates())
        changepoints, whole = self._start_from_no_change(noise)
        yield changepoints, whole.variances
        # A fit without changes overstates the noise, and misplaces the intercept.
        if not effects.is_by_row:
            grid -= effects.spread(whole.effects)
        means = rest.row_means(grid, self.cells.weigh(1.0, 1 / noise))
        model = rest.model(means)
        joint = rest.search([means], positive(model.noise([model])), free_lines=True)
        yield self._choose(joint, None), whole.variances
