"""The automatic penalty, for every estimator: score the candidates, keep the best.

This is the second step of a default fit. It sees only costs that are bound to data.
"""

import operator
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._data.scales import spread_rows
from .._data.signal import Signal
from .._search.pieces import Cuts
from .._search.segmentation import Segmentation
from .._utils.progress import with_bar
from .._utils.runs import Runs
from .._utils.tasks import run_here
from .._utils.typing import Array, Mapper
from ..costs._bound import BoundCost, Settings
from ..costs._mean import Mean
from .columns import Columns
from .competitors import competing_views
from .frozen import Calibration
from .held import without_repeats
from .independent import bic_calibration
from .local_noise import FEW_ROWS
from .model_kinds import MODEL_KINDS
from .paths import Context, Path, Summary, column_of, find_path
from .scorer import rate
from .season_search import MOST_SEASONS, MOST_SERIES, find_seasons, has_season
from .seasons import Season, in_best_form
from .selection import N_SHOWN, Selection, best_of, noise_of, reproduce
from .views import View, certain_views, seasonal_views
from .weighing import weighings

Seasons = tuple[Season, ...] | None  # None if they are to be searched for
NO_VARIANCE = 1.001e-4  # of the local noise's; the least that residuals are given
MANY_COLUMNS = 4 * MOST_SERIES
FOR_EXACT = 100.0  # added to a score, which is more than the network's ever differ by


class Choice(NamedTuple):
    """What the criterion chose."""

    calibration: Calibration
    cost: BoundCost  # the one that won, on the first block
    cost_settings: Settings  # with which it is to be solved
    ranked: Sequence[Selection] = ()  # the best candidates, the best first
    # Each block's cost and optimum, if nothing was taken out of the data to find them.
    optima: Sequence[tuple[BoundCost, Array]] = ()

    def with_cost(self) -> Calibration:
        """Return the calibration, with the cost that won and its least length."""
        calibration = self.calibration._showing(
            cost_name_=self.cost.tags.name, cost_params_=self.cost_settings
        )
        if not self.ranked:
            return calibration
        return replace(
            calibration, settings={"min_length": self.cost.min_segment_length}
        )

    def segmentations(self, run: Mapper = run_here) -> list[Segmentation] | None:
        """Describe those optima; None if the blocks have to be segmented."""
        return run(_describe, self.optima) if self.optima else None


def calibrate(
    costs: Sequence[BoundCost],
    seasons: Seasons = (),
    competitors: str = "none",
    min_length: int | None = None,
    verbose: Any = False,
) -> Choice:
    """Score the candidates, and return the scale and penalty that give the best one.

    ``costs`` has one entry for each block, and ``verbose`` shows a progress bar. The
    other arguments are those of ``competing_paths``.
    """
    has_rows = any(c.searched.n_observed >= c.min_segment_length for c in costs)
    if costs[0].tags.model_kind not in MODEL_KINDS or not has_rows:
        # BIC serves for a user's own cost, and for too few rows to search.
        calibration = replace(bic_calibration(costs), density=0.0)
        return Choice(calibration, costs[0], costs[0].settings)

    readings = [without_repeats(cost) for cost in costs]
    paths: Iterable[Path] = competing_paths(readings, seasons, competitors, min_length)
    if verbose:
        paths = with_bar(paths, "Penalty paths")
    ranked = rank(list(paths), chooses_cost=competitors in ("all", "lines"))
    choice = choice_of(ranked)
    return (
        choice
        if all(map(operator.is_, readings, costs))
        else choice._replace(optima=())
    )


def choice_of(ranked: Sequence[Selection]) -> Choice:
    """Express the best candidate as a scale and a penalty, which other data can use."""
    best = ranked[0]
    view, cost, context = best.path.view, best.path.cost, best.path.context
    noise = noise_of(best) if cost.tags.has_residuals else None
    noise_std, penalty, optima = reproduce(best, noise)
    scale, unit = cost.tags.scale_for(noise_std)
    rule, settings = view.rule, cost.settings
    if noise is not None:
        noise = noise._folded(len(scale))
        settings = cost.settings_for(noise.autocorrelation.min())
    if rule is not None and noise is not None and cost.tags.scale_power == 2:
        rule = rule.around_segments(noise.scale)
    elif rule is not None and best.path.columns.responses[0].fits_variance:
        rule = replace(rule, spread=None)
    calibration = Calibration(
        {"scale_": scale, "penalty_": penalty * unit, "noise_model_": noise},
        outlier_rule=rule,
        seasons=view.seasons,
        density=(len(best.changes) + context.n_fixed) / float(context.n_rows),
        penalty_scale=1.0,
    )
    is_whole = not (view.has_outliers or view.has_spikes or view.seasons)
    # Robust costs have many ties, which a search in other units may break otherwise.
    is_whole &= best.path.columns.costs[0] is cost
    if optima and is_whole:
        described = list(zip(view.costs, optima, strict=True))
        return Choice(calibration, cost, settings, ranked, described)
    return Choice(calibration, cost, settings, ranked)


