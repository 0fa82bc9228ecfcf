"""Take any fit apart into runs of rows whose columns share their changes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._calibration.cleaning import unsearched_cells
from .._calibration.frozen import Calibration
from .._calibration.outliers import without_cells
from .._data.scales import noise_scale, positive
from .._data.signal import Signal
from .._estimator.fitting import segment_with
from .._search.fitted_values import FittedValues
from .._search.segmentation import Segmentation
from .._segmenters._mixed._estimator import MixedModelJointSegmenter
from .._utils.messages import heard
from .._utils.typing import Array
from ..compose import BlockwiseSegmenter
from ..costs._searchable import Cost
from ..model_selection._base import BaseSelector


@dataclass
class Problem:
    """One block of one series, or of all series if they change together."""

    signal: Signal  # as ``solve`` takes it
    cost: Cost  # bound to that signal less its effects and outliers
    changepoints: Array
    # The ways to find them again, of which the first that does stands for the fit.
    solvers: list[Callable[[Signal], Array]]
    is_local: bool  # whether a change depends only on those near it
    is_checked: bool = False  # whether the first solver is known to
    offset: int = 0
    series: int | None = None
    block: int | None = None


def _changes(segmenter: Any, calibration: Calibration, signal: Signal) -> Array:
    with heard():  # no warnings about data that the user never gave
        found = segment_with(segmenter, calibration, signal).changepoints
    return found[0] if isinstance(found, list) else found


def _penalised_changes(cost: Cost, size: int, penalty: float, signal: Signal) -> Array:
    optima = cost.rebind(signal).search().path(size)
    unit = cost.search().unit ** 2
    totals = [each.cost * unit + penalty * each.n_segments for each in optima]
    return optima[int(np.argmin(totals))].changepoints


def _joint_problems(
    model: Any, clean: Signal, rows: list[Array], chooses: bool
) -> Iterator[Problem]:
    """Let each series of a mixed model stand alone, at the penalty that all set.

    A change had to gain more than the next change of any series would, and than the
    criterion asks of one more. Solving them all again for each would take too long.
    """
    costs = [model.bind_cost(clean.column(j)) for j in range(clean.n_columns)]
    noise = positive(noise_scale([clean])) ** 2
    noise = noise if model.noise == "series" else np.full(len(noise), np.median(noise))
    gains: dict[int, Array] = {}
    for j, (cost, own) in enumerate(zip(costs, rows, strict=True)):
        if size := min(len(own) + 2, cost.capacity()):
            search = cost.search()
            path = np.array([each.cost for each in search.path(size)]) * search.unit**2
            gains[j] = path / noise[j]
    n_segments = sum(len(own) + 1 for own in rows)
    penalty = chooses * (2 * np.log(clean.column_counts.sum() / n_segments) + 3)
    for j, path in gains.items():
        penalty = max(penalty, np.max(-np.diff(path[len(rows[j]) :]), initial=0.0))
    for j, own in enumerate(rows):
        if size := len(own):
            path = gains[j][: size + 1]
            most = 0.999 * np.min((path[:-1] - path[-1]) / np.arange(size, 0, -1))
            solve = partial(
                _penalised_changes, costs[j], size + 1, min(penalty, most) * noise[j]
            )
            yield Problem(costs[j].signal, costs[j], own, [solve], False, series=j)


def _block_problems(
    segmenter: Any, calibration: Calibration, signal: Signal, clean: Signal
) -> Iterator[Problem]:
    ways = [(segmenter, calibration)]
    if chooses := isinstance(segmenter, BaseSelector):
        best = getattr(segmenter, "best_estimator_", None) or segmenter.fit_choice(
            signal, calibration
        )
        # The choice of K is part of the selection, unless it cannot be made again.
        ways = [
            (
                segmenter,
                segmenter.calibrate([signal])
                if hasattr(segmenter, "best_estimator_")
                else calibration,
            )
        ]
        segmenter = best.as_fitted()
        calibration = best.calibration_
        ways.append((segmenter, calibration))
    model = segmenter.as_calibrated(calibration)
    rows = segment_with(segmenter, calibration, signal).changepoints
    if isinstance(model, MixedModelJointSegmenter):
        if not model.pooled:
            chooses |= model.n_segments is None
            yield from _joint_problems(model, clean, rows, chooses)
            return
        noise = positive(noise_scale([clean])) if model.noise == "series" else 1.0
        weights = clean.cell_weights * ~np.isnan(clean.values) / noise**2
        total = weights.sum(axis=1, keepdims=True)
        sums = np.nansum(weights * clean.values, axis=1, keepdims=True)
        means = Signal.of(sums / np.where(total > 0, total, np.nan), total)
        clean, rows = replace(means, axis=clean.axis), rows[0]
    cost = model.get_cost().without_prior()
    cost = cost.bind(clean, getattr(model, "min_segment_length", None))
    is_local = (
        not chooses
        and calibration.penalty is not None
        and not any(
            getattr(model, key, None)
            for key in ("n_segments", "max_segments", "monotonic")
        )
        and not np.any(getattr(model, "min_jump", 0))
        and not (signal.n_covariates or calibration.seasons)
    )
    solvers = [partial(_changes, *way) for way in ways]
    yield Problem(signal, cost, rows, list(solvers), is_local)


def problems_of(model: Any, found: Segmentation, signal: Signal) -> Iterator[Problem]:
    """Yield the parts of a fitted model's segmentation of a signal."""
    values = signal.values - FittedValues(found, signal.covariates).effects()
    values = values - model.as_fitted().random_part(found, signal)
    clean = without_cells(signal.with_values(values), unsearched_cells(found))
    if not isinstance(model, BlockwiseSegmenter):
        segmenter = model if isinstance(model, BaseSelector) else model.as_fitted()
        yield from _block_problems(segmenter, model.calibration_, signal, clean)
        return
    per_series = model.as_fitted().per_series
    for j, segmenter in enumerate(model.estimators_):
        columns = slice(j, j + 1) if per_series else slice(None)
        common = getattr(segmenter, "calibration_", Calibration())
        for block, rows in enumerate(signal.blocks.slices):
            part = signal.take(rows, columns)
            rest = clean.take(rows, columns)
            if np.diff(segmenter.segment_range(part)) <= 0:
                continue
            label = signal.blocks.names.tolist()[block]
            own = common.of_blocks.get(label, common)
            own = (
                own
                if hasattr(segmenter, "calibration_")
                else segmenter.calibrate([part])
            )
            for problem in _block_problems(segmenter, own, part, rest):
                series = j if per_series else problem.series
                yield replace(problem, offset=rows.start, series=series, block=block)
