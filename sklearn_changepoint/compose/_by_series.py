"""Each series with its own calibration: in a batch if possible, or else alone."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._calibration.frozen import Calibration
from .._calibration.suitability import LocalSpread
from .._data.signal import Signal
from .._search.segmentation import Segmentation
from .._solvers.batch import of_columns, of_one_series
from .._utils.messages import Said, heard
from .._utils.typing import Array
from ._batch import (
    CELLS_PER_BATCH,
    FEWEST_SEARCHES,
    Batch,
    fit_batches,
    plain_columns,
    segment_batch,
    suits_batch,
    with_columns,
)
from ._by_block import Group, segment_blocks


def plan_batches(segmenter: Any, signal: Signal, shared_noise: Any) -> list[Group]:
    """Return the batches of a fit; none if its series must be fitted one by one."""
    p, n_blocks = signal.n_columns, len(signal.blocks.names)
    if p * n_blocks < FEWEST_SEARCHES or not suits_batch(segmenter, signal):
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


def task_of(group: Group, signal: Signal) -> tuple[Group, Signal]:
    """Pair a group with its own columns, which are all that a worker gets."""
    first, last = group.columns[[0, -1]].tolist()
    is_run = last - first < len(group.columns)
    return group, with_columns(
        signal, slice(first, last + 1) if is_run else group.columns
    )


def _segment_again(
    segmenter: Any, calibration: Calibration, signal: Signal
) -> list[Batch]:
    """Segment the columns of a signal that a batch's calibration still suits."""
    is_suited = plain_columns(segmenter, signal)
    if calibration.spread is not None:
        is_suited &= ~calibration.spread.differs_from(LocalSpread.of(signal.parts))
    if not len(members := np.flatnonzero(is_suited)):
        return []
    own = of_columns(calibration, members)
    return [
        Batch(
            members, own, segment_batch(segmenter, own, with_columns(signal, members))
        )
    ]


def segment_group(
    segmenter: Any, shared_noise: Any, task: tuple[Group, Signal]
) -> list[tuple[Group, Segmentation, Said]]:
    """Segment a group's columns, at once as far as can be and otherwise one by one.

    Each result comes with the warnings that it gave.
    """
    group, signal = task
    signal = signal.with_values(np.asfortranarray(signal.values))
    batches: list[Batch] = []
    learnt: dict[int, Calibration] = {}
    if group.is_batch and suits_batch(segmenter, signal):
        if group.calibration is None:
            batches, learnt = fit_batches(segmenter, signal, shared_noise)
        else:
            batches = _segment_again(segmenter, group.calibration, signal)
    results: list[tuple[Group, Segmentation, Said]] = [
        (Group(group.columns[members], calibration, is_batch=True), result, [])
        for members, calibration, result in batches
    ]
    members = [j for batch in batches for j in batch.members.tolist()]
    for k in np.setdiff1d(np.arange(signal.n_columns), members).tolist():
        one = with_columns(signal, slice(k, k + 1))
        own = (
            Group(group.columns[k, None], learnt[k])
            if k in learnt
            else _alone(group, k)
        )
        with heard() as said:
            alone = segment_blocks(segmenter, shared_noise, own, one)
        results.append((*alone, said))
    return results
