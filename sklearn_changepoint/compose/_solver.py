"""``BlockwiseSegmenter`` without its state: split a table into tasks, and join them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._data.signal import Signal
from .._estimator.segmented import search_advice
from .._search.segmentation import Segmentation
from .._utils.messages import Said, warn
from .._utils.tasks import run_tasks
from .._utils.typing import Array
from ._by_block import Group, segment_blocks
from ._by_series import plan_batches, segment_group, task_of


@dataclass(frozen=True)
class BlockwiseSolver:
    """An unfitted segmenter, and the parameters of the wrapper."""

    segmenter: Any
    per_series: bool
    shared_noise: Any
    n_jobs: int | None = 1
    verbose: Any = False

    def plan(self, signal: Signal) -> list[Group]:
        """Return the groups of series in which a signal is to be fitted."""
        size = signal.n_columns if self.per_series else 1
        batches = []
        if size == signal.n_columns:
            batches = plan_batches(self.segmenter, signal, self.shared_noise)
        return batches or [Group(np.array([j])) for j in range(size)]

    def solve(
        self, signal: Signal, groups: Sequence[Group] | None = None
    ) -> tuple[tuple[Group, ...], Segmentation]:
        """Segment a signal, with the ``groups`` of a fit or else with new ones."""
        is_joint = not self.per_series and signal.n_columns > 1
        self.segmenter.check_input(signal if is_joint else signal.column(0))
        groups = groups or self.plan(signal)
        run = partial(run_tasks, n_jobs=self.n_jobs, verbose=self.verbose)
        rules = self.segmenter, self.shared_noise
        if len(groups) == 1 and not groups[0].is_batch:  # so the blocks are the tasks
            done: list[Any] = [(*segment_blocks(*rules, groups[0], signal, run), [])]
        else:
            tasks = [task_of(group, signal) for group in groups]
            done = [
                each
                for own in run(partial(segment_group, *rules), tasks)
                for each in own
            ]
        groups, results, warnings = zip(*done, strict=True)
        _warn_once([result.names[0] for result in results], warnings)
        if not self.per_series:
            is_shared = results[0].is_shared or groups[0].is_batch
            return groups, replace(results[0], is_shared=is_shared)
        joined = Segmentation.side_by_side(results)
        order = np.concatenate([group.columns for group in groups])
        return groups, joined.take(np.argsort(order)) if np.any(
            np.diff(order) < 0
        ) else joined


def _warn_once(names: Sequence[Any], warnings: Sequence[Said]) -> None:
    """Give each kind of warning once, and name the series that gave it."""
    by_kind: dict[str, list[Any]] = {}
    for name, said in zip(names, warnings, strict=True):
        for message, category in dict.fromkeys(said):
            kind = re.sub(r"[\d.,]+", "", message)  # its numbers differ by series
            by_kind.setdefault(kind, []).append((f"{name}", message, category))
    for (first, message, category), *others in by_kind.values():
        shown = ", ".join([first, *(each[0] for each in others[:2])])
        more = f" and {len(others) - 2} more" if len(others) > 2 else ""
        warn(f"For series {shown}{more}: {message}", category)


def in_fitted_blocks(signal: Signal, were_given: bool, names: Array) -> Signal:
    """Give a signal that came without blocks the one block that a fit ``names``."""
    if were_given or "blocks" in signal.named_columns or len(signal.blocks.names) > 1:
        return signal
    if len(names) > 1:
        raise ValueError(
            f"The fit had {len(names)} blocks. Pass blocks= here too. {search_advice()}"
        )
    return replace(signal, blocks=replace(signal.blocks, names=names))
