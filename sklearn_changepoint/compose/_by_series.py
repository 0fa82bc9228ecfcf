"""Each series with its own calibration: many at once where that gives the same answer.

A group is some columns with the segmenter that serves them. That of a batch has a
calibration whose arrays have an entry for each of its series.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._calibration.agreement import noise_groups
from .._calibration.batch import calibrate_series, segment_series
from .._calibration.certain import Certain
from .._calibration.frozen import Calibration
from .._calibration.held import held_repeats
from .._calibration.noise_model import noise_of_columns
from .._calibration.season_search import may_have_seasons
from .._calibration.suitability import LocalSpread
from .._data.blocks import Blocks
from .._data.scales import noise_scale, positive, safe_scale
from .._data.signal import Signal
from .._estimator.fitting import freeze, show
from .._search.segmentation import Segmentation
from .._segmenters._dp import DPSegmenter
from .._segmenters._dp_checks import is_plain_mean
from .._utils.typing import Array
from ..base import BaseSegmenter
from ..costs._mean import Mean
from ._by_block import segment_blocks

Group = tuple[Array, Any]
CELLS_PER_BATCH = 2**16  # which keeps its work in the cache, and Ctrl-C quick
FEWEST_SEARCHES = 4  # fewer are as quick one by one
LONGEST_AUTOMATIC = 4000  # rows; on more, the searches outweigh the rest of a fit
LONGEST_BLOCK, MOST_ROWS = 16_000, 4_000_000  # as a batch cannot pause


def _suits_batch(segmenter: Any, signal: Signal) -> bool:
    """Tell whether it is the penalised mean of short blocks, and nothing more."""
    if type(segmenter) is not DPSegmenter:
        return False
    is_plain = is_plain_mean(segmenter) and segmenter.penalty != "bic"
    is_short = np.diff(signal.blocks.bounds).max() <= LONGEST_BLOCK
    is_short &= signal.n_rows <= (
        LONGEST_AUTOMATIC if segmenter.is_automatic() else MOST_ROWS
    )
    ties = np.zeros(0) if signal.axis.positions is None else signal.axis.positions
    ties = np.flatnonzero(ties[1:] == ties[:-1]) + 1
    has_ties = len(ties) and not np.isin(ties, signal.blocks.bounds).all()
    return bool(is_plain and is_short and not has_ties and not signal.n_covariates)


def plan(
    segmenter: BaseSegmenter, signal: Signal, shared_noise: Any
) -> list[Group] | None:
    """Return the batches of a fit, or None if its series must be fitted one by one."""
    p, n_blocks = signal.n_columns, len(signal.blocks.names)
    if p * n_blocks < FEWEST_SEARCHES or not _suits_batch(segmenter, signal):
        return None
    if n_blocks > 1 and segmenter.is_automatic() and (p == 1 or not shared_noise):
        return None
    n_batches = min(-(-signal.values.size // CELLS_PER_BATCH), p)
    return [(columns, segmenter) for columns in np.array_split(np.arange(p), n_batches)]


def is_batch(segmenter: Any) -> bool:
    return hasattr(segmenter, "calibration_") and segmenter.calibration_.is_batch


def narrowed(segmenter: Any, series: Array) -> Any:
    """Return the segmenter of a batch for some of its series."""
    twin = copy.copy(segmenter)
    calibration = segmenter.calibration_
    attributes = dict(calibration.attributes)
    rule = calibration.outlier_rule
    attributes["scale_"] = attributes["scale_"][series]
    attributes["penalty_"] = attributes["penalty_"][series]
    if calibration.noise is not None:
        attributes["noise_model_"] = noise_of_columns(calibration.noise, series)
    twin.calibration_ = replace(
        calibration,
        attributes=attributes,
        density=None if calibration.density is None else calibration.density[series],
        spread=calibration.spread and calibration.spread.take(series),
        outlier_rule=rule and rule.take(series),
    )
    return twin


def of_one_series(segmenter: Any, index: int) -> Any:
    """Return the segmenter that one series of a batch would have had alone."""
    twin = narrowed(segmenter, np.array([index]))
    calibration = twin.calibration_
    twin.calibration_ = replace(
        calibration,
        attributes={
            **calibration.attributes,
            "penalty_": float(calibration.penalty[0]),
        },
        is_batch=False,
        density=np.ravel(calibration.density).item(),
    )
    show(twin, twin.calibration_.attributes)
    return twin


def each_series(groups: Sequence[Group]) -> list[Any]:
    """Return the calibrated segmenter of every series, in order."""
    found = {
        column: of_one_series(segmenter, k) if is_batch(segmenter) else segmenter
        for columns, segmenter in groups
        for k, column in enumerate(columns.tolist())
    }
    return [found[column] for column in range(len(found))]


def _eligible(
    segmenter: Any, signal: Signal, blocks: Blocks, shared_noise: Any
) -> Array:
    """Return the columns that need nothing but what a batch does."""
    counts = np.add.reduceat(~np.isnan(signal.values), blocks.bounds[:-1], 0, np.intp)
    can_split = counts >= 2 * (segmenter.min_segment_length or 1)
    is_usual = safe_scale(signal) == 1
    if not segmenter.is_automatic():
        return np.flatnonzero(is_usual & can_split.any(axis=0))
    is_usual &= can_split.all(axis=0)
    whole = [signal.take(rows) for rows in blocks.slices]
    for repeats in map(held_repeats, whole):
        is_usual &= repeats is None or ~repeats.any(axis=0)
    if is_batch(segmenter) and (spread := segmenter.calibration_.spread):
        is_usual &= ~spread.differs_from(LocalSpread.of(whole))
    columns = np.flatnonzero(is_usual)
    if is_batch(segmenter) or not len(columns):
        return columns
    parts = [signal.take(rows, columns) for rows in blocks.slices]
    is_usual = np.ones(len(columns), dtype=bool)
    if segmenter.period is not None:
        is_usual = ~may_have_seasons(parts)
    if len(parts) > 1 and shared_noise == "auto":
        for k in np.flatnonzero(is_usual).tolist():
            is_usual[k] = len(noise_groups([[part.column(k)] for part in parts])) == 1
    return columns[is_usual]


def _calibrated(
    segmenter: Any, signal: Signal, blocks: Blocks
) -> tuple[Any, Array, Certain | None]:
    p, factor, certain = signal.n_columns, segmenter.penalty_scale, None
    if segmenter.is_automatic():
        least, may_drift = segmenter.min_segment_length or 1, segmenter.cost is None
        learnt, is_exact, certain = calibrate_series(
            signal, blocks, least, segmenter.outliers, factor, may_drift
        )
        spread = LocalSpread.of([signal.take(rows) for rows in blocks.slices])
        learnt = replace(learnt, spread=spread)
    else:
        given = {
            "scale_": np.ones(p),
            "penalty_": np.full(p, segmenter.penalty * factor, float),
        }
        learnt = Calibration(given)
        is_exact = np.ones(p, dtype=bool)
    named: dict[str, Any] = {
        "cost_name_": Mean.name,
        "cost_params_": {},
        "candidates_": None,
    }
    learnt = replace(
        learnt,
        attributes={**learnt.attributes, **named},
        is_batch=True,
    )
    freeze(twin := copy.copy(segmenter), learnt, signal)
    return twin, is_exact, certain


def _at_once(
    segmenter: Any, signal: Signal, blocks: Blocks
) -> tuple[Any, Segmentation, Array]:
    is_exact: Any = True
    certain = None
    if not is_batch(segmenter):
        segmenter, is_exact, certain = _calibrated(segmenter, signal, blocks)
    calibration = segmenter.calibration_
    if not segmenter.is_automatic():  # the search works in units of the noise
        unit = positive(noise_scale([signal], 64))
        with np.errstate(over="ignore"):
            calibration = Calibration(
                {"scale_": unit, "penalty_": calibration.penalty / unit / unit}
            )
    found, is_valid = segment_series(
        signal, blocks, calibration, segmenter.min_segment_length or 1, certain
    )
    return segmenter, found, np.flatnonzero(is_valid & is_exact)


def task_of(group: Group, signal: Signal) -> tuple[Group, Signal]:
    """Pair a group with its own columns, which are all that a worker gets."""
    first, last = group[0][[0, -1]].tolist()
    columns = slice(first, last + 1) if last - first < len(group[0]) else group[0]
    return group, replace(signal.take(columns=columns), blocks=signal.blocks)


def solve_batch(
    task: tuple[Group, Signal], shared_noise: Any
) -> list[tuple[Group, Segmentation]]:
    """Segment a group's columns, at once as far as can be and otherwise one by one."""
    (columns, segmenter), own = task
    blocks = own.blocks
    results = []
    done = np.zeros(0, np.intp)
    own = own.with_values(np.asfortranarray(own.values))
    is_open = is_batch(segmenter) or not hasattr(segmenter, "calibration_")
    some = (
        _eligible(segmenter, own, blocks, shared_noise)
        if is_open and _suits_batch(segmenter, own)
        else done
    )
    if len(some):
        batch = narrowed(segmenter, some) if is_batch(segmenter) else segmenter
        chosen = own if len(some) == len(columns) else own.take(columns=some)
        batch, found, valid = _at_once(batch, chosen, blocks)
        if len(done := some[valid]):
            results.append(((columns[done], narrowed(batch, valid)), found.take(valid)))
    for k in np.delete(np.arange(len(columns)), done).tolist():
        alone = of_one_series(segmenter, k) if is_batch(segmenter) else segmenter
        alone, found = segment_blocks((alone, own.column(k)), blocks, shared_noise)
        results.append(((columns[k : k + 1], alone), found))
    return results
