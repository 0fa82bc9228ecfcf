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
from .._estimator.segmented import freeze
from .._estimator.solving import segment_with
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


def segment_blocks(
    task: tuple[BaseSegmenter, Signal],
    blocks: Blocks,
    shared_noise: Any,
    run: Mapper = run_here,
) -> tuple[BaseSegmenter, Segmentation]:
    """Segment some columns block by block, with a calibrated copy of the segmenter.

    One that is not calibrated yet, as when no block of the fit was long enough, is
    calibrated here.
    """
    segmenter, signal = task
    if signal.n_columns == 1:  # one column of a wide table is slow to read in place
        signal = signal.with_values(np.ascontiguousarray(signal.values))
    parts = [signal.take(rows) for rows in blocks.slices]
    ranges = [segmenter.segment_range(part) for part in parts]
    searched = [i for i, (fewest, most) in enumerate(ranges) if most > fewest]
    labels = blocks.names.tolist()
    names = {id(parts[i]): labels[i] for i in searched}

    def run_named(function: Callable[..., Any], items: Iterable[Any]) -> list[Any]:
        tasks = [(names.get(id(item)), item) for item in items]
        return run(partial(_named, function), tasks)

    results: dict[int, Segmentation] = {}
    if searched and not hasattr(segmenter, "calibration_"):
        groups, calibrations = [searched], []
        if shared_noise == "auto" and segmenter.is_automatic():
            groups = [
                [searched[k] for k in group]
                for group in noise_groups([[parts[i]] for i in searched])
            ]
        elif not shared_noise:
            groups = [[i] for i in searched]
        for group in groups:
            learnt = segmenter.calibrate([parts[i] for i in group], run_named)
            results |= zip(group, learnt.found or (), strict=False)
            calibrations.append(replace(learnt, found=None))
        alone = {
            labels[i]: each
            for (i, *_), each in zip(groups[1:], calibrations[1:], strict=True)
        }
        segmenter, common = copy.copy(segmenter), calibrations[0]
        freeze(
            segmenter,
            replace(common, settings={**common.settings, "alone": alone}),
            signal,
        )
    calibration = getattr(segmenter, "calibration_", Calibration())
    alone = calibration.settings.get("alone", {})
    tasks = [
        (labels[i], (alone.get(labels[i], calibration), parts[i]))
        for i in searched
        if i not in results
    ]
    found = run(partial(_named, partial(_segment_block, segmenter)), tasks)
    results |= zip([i for i in searched if i not in results], found, strict=True)
    pieces = [
        results.get(i) or segmenter.leave_whole(part, calibration)
        for i, part in enumerate(parts)
    ]
    whole = Segmentation.end_to_end(pieces, signal.axis, blocks)
    for name in ("random_effects_", "random_effects_error_"):
        known = {
            i: p.attributes[name] for i, p in enumerate(pieces) if name in p.attributes
        }
        if known:
            whole = whole.with_attributes(**{name: _join_effects(known, blocks)})
    seasonal = [p.attributes for p in pieces if "periods_" in p.attributes]
    if seasonal:
        names = "period_", "periods_"
        whole = whole.with_attributes(**{name: seasonal[0][name] for name in names})
    return segmenter, whole
