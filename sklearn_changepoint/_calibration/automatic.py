"""The automatic penalty, for every estimator: score the candidates, keep the best."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._data.signal import Signal
from .._search.segmentation import Segmentation
from .._utils.progress import progress
from .._utils.runs import Runs
from .._utils.tasks import run_here
from .._utils.typing import Array, Mapper
from ..costs._searchable import Cost
from .choice import competing_paths
from .cleaning import segment_cleanly
from .diagnostics import drift_warning, held_values_warning
from .frozen import Calibration
from .independent import bic_calibration
from .paths import Path
from .scorer import rate
from .seasons import Season
from .selection import N_SHOWN, Selection, table_of
from .summary import FAMILIES, Summary


def rank(paths: Sequence[Path], chooses_cost: bool) -> list[Selection]:
    """Return the best few candidates of some paths, the best first."""
    summary = Summary.join([path.summary for path in paths])
    by_path = Runs.of(summary.path_sizes)
    ratings = rate(summary, Runs.of([len(summary.costs)]), chooses_cost)
    best = np.argsort(-ratings.scores, kind="stable")[: N_SHOWN * min(len(paths), 3)]
    owners = by_path.owners(best)
    fields = owners, best - by_path.starts[owners], *(each[best] for each in ratings)
    rows = zip(*(field.tolist() for field in fields), strict=True)
    return [Selection(paths[owner], *rest) for owner, *rest in rows]


def _describe(task: tuple[Cost, Array]) -> Segmentation:
    cost, changepoints = task
    return cost.describe(changepoints)


def _calibration_of(best: Selection, run: Mapper) -> Calibration:
    """Return what reproduces a candidate, with its segments if they are final."""
    view, cost = best.path.view, best.cost
    noise_std, penalty, changes = best.reproduce()
    scale, unit = cost.scale_for(noise_std)
    noise, rule, warning, found = None, view.rule, None, None
    if rule is not None:
        noise = best.noise._folded(len(scale))
        warning = (
            None if best.is_plain_step else drift_warning(noise, cost.uses_positions)
        )
        if cost.scale_power == 2:
            rule = rule.around_segments(noise.scale)
        elif best.path.columns.fits_variance:
            rule = replace(rule, spread=None)
    if changes and not view.excluded and not view.seasons:
        found = run(_describe, list(zip(view.costs, changes, strict=True)))
    return Calibration(
        {"scale_": scale, "penalty_": penalty * unit, "noise_model_": noise},
        found,
        outlier_rule=rule,
        seasons=view.seasons,
        density=len(best.changes) / float(best.path.search.bounds[-1]),
        warning=warning,
    )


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
    if costs[0]._family not in FAMILIES or not any(c.capacity() for c in costs):
        attributes = dict(bic_calibration(costs, penalty_scale).attributes)
        if reports_choice:
            attributes |= {"cost_name_": costs[0].name, "cost_params_": costs[0].chosen}
            attributes |= {"candidates_": None}
        return Calibration(attributes, density=0.0)
    with progress(verbose, None, "Penalty paths") as advance:
        paths = competing_paths(costs, seasons, rivals, min_length, advance)
    ranked = rank(paths, rivals != "none")
    learnt = _calibration_of(ranked[0], run)
    cost = ranked[0].cost
    attributes = {**learnt.attributes, "penalty_": learnt.penalty * penalty_scale}
    if reports_choice:
        smoothness = learnt.noise.autocorrelation.min() if learnt.noise else 0.0
        attributes |= {
            "cost_name_": cost.name,
            "cost_params_": cost._choice_for(smoothness),
        }
        attributes |= {
            "candidates_": table_of(
                ranked, attributes["scale_"], attributes["penalty_"]
            )
        }
    chose_length = reports_choice and (rivals != "none" or min_length)
    return replace(
        learnt,
        attributes=attributes,
        found=learnt.found if penalty_scale == 1 else None,
        min_length=cost.min_segment_length if chose_length else None,
        outlier_rule=learnt.outlier_rule if outliers == "auto" else None,
        warning=held_values_warning(costs[0].signal) or learnt.warning,
    )


def _exact_optimum(cost: Cost, calibration: Calibration) -> Segmentation:
    def optimise(signal: Signal) -> Segmentation:
        bound, penalty = cost.rebind(signal), calibration.penalty
        search = bound.search(calibration.attributes["scale_"], penalty)
        return bound.describe(search.penalised(penalty).changepoints)

    return segment_cleanly(cost, calibration, optimise)


def exact_optima(
    costs: Sequence[Cost], run: Mapper, calibration: Calibration
) -> Sequence[Segmentation]:
    """Return each block's exact optimum under a calibration."""
    return calibration.found or run(
        partial(_exact_optimum, calibration=calibration), costs
    )
