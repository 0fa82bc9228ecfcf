"""One segmenter over all the blocks of a signal."""

import copy
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from .._calibration.frozen import Calibration
from .._data.blocks import Blocks
from .._data.signal import Signal
from .._estimator.segmented import freeze
from .._estimator.solving import segment_with
from .._search.segmentation import Segmentation
from .._utils.tasks import run_here
from .._utils.typing import Mapper
from ..base import BaseSegmenter


def _named(function: Callable[[Signal], Any], task: tuple[Any, Signal]) -> Any:
    try:
        return function(task[1])
    except ValueError as error:
        if task[0] is None:
            raise
        raise ValueError(f"In block {task[0]!r}: {error}") from error


def segment_blocks(
    task: tuple[BaseSegmenter, Signal], blocks: Blocks, run: Mapper = run_here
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
    chosen, found = [parts[i] for i in searched], None
    names = {id(parts[i]): blocks.names[i : i + 1].tolist()[0] for i in searched}

    def run_named(function: Callable[..., Any], items: Iterable[Any]) -> list[Any]:
        tasks = [(names.get(id(item)), item) for item in items]
        return run(partial(_named, function), tasks)

    if chosen and not hasattr(segmenter, "calibration_"):
        segmenter = copy.copy(segmenter)
        calibration = segmenter.calibrate(chosen, run_named)
        freeze(segmenter, calibration, signal)
        found = calibration.found
    calibration = getattr(segmenter, "calibration_", Calibration())
    found = found or run_named(partial(segment_with, segmenter, calibration), chosen)
    results = dict(zip(searched, found, strict=True))
    pieces = [
        results.get(i) or segmenter.leave_whole(part, calibration)
        for i, part in enumerate(parts)
    ]
    whole = Segmentation.end_to_end(pieces, signal.axis, blocks)
    by_row = {
        i: effects
        for i, piece in enumerate(pieces)
        if np.ndim(effects := piece.attributes.get("random_effects_", 0)) == 2
    }
    if by_row:
        joined = np.zeros((len(next(iter(by_row.values()))), signal.n_rows))
        for i, effects in by_row.items():
            joined[:, blocks.slices[i]] = effects
        whole = whole.with_attributes(random_effects_=joined)
    return segmenter, whole
