"""One segmenter over all the blocks of a signal."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._calibration.agreement import noise_groups
from .._calibration.frozen import Calibration
from .._data.blocks import Blocks
from .._data.signal import Signal
from .._estimator.fitting import calibrate_on, freeze, is_unsuited, segment_with
from .._search.segmentation import Segmentation
from .._utils.tasks import run_here
from .._utils.typing import Array, Mapper
from ..base import BaseSegmenter


def _named(function: Callable[[Signal], Any], task: tuple[Any, Signal]) -> Any:
    try:
        return function(task[1])
    except ValueError as error:
        if task[0] is None:
            raise
        raise ValueError(f"In block {task[0]!r}: {error}") from error


def _segment_block(
    segmenter: BaseSegmenter, task: tuple[Calibration, Signal]
) -> Segmentation:
    return segment_with(segmenter, *task)


def _join_effects(known: dict[int, Array], blocks: Blocks) -> Array:
    """Lay effects of rows end to end; others get one row for each block."""
    first = next(iter(known.values()))
    by_row = first.ndim == 2
    shape = (
        (len(first), blocks.bounds[-1]) if by_row else (len(blocks.names), len(first))
    )
    joined = np.zeros(shape)
    for i, effects in known.items():
        joined[(slice(None), blocks.slices[i]) if by_row else i] = effects
    return joined


def _calibrate_blocks(
    segmenter: BaseSegmenter,
    parts: dict[int, Signal],
    labels: list[Any],
    shared_noise: Any,
    run: Mapper,
) -> tuple[Calibration, dict[int, Segmentation]]:
    """Return the blocks' calibration, and any segmentations that came with it."""
    groups = [searched := list(parts)]
    if shared_noise == "auto" and segmenter.is_automatic():
        agreeing = noise_groups([[part] for part in parts.values()])
        groups = [[searched[k] for k in group] for group in agreeing]
    elif not shared_noise:
        groups = [[i] for i in searched]
    names = {id(part): labels[i] for i, part in parts.items()}

    def run_named(function: Callable[..., Any], items: Iterable[Any]) -> list[Any]:
        tasks = [(names.get(id(item)), item) for item in items]
        return run(partial(_named, function), tasks)

    calibrations: dict[Any, Calibration] = {}
    results: dict[int, Segmentation] = {}
    for group in groups:
        learnt = calibrate_on(segmenter, [parts[i] for i in group], run_named)
        results.update(zip(group, learnt.found or (), strict=False))
        calibrations[labels[group[0]]] = replace(learnt, found=None)
    common = calibrations.pop(labels[groups[0][0]])
    return replace(common, of_blocks=calibrations), results


def _needs_calibration(
    segmenter: BaseSegmenter, parts: dict[int, Signal], labels: list[Any]
) -> bool:
    if (common := getattr(segmenter, "calibration_", None)) is None:
        return True
    own = {
        i: common.of_blocks[labels[i]] for i in parts if labels[i] in common.of_blocks
    }
    groups = [(calibration, [parts[i]]) for i, calibration in own.items()]
    groups.append((common, [part for i, part in parts.items() if i not in own]))
    return any(is_unsuited(segmenter, each, some) for each, some in groups)


def _joined(pieces: list[Segmentation], signal: Signal, blocks: Blocks) -> Segmentation:
    """Join the blocks' segments, random effects and seasons."""
    whole = Segmentation.end_to_end(pieces, signal.axis, blocks)
    for name in ("random_effects_", "random_effects_error_"):
        known = {
            i: p.attributes[name] for i, p in enumerate(pieces) if name in p.attributes
        }
        if known:
            whole = whole.with_attributes(**{name: _join_effects(known, blocks)})
    for own in (piece.attributes for piece in pieces):
        if "periods_" in own:
            return whole.with_attributes(
                period_=own["period_"], periods_=own["periods_"]
            )
    return whole


def segment_blocks(
    task: tuple[BaseSegmenter, Signal],
    blocks: Blocks,
    shared_noise: Any,
    run: Mapper = run_here,
) -> tuple[BaseSegmenter, Segmentation]:
    """Segment some columns block by block, with a calibrated copy of the segmenter.

    One that is not calibrated yet, as when no block of the fit was long enough, is
    calibrated here. So is one whose automatic calibration was for other noise.
    """
    segmenter, signal = task
    if signal.n_columns == 1:  # one column of a wide table is slow to read in place
        signal = signal.with_values(np.ascontiguousarray(signal.values))
    parts = [signal.take(rows) for rows in blocks.slices]
    labels = blocks.names.tolist()
    ranges = [segmenter.segment_range(part) for part in parts]
    searched = {i: parts[i] for i, (fewest, most) in enumerate(ranges) if most > fewest}
    results: dict[int, Segmentation] = {}
    if searched and _needs_calibration(segmenter, searched, labels):
        learnt, results = _calibrate_blocks(
            segmenter, searched, labels, shared_noise, run
        )
        freeze(segmenter := copy.copy(segmenter), learnt, signal)
    common = getattr(segmenter, "calibration_", Calibration())
    waiting = [i for i in searched if i not in results]
    tasks = [
        (labels[i], (common.of_blocks.get(labels[i], common), parts[i]))
        for i in waiting
    ]
    found = run(partial(_named, partial(_segment_block, segmenter)), tasks)
    results.update(zip(waiting, found, strict=True))
    pieces = [
        results.get(i) or segmenter.leave_whole(part, common)
        for i, part in enumerate(parts)
    ]
    return segmenter, _joined(pieces, signal, blocks)
