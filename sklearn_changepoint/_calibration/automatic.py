"""The automatic penalty, for every estimator: score the candidates, keep the best."""

import operator
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._search.pieces import Cuts
from .._search.segmentation import Segmentation
from .._utils.progress import with_bar
from .._utils.tasks import run_here
from .._utils.typing import Array, Mapper
from ..costs._searchable import Cost
from .cleaning import with_fixed_changes
from .columns import Columns
from .families import FAMILIES
from .frozen import Calibration
from .held import without_repeats
from .independent import bic_calibration
from .local_noise import FEW_ROWS
from .paths import Path, Summary, column_of, find_path
from .rivals import rival_views
from .scorer import rate
from .season_search import find_seasons
from .seasons import Season, in_best_form
from .selection import N_SHOWN, Selection, noise_of, reproduce, table_of
from .views import View, certain_views, seasonal_views
from .weighing import weighings

NO_VARIANCE = 1.001e-4  # of the local noise's; the least that residuals are given
FOR_EXACT = 100.0  # added to a score, which is more than the network's ever differ by


def calibrate(
    costs: Sequence[Cost],
    *,
    outliers: str = "auto",
    seasons: tuple[Season, ...] | None = (),
    penalty_scale: float = 1.0,
    rivals: str = "none",
    min_length: int | None = None,
    reports_choice: bool = False,
    run: Mapper = run_here,
    verbose: Any = False,
) -> Calibration:
    """Score the candidates, and return the scale and penalty that give the best one.

    The options are those of ``competing_paths``. ``costs`` has one entry for each
    block. With ``reports_choice``, the attributes include the cost that was chosen, and
    the best candidates.
    """
    has_rows = any(c.searched.n_observed >= c.min_segment_length for c in costs)
    if costs[0]._family not in FAMILIES or not has_rows:
        return _without_scorer(costs, penalty_scale, reports_choice)

    # Find the candidates, and choose one.
    readings = [without_repeats(cost) for cost in costs]
    paths: Iterable[Path] = competing_paths(readings, seasons, rivals, min_length)
    if verbose:
        paths = with_bar(paths, "Penalty paths")
    ranked = rank(list(paths), chooses_cost=rivals in ("all", "lines"))
    best = ranked[0]
    view, cost, context = best.path.view, best.path.cost, best.path.context

    # Express it as a scale and a penalty, which serve for other data too.
    noise = noise_of(best) if cost.has_residuals else None
    noise_std, penalty, optima = reproduce(best, noise)
    scale, unit = cost.scale_for(noise_std)
    penalty *= unit * penalty_scale
    if noise is not None and len(noise.scale) > len(scale):
        noise = noise._folded(len(scale))
    attributes = {"scale_": scale, "penalty_": penalty, "noise_model_": noise}
    if reports_choice:
        settings = cost.chosen
        if cost._is_slow and noise is not None:
            settings = cost._choice_for(noise.autocorrelation.min())
        attributes |= {"cost_name_": cost.name, "cost_params_": settings}
        attributes |= {"candidates_": table_of(ranked, scale, penalty)}

    # Keep its rule for outliers, and its segments if no further search is needed.
    rule = view.rule if outliers == "auto" else None
    if rule is not None and noise is not None and cost.scale_power == 2:
        rule = rule.around_segments(noise.scale)
    elif rule is not None and best.path.columns.responses[0].fits_variance:
        rule = replace(rule, spread=None)
    found = None
    is_whole = not (view.has_outliers or view.has_spikes or view.seasons)
    is_whole &= all(map(operator.is_, readings, costs))
    if optima and penalty_scale == 1 and is_whole:
        if len(optima) == 1:
            found = [_describe((cost, optima[0]))]
        else:
            found = run(_describe, list(zip(view.costs, optima, strict=True)))
    chose_length = reports_choice and (rivals != "none" or min_length)
    return Calibration(
        attributes,
        found,
        outlier_rule=rule,
        seasons=view.seasons,
        min_length=cost.min_segment_length if chose_length else None,
        density=(len(best.changes) + context.n_fixed) / float(context.n_rows),
        penalty_scale=penalty_scale,
    )


