"""One segmenter over all the blocks of a signal, with one calibration where it fits."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from .._calibration.agreement import noise_groups
from .._calibration.frozen import Calibration
from .._data.signal import Signal
from .._estimator.fitting import fit_blocks
from .._search.segmentation import Segmentation
from .._solvers.cleaning import segment
from .._utils.pickles import stored
from .._utils.tasks import run_here
from .._utils.typing import Array, Mapper
from ..base import BaseSegmenter
from ._batch import fit_blocks_apart


@stored
@dataclass(frozen=True)
class Group:
    """Some series, and what was learnt of them. Unless it is a batch, it has one.

    Series that are segmented together count as one.
    """

    columns: Array
    calibration: Calibration | None = (
        None  # None until a block is long enough to search
    )
    # By label, those of the blocks whose noise is unlike the others'.
    of_blocks: Mapping[Any, Calibration] = field(default_factory=dict)
    is_batch: bool = False  # if so, the calibration's arrays have an entry per series

    def for_block(self, label: Any) -> Calibration:
        """Return the calibration of the block with this label."""
        return self.of_blocks.get(label, self.calibration or Calibration())


def _named(function: Callable[..., Any], task: tuple[Any, Any]) -> Any:
    """Call a function on the second of a pair, whose first is a block's label."""
    try:
        return function(task[1])
    except ValueError as error:
        if task[0] is None:
            raise
        raise ValueError(f"In block {task[0]!r}: {error}") from error


def _fit_all(
    segmenter: BaseSegmenter,
    parts: dict[Any, Signal],
    shared_noise: Any,
    run: Mapper,
    are_named: bool,
) -> tuple[list[tuple[Any, Calibration]], dict[Any, Segmentation]]:
    """Calibrate and segment blocks, which are given by label.

    Each calibration comes with the first label that it serves. The common one is first.
    """
    sets = [labels := list(parts)]
    if shared_noise == "auto" and segmenter.is_automatic():
        agreeing = noise_groups([[part] for part in parts.values()])
        sets = [[labels[k] for k in members] for members in agreeing]
    elif not shared_noise:
        sets = [[label] for label in labels]
    names = {id(part): label for label, part in parts.items() if are_named}

    def run_named(function: Callable[..., Any], items: Iterable[Any]) -> list[Any]:
        tasks = [(names.get(id(item)), item) for item in items]
        return run(partial(_named, function), tasks)

    calibrations = []
    results: dict[Any, Segmentation] = {}
    # The common calibration is shown with its candidates, which a batch does not keep.
    apart = fit_blocks_apart(segmenter, [parts[label] for (label,) in sets[1:]], run)
    for number, members in enumerate(sets, start=-1):
        if number in apart:
            calibration, *own = apart[number]
        else:
            blocks = [parts[label] for label in members]
            calibration, (*own,) = fit_blocks(segmenter, blocks, run_named)
        calibrations.append((members[0], calibration))
        results.update(zip(members, own, strict=True))
    return calibrations, results


def _suits(segmenter: BaseSegmenter, group: Group, parts: dict[Any, Signal]) -> bool:
    """Tell whether a group has calibrations that suit some blocks, given by label."""
    if group.calibration is None:
        return False
    sets = [(own, [parts[k]]) for k, own in group.of_blocks.items() if k in parts]
    if rest := [part for k, part in parts.items() if k not in group.of_blocks]:
        sets.append((group.calibration, rest))
    return not any(segmenter._is_unsuited(*each) for each in sets)


def searchable(segmenter: BaseSegmenter, signal: Signal) -> dict[Any, Signal]:
    """Return, by label, the blocks of a signal that have room for a change."""
    ranges = map(segmenter.segment_range, signal.parts)
    blocks = zip(signal.blocks.names.tolist(), signal.parts, ranges, strict=True)
    # A series that has no blocks gets all that a single fit would, such as its
    # outliers.
    is_alone = (
        len(signal.parts) == 1 and signal.n_observed > 2 and segmenter.is_automatic()
    )
    return {
        label: part
        for label, part, (fewest, most) in blocks
        if most + is_alone > fewest
    }


def segment_blocks(
    segmenter: BaseSegmenter,
    shared_noise: Any,
    group: Group,
    signal: Signal,
    run: Mapper = run_here,
) -> tuple[Group, Segmentation]:
    """Segment a group's signal block by block.

    A group that is not calibrated yet, as when no block of the fit was long enough, is
    calibrated here. So is one whose automatic calibration was for other noise.
    """
    if signal.n_columns == 1:  # one column of a wide table is slow to read in place
        signal = signal.with_values(np.ascontiguousarray(signal.values))
    parts = searchable(segmenter, signal)
    are_named = len(signal.blocks.names) > 1  # or no error need say which is meant
    if parts and not _suits(segmenter, group, parts):
        (common, *others), results = _fit_all(
            segmenter, parts, shared_noise, run, are_named
        )
        group = replace(group, calibration=common[1], of_blocks=dict(others))
    else:
        tasks = [
            (
                label if are_named else None,
                (segmenter._solver_for(group.for_block(label)), part),
            )
            for label, part in parts.items()
        ]
        results = dict(zip(parts, run(partial(_named, _segment), tasks), strict=True))
    solver = segmenter._solver(group.for_block(None))
    labelled = zip(signal.blocks.names.tolist(), signal.parts, strict=True)
    pieces = [
        results.get(label) or solver.leave_whole(part) for label, part in labelled
    ]
    return group, Segmentation.end_to_end(pieces, signal.axis, signal.blocks)


def _segment(task: tuple[Any, Signal]) -> Segmentation:
    return segment(*task)
