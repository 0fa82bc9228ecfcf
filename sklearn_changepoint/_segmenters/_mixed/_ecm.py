"""The ECM algorithm: segment, fit the model to convergence, and again (section 3.4)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._data.scales import noise_scale, positive
from ..._data.signal import Signal
from ..._search.joint import JointSearch, lebarbier_penalty, useful_threads
from ..._search.search import Search
from ..._search.segmentation import NO_CHANGE
from ..._search.sums import products
from ..._utils.tasks import map_threads, progress
from ..._utils.typing import Array
from ...costs._mean import Mean
from ...costs._searchable import Cost
from ...costs._trend import Trend
from .._covariates import difference_coefficients
from ._cells import Cells
from ._first_effects import first_effects
from ._likelihood import LEAST_NOISE, MixedFit, Variances, maximise


@dataclass
class Run:
    """Where the iterations from one start ended."""

    fit: MixedFit
    log_likelihoods: list[float]
    converged: bool


@dataclass
class ECM:
    """Given ``frozen`` variances, they are kept instead of estimated."""

    cells: Cells
    n_segments: int | None
    min_length: int
    penalty_scale: float
    max_iter: int
    tol: float
    n_threads: int
    verbose: Any
    frozen: Variances | None = None
    # The penalty per change, and the scale of each series, or of their pooled rows.
    # Without them, Lebarbier's criterion makes a first guess.
    price: tuple[float, Array] | None = None

    def best(self) -> Run:
        """Return the best of the local optima that the starts lead to."""
        runs: list[Run] = []
        with progress(self.verbose, None, "ECM iterations") as advance:
            for changepoints, variances in self._starts():
                runs.append(
                    self._iterate(changepoints, self.frozen or variances, advance)
                )
        if len(runs) == 1:
            return runs[0]
        excess = min(self.excess(run.fit) for run in runs)
        return max(runs, key=lambda run: self._criterion(run.fit, excess))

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
        estimated = cells.has_random_effect or cells.x.size or structure.pooled
        return bool(self.n_segments and structure.noise == "common" and not estimated)

    def _criterion(self, fit: MixedFit, excess: float) -> float:
        cells = self.cells
        if self.price is not None:
            return (
                2 * fit.log_likelihood
                - self.price[0] * self.price[1][0] ** 2 * fit.n_segments
            )
        n = cells.signal.n_observed if cells.structure.pooled else len(cells.y)
        return 2 * fit.log_likelihood - excess * self._factor * lebarbier_penalty(
            fit.n_segments, n
        )

    def maximise(
        self, changepoints: list[Array], variances: Variances, tol: float
    ) -> MixedFit:
        return maximise(
            self.cells, changepoints, variances, tol, frozen=self.frozen is not None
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
            if turn == 1 and self.tol >= 1e-2:  # a rough fit needs no last word
                return Run(fit, history, False)
            joint = self.search(fit)
            # A nearby optimum is quicker to find; the best one has the last word.
            for start in [fit.n_segments, None][bool(self.n_segments or self.price) :]:
                changepoints = self._choose(joint, start, fit)
                converged = tuple(cuts.tobytes() for cuts in changepoints) in seen
                if not converged:
                    break
            if converged:
                break
        fit = self.maximise(fit.changepoints, variances, self.tol)
        history[-1] = fit.log_likelihood
        return Run(fit, history, converged and fit.converged)

    def _choose(
        self, joint: JointSearch, start: int | None, fit: MixedFit | None = None
    ) -> list[Array]:
        if self.n_segments is not None:
            return joint.fixed(self.n_segments)
        factor = self._factor
        if fit is not None and self.price is not None:
            return joint.penalised(self.price[0]).changepoints
        if fit is not None:
            n = len(self.cells.y)  # the fitted noise is low by the means that it spent
            factor *= self.excess(fit) * n / max(n - fit.n_segments, n / 2)
        return joint.select(factor, start)

    def excess(self, fit: MixedFit) -> float:
        """Return how much more the pooled rows vary than the model says they do.

        Stations share their warm years, and each of these would pass for a change.
        """
        if not self.cells.structure.pooled:
            return 1.0
        model = self._row_model(self._pooled_rows(fit))
        # Either estimate alone can come out low, and then makes false changes.
        nearby = float(model.noise([model])[0]) ** 2
        n, spent = model.signal.n_observed, (model.n_parameters + 2) * fit.n_segments
        residual = model.describe(fit.changepoints[0]).cost / max(n - spent, n / 2)
        return max(nearby, residual, 1.0)

    def _row_model(self, means: Signal) -> Cost:
        kind = Mean if self.cells.structure.cost == "mean" else Trend
        return kind().bind(means, self.min_length)

    def search(self, fit: MixedFit) -> JointSearch:
        """Return the search on the data less the effects that segments do not hold."""
        cells, structure = self.cells, self.cells.structure
        if structure.pooled:
            scale = self.price and self.price[1]
            return self._pooled_search(self._pooled_rows(fit), structure.cost, scale)
        rest = self._without_covariates(fit) - fit.effects[cells.levels]
        return self._series_searches(
            rest, self.price[1] ** 2 if self.price else fit.variances.noise
        )

    def first_guess(self) -> tuple[MixedFit, list[Cost]]:
        """Return a rough fit, and the costs that its effects leave to segment.

        There is one cost for each series, in the units of X, or one for the pooled rows.
        """
        cells = self.cells
        fit = replace(self, max_iter=2, tol=1e-2).best().fit
        if cells.structure.pooled:
            return fit, [self._row_model(self._pooled_rows(fit))]
        rest = cells.grid(self._without_covariates(fit) - fit.effects[cells.levels])
        signal = replace(cells.signal, values=rest * cells.unit, covariates=None)
        return fit, [
            Mean().bind(signal.column(j), self.min_length)
            for j in range(signal.n_columns)
        ]

    def _pooled_rows(self, fit: MixedFit) -> Signal:
        """Return the mean of each row, weighted by its precision."""
        cells, structure = self.cells, self.cells.structure
        rest, noise = self._without_covariates(fit), fit.variances.noise
        weights = cells.by_cell(1 / noise)
        if structure.random_effect == "position":
            # Rows are independent, so their marginal weights give the exact likelihood.
            prior = fit.variances.effect[cells.level_groups]
            weights /= (1 + prior * cells.level_sums(weights))[cells.levels]
        else:
            rest = rest - fit.effects[cells.levels]
        if structure.cost == "slope":
            rest = rest - fit.coefficients[0]
        return self._row_means(rest, weights)

    def conditional_costs(self, fit: MixedFit, path: list[list[Array]]) -> Array:
        """Return the weighted RSS that the search minimises, given ``fit``'s model."""
        cells, structure, noise = self.cells, self.cells.structure, fit.variances.noise
        if structure.pooled:  # few parameters, so refit them all
            # Free effects of the rows would take up whatever the segments leave.
            plain = (
                structure.random_effect != "position" and structure.noise == "common"
            )
            ecm = replace(self, frozen=None if plain else fit.variances)
            fits = [ecm.maximise(cuts, fit.variances, self.tol) for cuts in path]
            return np.array(
                [each.rss if plain else each.distance * noise.mean() for each in fits]
            )
        grid = cells.grid(self._without_covariates(fit) - fit.effects[cells.levels])
        costs = np.zeros(len(path))
        for j, column in enumerate(grid.T):
            distinct = {len(cuts[j]): cuts[j] for cuts in path}
            found = (
                Mean()
                .bind(Signal.of(column[:, None]))
                .path_costs(list(distinct.values()))
            )
            by_size = dict(zip(distinct, found, strict=True))
            costs += (
                noise.mean()
                / noise[j]
                * np.array([by_size[len(cuts[j])] for cuts in path])
            )
        return costs

    def _without_covariates(self, fit: MixedFit) -> Array:
        y, x = self.cells.y, self.cells.x
        return y - x @ fit.coefficients[-x.shape[1] :] if x.size else y

    def _series_searches(self, values: Array, noise: Array) -> JointSearch:
        grid, axis = self.cells.grid(values), self.cells.signal.axis
        gaps = self.cells.counts < axis.n_rows

        def build(j: int) -> Search:
            signal = Signal(
                grid[:, j, None], axis, self.cells.signal.names[j, None], gaps[j]
            )
            return Mean().bind(signal, self.min_length).search(np.sqrt(noise[j, None]))

        n_threads = useful_threads(self.n_threads, axis.n_rows)
        return JointSearch(map_threads(build, range(len(noise)), n_threads), n_threads)

    def _row_means(self, values: Array, weights: Array) -> Signal:
        cells = self.cells
        total = np.bincount(cells.rows, weights, cells.signal.n_rows)
        means = np.bincount(cells.rows, weights * values, len(total)) / np.where(
            total > 0, total, np.nan
        )
        return replace(
            Signal.of(means[:, None], total[:, None]), axis=cells.signal.axis
        )

    def _pooled_search(
        self, means: Signal, cost: str, scale: Array | None = None
    ) -> JointSearch:
        scale = np.ones(1) if scale is None else scale
        if cost == "slope":
            time = self.cells.time[:, None]
            design = time / positive(np.abs(time).max())
            sums = products(means, scale, wide=True, design=design, centre=np.zeros(1))
            return JointSearch([sums.search("squares", self.min_length)])
        return JointSearch([self._row_model(means).search(scale)])

    def _first_noise(self, values: Array) -> Array:
        noise = noise_scale([Signal.of(self.cells.grid(values))], 2000) ** 2
        if self.cells.structure.noise == "common":
            noise[:] = np.average(noise, weights=self.cells.counts)
        return np.maximum(noise, LEAST_NOISE)

    def _starts(self) -> Iterator[tuple[list[Array], Variances]]:
        """Yield first segmentations, each with variances to go on from."""
        cells, structure = self.cells, self.cells.structure
        rest, none = cells.y, np.zeros(structure.n_groups)
        if cells.x.size:
            stacked = replace(Signal.of(rest[:, None]), covariates=cells.x[:, None])
            rest = rest - cells.x @ difference_coefficients(stacked)[0]
        if structure.pooled:
            noise = self._first_noise(rest)
            whole = self.maximise(
                [NO_CHANGE], self.frozen or Variances(noise, none), 1e-3
            )
            yield self._choose(self.search(whole), None, whole), whole.variances
            # A fit without changes overstates the noise, and misplaces the intercept.
            if structure.random_effect == "series":
                rest = rest - whole.effects[cells.levels]
            means = self._row_means(rest, cells.by_cell(1 / noise))
            cost = "mean" if structure.cost == "mean" else "trend"
            model = self._row_model(means)
            joint = self._pooled_search(means, cost, positive(model.noise([model])))
            yield self._choose(joint, None), whole.variances
            return
        rest = rest - first_effects(cells, rest)
        noise = self._first_noise(rest)
        if self.frozen is not None:
            noise = np.maximum(noise, self.frozen.noise)
        joint = self._series_searches(rest, noise)
        yield self._choose(joint, len(noise)), Variances(noise, none)
