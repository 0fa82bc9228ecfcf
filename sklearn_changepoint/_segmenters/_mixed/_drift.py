"""What the series of a cohort share, if that drifts.

The model takes the effects of the rows as independent. A common climate is not, and the
likelihood would rather cut it into a step in every series. So the common course of the
series is judged as any one series is. If it drifts, all of it goes to the effects but
the changes that the automatic criterion finds in it.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._calibration.automatic import Choice, calibrate
from ..._data.scales import centres, column_medians, spread_rows
from ..._data.signal import Signal
from ..._search.segmentation import NO_CHANGE, Segmentation
from ..._solvers.cleaning import segment
from ..._solvers.exact import ExactSolver
from ..._utils.typing import Array
from ...costs._mean import Mean
from ...costs._trend import Trend
from ._noise import jumps_at

FEWEST_SERIES = 3  # among fewer, no majority tells what is common
MOST_SERIES = 40  # whose medians show that well enough
FEWEST_ROWS = 30
LONE_WEIGHT = 0.01
WANDERS = 0.3  # an autocorrelation about its steps, from which those may be its turns


def common_course(values: Array) -> Array:
    """Return the row effects of Tukey's median polish; NaN in a row with no value."""
    values = values[:, spread_rows(values.shape[1], MOST_SERIES)]
    levels = centres(values)
    for _ in range(3 if np.isnan(values).any() else 1):  # spans may differ
        course = column_medians((values - levels).T)
        levels = centres(values - course[:, None])
    course = column_medians((values - levels).T)
    return np.where(np.isnan(values).all(axis=1), np.nan, course)


def _judged(course: Array, signal: Signal) -> tuple[Signal, Choice]:
    alone = replace(Signal.of(course[:, None]), axis=signal.axis)
    return alone, calibrate([Mean()._bind(alone)], competitors="drift")


def _solved(alone: Signal, choice: Choice) -> Segmentation:
    return segment(
        ExactSolver(calibration=choice.calibration, cost=choice.cost.cost), alone
    )


def _is_sloping(alone: Signal, choice: Choice) -> bool:
    """Tell whether lines were among the best candidates, or one beats its steps."""
    if any(each.path.cost.tags.uses_positions for each in choice.ranked):
        return True
    steps = _solved(alone, choice)
    if not len(steps.changepoints):
        return False
    of_steps = Mean()._bind(alone).describe(steps.changepoints).cost
    return Trend()._bind(alone).describe(NO_CHANGE).cost < of_steps


def _members(groups: Array) -> list[Array]:
    large = np.flatnonzero(np.bincount(groups) >= FEWEST_SERIES)
    return [np.flatnonzero(groups == group) for group in large]


def without_common_course(signal: Signal, groups: Any) -> Signal:
    """Subtract from each series the common course of its group."""
    values = signal.values.copy()
    for members in _members(groups):
        values[:, members] -= np.nan_to_num(common_course(values[:, members]))[:, None]
    return signal.with_values(values)


def shares_drift(signal: Signal, groups: Array | None) -> bool:
    """Tell whether the series of some group have a common course that drifts."""
    if groups is None or signal.n_observed < FEWEST_ROWS:
        return False
    for members in _members(groups):
        course = common_course(
            signal.values[:, members[spread_rows(len(members), MOST_SERIES)]]
        )
        if np.count_nonzero(~np.isnan(course)) >= FEWEST_ROWS:
            alone, choice = _judged(course, signal)
            has_memory = choice.calibration.noise.memory[0] != "independent"
            if has_memory or _is_sloping(alone, choice):
                return True
    return False


def _steps(course: Array, signal: Signal) -> Array:
    """Return the part of a course that is changes, as a level for each row."""
    if np.count_nonzero(~np.isnan(course)) < FEWEST_ROWS:
        return np.zeros(len(course))
    alone, choice = _judged(course, signal)
    result, is_sloping = _solved(alone, choice), _is_sloping(alone, choice)
    if not is_sloping and choice.calibration.noise.autocorrelation[0] < WANDERS:
        return result.table["mean"][result.labels]
    # On a drift, only a sudden jump is a change.
    jumps = np.zeros(len(course))
    jumps[result.fixed] = np.nan_to_num(jumps_at(alone, result.fixed, 0 * result.fixed))
    return jumps.cumsum()


class SharedDrift:
    """The common course of a signal's series less its changes, by series and row."""

    def __init__(self, signal: Signal, groups: Array) -> None:
        self.members = _members(groups)
        self.first_effects = np.zeros((groups.max() + 1, signal.n_rows))
        self.steps = self.first_effects.copy()
        self.groups, self.is_seen = groups, ~np.isnan(signal.values)
        for members in self.members:
            course, group = common_course(signal.values[:, members]), groups[members[0]]
            self.steps[group] = _steps(course, signal)
            self.first_effects[group] = np.nan_to_num(course - self.steps[group])

    def _by_series(self, table: Array) -> Array:
        return table if len(table) == 1 else table[self.groups]

    def start(self) -> Array:
        """Return a first estimate of the effects."""
        return self._by_series(self.first_effects)

    def discounting_lone_cells(self, signals: list[Signal]) -> list[Signal]:
        """Give next to no weight to the cells that are alone in their group's row.

        The effects take up whatever such cells do, so they agree with any level, and
        would keep a false change alive where the other series begin.
        """
        signals = list(signals)
        for members in self.members:
            is_seen = self.is_seen[:, members]
            is_lone = is_seen & (is_seen.sum(axis=1, keepdims=True) == 1)
            for k in np.flatnonzero(is_lone.any(axis=0)).tolist():
                signal = signals[members[k]]
                weights = np.where(is_lone[:, k, None], LONE_WEIGHT, 1.0)
                signals[members[k]] = replace(
                    signal, weights=weights * signal.cell_weights
                )
        return signals

    def in_levels(self, levels: Array) -> Array:
        """Return the drift that has got into the series' levels (row, series)."""
        table = np.zeros(self.steps.shape)
        for members in self.members:
            group, is_seen = self.groups[members[0]], self.is_seen[:, members]
            own = levels[:, members] - self.steps[group, :, None]
            # Where too few series are observed to outvote a drift, whatever their
            # levels do together since the nearest row that has more is taken for it.
            is_thin = is_seen.sum(axis=1) < FEWEST_SERIES
            if is_thin.any() and not is_thin.all():
                full, thin = np.flatnonzero(~is_thin), np.flatnonzero(is_thin)
                nearest = full[np.maximum(full.searchsorted(thin) - 1, 0)]
                moves = np.where(is_seen[thin], own[thin] - own[nearest], np.nan)
                table[group, thin] = column_medians(moves.T)
                own[thin] = own[nearest]
            table[group] += common_course(own)
        return self._by_series(table)