def common_seasons(blocks: Sequence[Signal], seasons: Seasons) -> tuple[Season, ...]:
    """Return the given seasons of some blocks, or else those that the criterion finds.

    This is for a method that must know them before it can calibrate anything else.
    """
    if seasons is not None or not has_season(blocks):
        return seasons or ()
    columns = spread_rows(blocks[0].n_columns, MOST_SERIES)
    costs = Mean()._bind_all([block.take(columns=columns) for block in blocks])
    return calibrate(costs, None, "drift").calibration.seasons


def _describe(optimum: tuple[BoundCost, Array]) -> Segmentation:
    cost, changepoints = optimum
    return cost.describe(changepoints).with_fixed(cost.signal.fixed_rows)


def competing_paths(
    costs: Sequence[BoundCost],
    seasons: Seasons = (),
    competitors: str = "none",
    min_length: int | None = None,
    doubts_seasons: bool = False,
) -> Iterator[Path]:
    """Yield the paths of every view of some blocks.

    With None for ``seasons``, they are searched for. ``competitors`` are the costs that
    compete with the mean: "none", "all", "lines", or those on a "drift". Training
    ``doubts_seasons``: it also tries the data with a certain season left in, so that
    the criterion learns from clear cases as well as from close ones.
    """
    peaks = []
    if seasons is None and costs[0].tags.takes_seasons:
        signals, most = [cost.signal for cost in costs], MOST_SEASONS
        if signals[0].n_columns > MANY_COLUMNS:
            # Each season is slow to try on them all, so a few columns try it first.
            most = len(common_seasons(signals, None))
        peaks = find_seasons(signals)[:most] if most else []
        if doubts_seasons:
            peaks = [peak._replace(is_certain=False) for peak in peaks]
    elif seasons:
        seasons = in_best_form([cost.signal for cost in costs], seasons)
    views = certain_views(costs)
    if seasons or peaks:
        views = seasonal_views(costs, seasons or (), peaks)
    paths = []
    for view in views:
        for path in _paths_of(view):
            paths.append(path)
            yield path
    if competitors != "none" and paths[0].context.n_rows > FEW_ROWS:
        if competitors == "all" and seasons:  # which no other cost can take out
            competitors = "lines"
        for view in competing_views(costs, paths, min_length, competitors):
            yield from paths_if_fit(view)


def paths_if_fit(view: View) -> list[Path]:
    """Return the paths of a competing cost's view, or none if it cannot compete.

    That is so if it refuses the data, as too wide in range, or if its segments are too
    long for the fixed changes.
    """
    with suppress(ValueError):
        if all(map(_keeps_fixed_changes, view.costs)):
            return _paths_of(view)
    return []


def _keeps_fixed_changes(cost: BoundCost) -> bool:
    rows = cost.signal.fixed_rows
    cuts = Cuts.of(rows, cost.searched, cost.min_segment_length)
    return len(cuts.rows) == len(rows)


def _paths_of(view: View) -> list[Path]:
    columns = Columns.of(view)
    choices = [columns] if len(columns.noise) == 1 else weighings(columns)
    return [find_path(view, each) for each in choices]


def fit_exactly(summary: Summary, n_phases: Any, is_eligible: Any) -> Array:
    """Mark the candidates whose few lines or seasons leave nothing of their data.

    Steps without noise are certain, and these are no less so. The last two arguments
    tell for each path how many phases its seasons have, and whether it has any or
    lines.
    """
    by_path = Runs.of(summary.path_sizes)
    context = Context(*by_path.spread(summary.contexts).T)
    sizes = summary.n_changes + context.n_fixed + context.n_blocks
    sizes = sizes * context.n_parameters + by_path.spread(np.array(n_phases))
    variances = np.exp(column_of(summary.overall, "log_variance"))
    # Where many rows are tied, residuals are given the variance of rounding.
    whole, variance = (
        by_path.spread(x[by_path.starts]) for x in (summary.costs, variances)
    )
    saved = (whole - summary.costs) / context.n_rows / variance
    is_exact = (variances < NO_VARIANCE) | (np.abs(saved - 1) < 1e-9)
    is_exact &= by_path.spread(np.array(is_eligible)) & (context.trimming == 0)
    return is_exact & (2 * sizes <= context.n_rows)


def rank(paths: Sequence[Path], chooses_cost: bool) -> list[Selection]:
    """Return the best few candidates of some paths, the best first."""
    summary = paths[0].summary
    if len(paths) > 1:
        summary = Summary.join([path.summary for path in paths])
    ratings = rate(summary, np.array([len(summary.costs)]), chooses_cost)
    is_eligible = [bool(p.view.seasons or p.cost.tags.uses_positions) for p in paths]
    if any(is_eligible):
        n_phases = [sum(each.size for each in path.view.seasons) for path in paths]
        ratings.scores[fit_exactly(summary, n_phases, is_eligible)] += FOR_EXACT
    # Several views may agree on an answer, and it is shown only once.
    return best_of(paths, ratings, N_SHOWN * min(len(paths), 3))
