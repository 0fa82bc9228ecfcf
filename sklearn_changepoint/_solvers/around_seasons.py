"""Fit segments and seasonal components in turn, until neither moves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._calibration.seasons import (
    Season,
    as_additive,
    improve_components,
    relative_columns,
    remove_seasons,
)
from .._data.scales import column_medians, positive, root_mean_square
from .._data.signal import Signal
from .._search.components import SeasonalEffects
from .._search.fitted_values import FittedValues
from .._search.segmentation import Segmentation
from .._utils.typing import Array
from .solver import Solver

MOST_ROUNDS = 30  # of fitting segments and seasons in turn; a handful is typical


def _record(
    season: Season, component: Array, is_relative: Array, series: Array
) -> SeasonalEffects:
    """Return a component (phase, column) for segments that belong to ``series``."""
    by_column = np.fromiter(np.array(component.T), object, component.shape[1])
    grid = season.length, season.step, season.size, season.follows_clock
    shared = [np.full(len(series), each, float) for each in grid]
    return SeasonalEffects(*[by_column[series], *shared, is_relative[series]])


def _recurring(effects: Any, signal: Signal, seasons: Sequence[Season]) -> Array:
    """Return the seasonal part of some effects, which the signal's gaps do not hide."""
    values = np.array(np.broadcast_to(effects, signal.values.shape))
    whole = replace(Signal.of(values), axis=signal.axis)
    zeros = [np.zeros((season.size, signal.n_columns)) for season in seasons]
    components = improve_components(seasons, zeros, whole)
    return values - remove_seasons(whole, as_additive(seasons), components).values


@dataclass(frozen=True)
class SeasonalSolver:
    """A solver with the seasons of its calibration, and first estimates of them."""

    solver: Solver
    components: Sequence[Array]

    def solve(self, signal: Signal, start: Segmentation | None = None) -> Segmentation:
        """Do what the solver's ``solve`` does, with the best components beside it."""
        return self._alternate(signal, self.solver.solve, start)

    def refit(self, signal: Signal, segmentation: Segmentation) -> Segmentation:
        """Do the same for its ``refit``."""
        return self._alternate(signal, self.solver.refit, segmentation)

    def _alternate(
        self,
        signal: Signal,
        step: Callable[..., Segmentation],
        result: Segmentation | None,
    ) -> Segmentation:
        seasons, components = self.solver.calibration.seasons, self.components
        if not seasons:
            return step(signal, result)
        is_relative = relative_columns(signal) & seasons[0].is_relative
        for _ in range(MOST_ROUNDS):
            rest, used = remove_seasons(signal, seasons, components), components
            result = step(rest, result)
            fitted = FittedValues(result, signal.covariates)["mean"]
            residuals = rest.values - fitted
            if np.any(random_part := result.random_part(signal)):
                # Only what recurs in the random effects belongs to the seasons.
                residuals += _recurring(random_part, signal, seasons) - random_part
            if is_relative.any():
                # A share of a level near 0 says little of the season, so it is shrunk.
                levels = np.maximum(fitted, rest.values / 2)
                least = positive(column_medians(levels) / 5)
                shares = residuals * levels / np.maximum(levels, least) ** 2
                residuals = np.where(is_relative, shares, residuals)
            errors = signal.with_values(residuals)
            components = improve_components(seasons, used, errors, is_relative)
            # A smaller step changes the cost only in its eighth digit.
            limit = 1e-4 * root_mean_square(residuals)
            moves = np.any(
                [
                    np.abs(new - old).max(axis=0)
                    > limit + 1e-12 * np.abs(old).max(axis=0)
                    for new, old in zip(components, used, strict=True)
                ],
                axis=0,
            )
            if not moves.any():
                break
            if self.solver.is_separate:  # so each series stops when it alone would
                pairs = zip(components, used, strict=True)
                components = [np.where(moves, new, old) for new, old in pairs]
        assert result is not None
        strengths = [-np.sum(root_mean_square(each) / positive(limit)) for each in used]
        order, series = np.argsort(strengths, kind="stable"), result.table["series"]
        return replace(
            result,
            seasons=tuple(
                _record(seasons[k], used[k], is_relative, series) for k in order
            ),
            periods=tuple(seasons[k].period(signal.axis) for k in order),
        )
