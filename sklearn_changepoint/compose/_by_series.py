"""Each series with its own calibration: many at once where that gives the same answer.

A batch is an optimisation. It takes the series that need only the penalised mean, and
leaves the others to be fitted one by one.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._calibration.agreement import noise_groups
from .._calibration.batch import calibrate_series
from .._calibration.frozen import Calibrated, Calibration
from .._calibration.held import held_repeats
from .._calibration.season_search import may_have_seasons
from .._calibration.suitability import LocalSpread
from .._data.scales import safe_scale
from .._data.signal import Signal
from .._search.segmentation import Segmentation
from .._segmenters._dp import DPSegmenter
from .._solvers.batch import BatchSolver, of_columns, of_one_series
from .._solvers.cleaning import segment
from .._utils.messages import Said, heard
from .._utils.typing import Array
from ..costs._mean import BoundMean
from ._by_block import Group, segment_blocks

CELLS_PER_BATCH = 2**16  # which keeps its work in the cache, and Ctrl-C quick
FEWEST_SEARCHES = 4  # fewer are as quick one by one
LONGEST_AUTOMATIC = 4000  # rows; on more, the searches outweigh the rest of a fit
LONGEST_BLOCK, MOST_ROWS = 16_000, 4_000_000  # as a batch cannot pause


def _is_penalised_mean(model: Any) -> bool:
    """Tell whether a segmenter fits the mean under a penalty, and nothing more."""
    if type(model) is not DPSegmenter or model.n_segments or model.penalty == "bic":
        return False
    is_constrained = model._has_min_jump or model.monotonic
    if is_constrained or model.known_changes is not None or model._chooses_cost:
        return False
    return model._cost()._tags is BoundMean.tags and not model._preferences().periods


def _suits_batch(segmenter: Any, signal: Signal) -> bool:
    """Tell whether it does so, and a signal's blocks are short and have no ties."""
    is_short = np.diff(signal.blocks.bounds).max() <= LONGEST_BLOCK
    is_short &= signal.n_rows <= (
        LONGEST_AUTOMATIC if segmenter.is_automatic() else MOST_ROWS
    )
    ties = np.zeros(0) if signal.axis.positions is None else signal.axis.positions
    ties = np.flatnonzero(ties[1:] == ties[:-1]) + 1
    has_ties = len(ties) and not np.isin(ties, signal.blocks.bounds).all()
    is_plain = is_short and not has_ties and not signal.n_covariates
    return bool(is_plain and _is_penalised_mean(segmenter))