def _without_scorer(
    costs: Sequence[Cost], penalty_scale: float, reports_choice: bool
) -> Calibration:
    """Fall back on BIC, for a user's own cost or for too few rows to search."""
    attributes = dict(bic_calibration(costs, penalty_scale).attributes)
    if reports_choice:
        attributes |= {"cost_name_": costs[0].name, "cost_params_": costs[0].chosen}
        attributes |= {"candidates_": None}
    return Calibration(attributes, density=0.0)


def _describe(task: tuple[Cost, Array]) -> Segmentation:
    cost, changepoints = task
    return with_fixed_changes(cost.describe(changepoints), cost.signal)


def competing_paths(
    costs: Sequence[Cost],
    seasons: tuple[Season, ...] | None = (),
    rivals: str = "none",
    min_length: int | None = None,
) -> Iterator[Path]:
    """Yield the paths of every view of some blocks.

    With None for ``seasons``, they are searched for. ``rivals`` are the costs that
    compete with the mean: "none", "all", "lines", or those on a "drift".
    """
    found = []
    if seasons is None and costs[0].covariate_role == "constant":
        found = find_seasons([cost.signal for cost in costs])
    elif seasons:
        seasons = in_best_form([cost.signal for cost in costs], seasons)
    views = certain_views(costs)
    if seasons or found:
        views = seasonal_views(costs, seasons or (), found)
    paths = []
    for view in views:
        for path in _paths_of(view):
            paths.append(path)
            yield path
    if rivals != "none" and paths[0].context.n_rows > FEW_ROWS:
        if rivals == "all" and seasons:  # which no other cost can take out
            rivals = "lines"
        for view in rival_views(costs, paths, min_length, rivals):
            # A cost that refuses the data, as too wide in range, does not compete. Nor
            # does one whose segments are too long for the fixed changes.
            with suppress(ValueError):
                if all(map(_keeps_fixed_changes, view.costs)):
                    yield from _paths_of(view)


def _keeps_fixed_changes(cost: Cost) -> bool:
    rows = cost.signal.fixed_rows
    cuts = Cuts.of(rows, cost.searched, cost.min_segment_length)
    return len(cuts.rows) == len(rows)


def _paths_of(view: View) -> list[Path]:
    columns = Columns.of(view)
    choices = [columns] if len(columns.noise) == 1 else weighings(columns)
    return [find_path(view, each) for each in choices]


def _fit_exactly(paths: Sequence[Path]) -> Array:
    """Mark the candidates whose few lines or seasons leave nothing of their data.

    Steps without noise are certain, and these are no less so.
    """
    marks = []
    for path in paths:
        context, summary, view = path.context, path.summary, path.view
        sizes = summary.n_changes + context.n_fixed + context.n_blocks
        sizes = sizes * context.n_parameters + sum(each.size for each in view.seasons)
        variances = np.exp(column_of(summary.overall, "log_variance"))
        # Where many rows are tied, residuals are given the variance of rounding.
        saved = (summary.costs[0] - summary.costs) / context.n_rows / variances[0]
        is_exact = (variances < NO_VARIANCE) | (np.abs(saved - 1) < 1e-9)
        is_eligible = (view.seasons or path.cost.uses_positions) and not view.trimming
        marks.append(is_exact & (2 * sizes <= context.n_rows) & bool(is_eligible))
    return np.concatenate(marks)


def rank(paths: Sequence[Path], chooses_cost: bool) -> list[Selection]:
    """Return the best few candidates of some paths, the best first."""
    summary = paths[0].summary
    if len(paths) > 1:
        summary = Summary.join([path.summary for path in paths])
    ratings = rate(summary, np.array([len(summary.costs)]), chooses_cost)
    if any(path.view.seasons or path.cost.uses_positions for path in paths):
        ratings.scores[_fit_exactly(paths)] += FOR_EXACT
    by_candidate = list(zip(*(each.tolist() for each in ratings), strict=True))
    places = [(path, k) for path in paths for k in range(len(path.residuals))]
    order = np.argsort(-ratings.scores, kind="stable").tolist()
    ranked = []
    # Several views may agree on an answer, and it is shown only once.
    for i in order[: N_SHOWN * min(len(paths), 3)]:
        path, k = places[i]
        changes = path.candidates.changes(k)
        ranked.append(Selection(path, k, changes, *by_candidate[i]))
    return ranked
