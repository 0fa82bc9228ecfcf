"""The automatic penalty, for every estimator: score the candidates, and keep the best."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._data.signal import Signal
from .._search.segmentation import Segmentation
from .._utils.runs import Runs
from .._utils.typing import Mapper
from ..costs._searchable import Cost
from .choice import competing_paths
from .cleaning import segment_cleanly
from .diagnostics import drift_warning, held_values_warning
from .frozen import Calibration
from .independent import bic_calibration
from .paths import Path
from .scorer import trained_scorer
from .seasons import Season
from .selection import N_SHOWN, Selection, table_of, usual_penalties
from .statistics import statistics_of
from .summary import FAMILIES, Summary


def rank(paths: Sequence[Path], chooses_cost: bool) -> list[Selection]:
    """Return the best few candidates of some paths, the best first."""
    summary = Summary.join([path.summary for path in paths])
    by_path, as_one = Runs.of(summary.path_sizes), Runs.of([len(summary.costs)])
    scores = trained_scorer().score(
        statistics_of(summary, as_one, chooses_cost), as_one
    )
    best = np.argsort(-scores, kind="stable")[: 3 * N_SHOWN]
    owners, penalties = by_path.owners(best), usual_penalties(summary)
    fields = owners, best - by_path.starts[owners], penalties[best], scores[best]
    rows = zip(*(field.tolist() for field in fields), strict=True)
    return [Selection(paths[owner], *rest) for owner, *rest in rows]


def calibrate(
    costs: Sequence[Cost],
    *,
    outliers: str = "auto",
    seasons: tuple[Season, ...] | None = (),
    penalty_scale: float = 1.0,
    rivals: str = "none",
    min_length: int | None = None,
    explains: bool = False,
) -> Calibration:
    """Return what reproduces the best candidate for the costs of some blocks.

    The options are those of ``competing_paths``. If it ``explains``, the attributes
    include the cost that was chosen, and the best candidates.
    """
    if costs[0]._family not in FAMILIES or not any(c.capacity() for c in costs):
        shown = dict(bic_calibration(costs, penalty_scale).attributes)
        if explains:
            shown |= {"cost_name_": costs[0].name, "cost_params_": costs[0].chosen}
            shown |= {"candidates_": None}
        return Calibration(shown, density=0.0)
    paths = competing_paths(costs, seasons, rivals, min_length)
    ranked = rank(paths, rivals != "none")
    best, view = ranked[0], ranked[0].path.view
    deviation, penalty, changes = best.reproduce()
    scale, unit = best.cost.scale_for(deviation)
    noise, rule, warning = None, view.rule, held_values_warning(costs[0].signal)
    if rule is not None:
        noise = best.noise._folded(len(scale))
        warning = warning or drift_warning(noise, best.cost.uses_positions)
        if best.cost.scale_power == 2:
            rule = rule.around_segments(noise.scale)
    shown = {"scale_": scale, "penalty_": penalty * unit * penalty_scale}
    settings, found = {}, None
    if explains:
        table = table_of(ranked, scale, penalty * unit)
        shown |= {"cost_name_": best.cost.name, "cost_params_": best.cost.chosen}
        shown |= {"candidates_": table}
        if rivals != "none" or min_length:
            settings = {"length": best.cost.min_segment_length}
    if changes and not (view.excluded or view.seasons) and penalty_scale == 1:
        found = [c.describe(rows) for c, rows in zip(view.costs, changes, strict=True)]
    return Calibration(
        shown | {"noise_model_": noise},
        found,
        settings,
        outlier_rule=rule if outliers == "auto" else None,
        seasons=view.seasons,
        density=len(best.changes) / float(best.path.search.bounds[-1]),
        warning=warning,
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