def plan_batches(segmenter: Any, signal: Signal, shared_noise: Any) -> list[Group]:
    """Return the batches of a fit; none if its series must be fitted one by one."""
    p, n_blocks = signal.n_columns, len(signal.blocks.names)
    if p * n_blocks < FEWEST_SEARCHES or not _suits_batch(segmenter, signal):
        return []
    if n_blocks > 1 and segmenter.is_automatic() and (p == 1 or not shared_noise):
        return []
    n_batches = min(-(-signal.values.size // CELLS_PER_BATCH), p)
    by_batch = np.array_split(np.arange(p), n_batches)
    return [Group(columns, is_batch=True) for columns in by_batch]


def narrowed(group: Group, members: Array) -> Group:
    """Return a group for some of its series, which ``members`` counts from 0."""
    calibration = group.calibration
    if group.is_batch and calibration is not None:
        calibration = of_columns(calibration, members)
    return replace(group, columns=group.columns[members], calibration=calibration)


def _alone(group: Group, member: int) -> Group:
    """Return the group that one of its series would have had outside a batch."""
    if not group.is_batch:
        return group
    calibration = group.calibration and of_one_series(group.calibration, member)
    return Group(group.columns[member, None], calibration)


def each_series(groups: Sequence[Group]) -> list[Group]:
    """Return a group for every series, in order."""
    singles = (_alone(each, k) for each in groups for k in range(len(each.columns)))
    return sorted(singles, key=lambda group: group.columns[0])


def _with_columns(signal: Signal, columns: Any) -> Signal:
    return replace(signal.take(columns=columns), blocks=signal.blocks)


def _eligible(segmenter: Any, group: Group, signal: Signal, shared_noise: Any) -> Array:
    """Return the columns of a group's signal that need only what a batch does."""
    starts = signal.blocks.bounds[:-1]
    counts = np.add.reduceat(~np.isnan(signal.values), starts, 0, np.intp)
    can_split = counts >= 2 * (segmenter.min_segment_length or 1)
    is_plain = safe_scale(signal) == 1
    if not segmenter.is_automatic():
        return np.flatnonzero(is_plain & can_split.any(axis=0))
    is_plain &= can_split.all(axis=0)
    for repeats in map(held_repeats, signal.parts):
        is_plain &= repeats is None or ~repeats.any(axis=0)
    if group.calibration and (spread := group.calibration.spread):
        is_plain &= ~spread.differs_from(LocalSpread.of(signal.parts))
    columns = np.flatnonzero(is_plain)
    if group.calibration or not len(columns):
        return columns
    parts = _with_columns(signal, columns).parts
    is_plain = np.ones(len(columns), dtype=bool)
    if segmenter.period is not None:
        is_plain = ~may_have_seasons(parts)
    if len(parts) > 1 and shared_noise == "auto":
        for k in np.flatnonzero(is_plain).tolist():
            is_plain[k] = len(noise_groups([[part.column(k)] for part in parts])) == 1
    return columns[is_plain]


def _calibrate(segmenter: Any, signal: Signal) -> tuple[Calibration, Array]:
    """Return the calibration of each column of a signal, and the columns it serves."""
    p = signal.n_columns
    if segmenter.is_automatic():
        length, may_drift = segmenter.min_segment_length or 1, segmenter.cost is None
        calibration, is_served = calibrate_series(signal, length, may_drift)
        calibration = replace(calibration, spread=LocalSpread.of(signal.parts))
    else:
        given = {"scale_": np.ones(p), "penalty_": np.full(p, segmenter.penalty, float)}
        calibration, is_served = Calibration(given), np.ones(p, dtype=bool)
    name = BoundMean.tags.name
    calibration = calibration._showing(
        cost_name_=name, cost_params_={}, candidates_=None
    )
    learnt = segmenter._preferences().applied(Calibrated(calibration))
    return learnt.calibration, np.flatnonzero(is_served)


def _segment(segmenter: Any, calibration: Calibration, signal: Signal) -> Segmentation:
    solver = BatchSolver(
        calibration=calibration, min_length=segmenter.min_segment_length
    )
    if calibration._is_plain:  # and then one call serves all the blocks
        return solver.solve(signal)
    results = [segment(solver, part) for part in signal.parts]
    return Segmentation.end_to_end(results, signal.axis, signal.blocks)


def task_of(group: Group, signal: Signal) -> tuple[Group, Signal]:
    """Pair a group with its own columns, which are all that a worker gets."""
    first, last = group.columns[[0, -1]].tolist()
    is_run = last - first < len(group.columns)
    return group, _with_columns(
        signal, slice(first, last + 1) if is_run else group.columns
    )


def segment_group(
    segmenter: Any, shared_noise: Any, task: tuple[Group, Signal]
) -> list[tuple[Group, Segmentation, Said]]:
    """Segment a group's columns, at once as far as can be and otherwise one by one.

    Each result comes with the warnings that it gave.
    """
    group, signal = task
    signal = signal.with_values(np.asfortranarray(signal.values))
    results: list[tuple[Group, Segmentation, Said]] = []
    members = np.zeros(0, np.intp)
    if group.is_batch and _suits_batch(segmenter, signal):
        members = _eligible(segmenter, group, signal, shared_noise)
    if len(members):
        batch = narrowed(group, members)
        own = (
            signal
            if len(members) == signal.n_columns
            else _with_columns(signal, members)
        )
        if batch.calibration is None:
            calibration, served = _calibrate(segmenter, own)
            batch = narrowed(replace(batch, calibration=calibration), served)
            if len(members := members[served]) < own.n_columns:
                own = _with_columns(own, served)
        if len(members) and batch.calibration:
            results.append((batch, _segment(segmenter, batch.calibration, own), []))
    for k in np.delete(np.arange(signal.n_columns), members).tolist():
        one = _with_columns(signal, slice(k, k + 1))
        with heard() as said:
            alone = segment_blocks(segmenter, shared_noise, _alone(group, k), one)
        results.append((*alone, said))
    return results
