"""Turn simulated cases into examples: each candidate's statistics, and its reward."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sklearn_changepoint._calibration.automatic import competing_paths
from sklearn_changepoint._calibration.held import without_repeats
from sklearn_changepoint._calibration.paths import Path, Summary
from sklearn_changepoint._data.reading import read_signal
from sklearn_changepoint._kernels.moments.compiled import (
    STATISTICS,
    candidate_statistics,
)
from sklearn_changepoint._utils.runs import Runs
from sklearn_changepoint.costs._names import as_cost

from ..simulator import draw
from ..simulator.case import Array, Case, accuracy

# The reward is the accuracy, with small amounts that decide among equal answers.
PER_LOG_EXCESS = 0.06  # of changes beyond the truth, so that dozens are worse than one
PER_TRIMMING = 0.008
PER_WRONG_SEASON = 0.06
FOR_NO_ERROR = 0.03  # as one false change among many would cost next to nothing
FOR_RIGHT_COST, FOR_THE_MEAN = 0.1, 0.02


class Examples(NamedTuple):
    """The candidates of many series, end to end."""

    names: Array  # of the statistics
    statistics: Array  # by candidate and statistic
    rewards: Array
    sizes: Array  # the number of each series' candidates
    weights: Array  # of each series

    @classmethod
    def join(cls, parts: Sequence["Examples"]) -> "Examples":
        _, *fields = zip(*parts, strict=True)
        return cls(parts[0].names, *map(np.concatenate, fields))

    def take(self, series: Array) -> "Examples":
        """Return the candidates of some of the series."""
        runs, ends = Runs.of(self.sizes[series]), self.sizes.cumsum()[series]
        rows = runs.spread(ends - runs.sizes - runs.starts) + np.arange(
            runs.sizes.sum()
        )
        statistics, rewards = self.statistics[rows], self.rewards[rows]
        return Examples(
            self.names, statistics, rewards, runs.sizes, self.weights[series]
        )


def _paths(case: Case) -> list[Path]:
    signal = read_signal(case.values, **case.inputs)
    bounds = itertools.pairwise([0, *case.block_starts, signal.n_rows])
    blocks = [signal.take(slice(start, stop)) for start, stop in bounds]
    competitors = {"auto": "all", "default": "drift"}.get(case.cost, "none")
    cost = as_cost(case.cost if competitors == "none" else "mean")
    min_length = case.min_length or cost._bind_all(blocks)[0].automatic_length()
    costs = list(map(without_repeats, cost._bind_all(blocks, min_length)))
    return list(
        competing_paths(costs, None, competitors, case.min_length, doubts_seasons=True)
    )


def _rewards(case: Case, path: Path) -> list[float]:
    view, name = path.view, path.view.costs[0].tags.name
    bonus = -PER_TRIMMING * view.trimming
    bonus -= PER_WRONG_SEASON * abs(len(view.seasons) - case.n_seasons)
    if case.cost == "auto":
        bonus += FOR_RIGHT_COST * (name == case.right_cost) + FOR_THE_MEAN * (
            name == "mean"
        )
    elif case.cost == "default" and name == "trend":
        bonus += FOR_RIGHT_COST if case.right_cost == name else -FOR_THE_MEAN
    n_true = max(map(len, case.opinions or [case.truth]))
    rewards = []
    for k in range(len(path.residuals)):
        found = path.search.in_all_rows(path.candidates.changes(k))
        excess = max(np.log((len(found) + 1) / (n_true + 1)), 0)
        reward = accuracy(case, found)
        if reward == 1 and case.opinions is None:
            reward += FOR_NO_ERROR
        rewards.append(reward + bonus - PER_LOG_EXCESS * excess)
    return rewards


def example_of(case: Case) -> Examples:
    """Describe and reward every candidate that a fit of the case would score."""
    paths = _paths(case)
    summary = Summary.join([path.summary for path in paths])
    sizes = np.array([len(summary.costs)])
    table = candidate_statistics(summary, sizes, case.cost == "auto")[0]
    rewards = np.concatenate([_rewards(case, path) for path in paths])
    return Examples(
        np.array(STATISTICS),
        np.nan_to_num(table, nan=-1e4).clip(-1e4, 1e4).astype(np.float16),
        rewards.astype(np.float32),
        sizes,
        np.array([case.weight], np.float32),
    )


def examples_of(scenario: str, seed: int, indices: Iterable[int]) -> Examples:
    """Return those of some cases of one scenario."""
    return Examples.join([example_of(draw(scenario, seed, k)) for k in indices])


def probe() -> dict[str, float]:
    """Return each statistic's mean on a fixed table, to show if it is redefined."""
    rows = np.arange(240)
    noise = np.sin(np.outer(rows**2, [1.0, 2.0]))  # the same on every machine
    values = (
        noise + 3 * (rows[:, None] >= [80, 170]) + 2 * np.sin(rows[:, None] * np.pi / 3)
    )
    values[[30, 130, 200], 0] += 25
    example = example_of(Case(values, np.array([80, 170]), 2, "auto"))
    means = example.statistics.astype(np.float64).mean(axis=0)
    return dict(zip(example.names.tolist(), means.tolist(), strict=True))
