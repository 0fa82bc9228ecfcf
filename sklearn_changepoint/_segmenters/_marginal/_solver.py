"""The greatest marginal likelihood under a calibrated prior, and the posterior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._data.signal import Signal
from ..._search.fixed_size import best_of_size
from ..._search.path import FullPath
from ..._search.posterior import bounded_probabilities, free_probabilities
from ..._search.search import Search
from ..._search.segmentation import NO_CHANGE, Segmentation
from ..._solvers.solver import Solver
from ..._utils.typing import Array
from ...costs._bound import BoundCost
from ...costs._marginal import PRIOR_ODDS, Marginal, marginal_cost, marginal_model
from ...costs._penalties import Complexity, log_rows
from ._priors import estimate_prior


@dataclass(frozen=True, kw_only=True)
class MarginalSolver(Solver):
    """Its ``cost`` is that of the same changes without a prior."""

    prior: Any  # it is a name only if no block was long enough to estimate it from
    max_segments: int | None = None
    n_jobs: int | None = None
    verbose: Any = False

    def _model(self, signal: Signal) -> Marginal:
        return marginal_cost(self.prior, signal, self.min_length)

    def search(self, model: BoundCost) -> Search:
        """Return the search of a model, with its signal's fixed changes."""
        model.signal.check_room(1, model.min_segment_length)
        search = model.search()
        search.verbose = self.verbose
        return search.keeping(model.signal.fixed_rows)

    def solve(self, signal: Signal, start: Segmentation | None = None) -> Segmentation:
        model = self._model(signal)
        return _describe(model, self._best_changes(model))

    def refit(self, signal: Signal, segmentation: Segmentation) -> Segmentation:
        return _describe(self._model(signal), segmentation.changepoints)

    def _best_changes(self, model: Marginal) -> Array:
        search, penalty = self.search(model), self.calibration.penalty
        if self.n_segments is not None:
            guess = PRIOR_ODDS * np.log(search.n_rows)
            return best_of_size(search, int(self.n_segments), guess, self.n_jobs)
        if not model.used.any():
            return NO_CHANGE
        best = search.penalised(penalty)
        if self.max_segments is not None and best.n_segments > self.max_segments:
            path = search.path(int(self.max_segments), self.n_jobs)
            best = min(path, key=lambda x: x.cost + penalty * x.n_segments)
        return best.changepoints

    def leave_whole(self, signal: Signal) -> Segmentation:
        no_variances = [np.empty((0, signal.n_columns))]
        prior = estimate_prior(self.prior, [signal], 0.0, None, lambda *_: no_variances)
        return marginal_cost(prior, signal, self.min_length).describe(NO_CHANGE)

    def path(self, signal: Signal, max_segments: int) -> FullPath:
        model = self._model(signal)
        optima = self.search(model).path(max_segments, self.n_jobs)
        return model.path([optimum.changepoints for optimum in optima])

    def complexity(self, blocks: Sequence[Signal]) -> Complexity:
        # The parameters are integrated out, so a change pays only for its place.
        size = marginal_model(self.prior).n_parameters * blocks[0].n_columns
        return Complexity(size, 0, 2 * PRIOR_ODDS * log_rows(blocks))

    @property
    def score_kind(self) -> str:
        return marginal_model(self.prior).scored_by._score_kind

    @property
    def is_local(self) -> bool:
        return super().is_local and self.max_segments is None

    def probabilities(self, signal: Signal) -> Array:
        """Return each row's posterior probability of starting a segment."""
        model, penalty = self._model(signal), self.calibration.penalty
        forward, backward = self.search(model), self.search(model.backwards())
        signal.check_room(self.n_segments or 1, forward.min_length)
        limit = self.n_segments or self.max_segments or forward.n_rows
        probabilities = np.zeros(signal.n_rows)
        if self.n_segments or (model.used.any() and limit < forward.n_rows):
            exactly = self.n_segments is not None
            inner = bounded_probabilities(
                forward, backward, 0.0 if exactly else penalty, int(limit), exactly
            )
        elif model.used.any():
            inner = free_probabilities(forward, backward, penalty)
        else:
            return probabilities
        np.add.at(probabilities, signal.first_rows(np.arange(1, forward.n_rows)), inner)
        return np.minimum(probabilities, 1.0)


def _describe(model: Marginal, changepoints: Array) -> Segmentation:
    result = model.describe(changepoints)
    return result.with_attributes(log_marginal_likelihood_=-result.cost)
