"""Many series at once, where that gives each the answer that it would get alone.

A batch is an optimisation. It fits the series that need only the penalised mean, with
or without seasons, and calibrates those that take the trend. It leaves the others to be
fitted one by one. The series are the columns of a table, or its blocks side by side.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._calibration.agreement import noise_groups
from .._calibration.batch import calibrate_series
from .._calibration.frozen import Calibrated, Calibration
from .._calibration.held import held_repeats
from .._calibration.season_search import (
    FoundSeason,
    count_certain,
    has_season,
    seasons_of_each,
)
from .._calibration.suitability import LocalSpread
from .._data.blocks import Blocks
from .._data.scales import safe_scale
from .._data.signal import Signal
from .._search.segmentation import Segmentation
from .._segmenters._dp import DPSegmenter
from .._solvers.batch import BatchSolver, of_columns, of_one_series
from .._solvers.cleaning import segment
from .._utils.runs import padded, similar_lengths
from .._utils.typing import Array, Mapper
from ..costs._mean import BoundMean

CELLS_PER_BATCH = 2**16  # which keeps its work in the cache, and Ctrl-C quick
FEWEST_SEARCHES = 4  # fewer are as quick one by one
LONGEST_AUTOMATIC = 4000  # rows; on more, the searches outweigh the rest of a fit
LONGEST_BLOCK, MOST_ROWS = 16_000, 4_000_000  # as a batch cannot pause


class Batch(NamedTuple):
    """Some columns of a signal, with their calibration and their segments."""

    members: Array
    calibration: Calibration  # whose arrays have an entry for each
    segmentation: Segmentation


def _is_penalised_mean(model: Any) -> bool:
    """Tell whether a segmenter fits the mean under a penalty, and nothing more."""
    if type(model) is not DPSegmenter or model.n_segments or model.penalty == "bic":
        return False
    is_constrained = model._has_min_jump or model.monotonic
    if is_constrained or model.known_changes is not None or model._chooses_cost:
        return False
    return model._cost()._tags is BoundMean.tags and not model._preferences().periods


def suits_batch(segmenter: Any, signal: Signal) -> bool:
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


def with_columns(signal: Signal, columns: Any) -> Signal:
    """Keep some columns, with the blocks. If they are all, keep what it has cached."""
    if not isinstance(columns, slice) and len(columns) == signal.n_columns:
        return signal
    taken = signal.take(columns=columns)
    kept = replace(taken, blocks=signal.blocks)
    kept.first_seasons.update(taken.first_seasons)
    return kept


def plain_columns(segmenter: Any, signal: Signal) -> Array:
    """Mark the columns of a signal whose values need only what a batch does."""
    starts = signal.blocks.bounds[:-1]
    counts = np.add.reduceat(~np.isnan(signal.values), starts, 0, np.intp)
    can_split = counts >= 2 * (segmenter.min_segment_length or 1)
    is_plain = safe_scale(signal) == 1
    if not segmenter.is_automatic():
        return is_plain & can_split.any(axis=0)
    for repeats in map(held_repeats, signal.parts):
        is_plain &= repeats is None or ~repeats.any(axis=0)
    return is_plain & can_split.all(axis=0)


def segment_batch(
    segmenter: Any, calibration: Calibration, signal: Signal
) -> Segmentation:
    """Segment each column of a signal under its entry in a calibration."""
    solver = BatchSolver(
        calibration=calibration, min_length=segmenter.min_segment_length
    )
    if calibration._is_plain:  # and then one call serves all the blocks
        return solver.solve(signal)
    results = [segment(solver, part) for part in signal.parts]
    return Segmentation.end_to_end(results, signal.axis, signal.blocks)


def _kept(segmenter: Any, calibration: Calibration) -> Calibration:
    """Return a calibration as a single fit would keep it."""
    shown: Any = {
        "cost_name_": BoundMean.tags.name,
        "cost_params_": {},
        "candidates_": None,
    }
    learnt = Calibrated(calibration._showing(**shown | dict(calibration.attributes)))
    return segmenter._preferences().applied(learnt).calibration


def _peaks_by_column(
    segmenter: Any, signal: Signal, lengths: Array, shared_noise: Any
) -> list[Any]:
    """Return the seasons to try in each column; None where no batch can serve it."""
    may_have = segmenter.period is not None
    if len(signal.parts) == 1:
        return seasons_of_each(signal, lengths) if may_have else [[]] * len(lengths)
    peaks: list[Any] = []
    for j in range(signal.n_columns):
        parts = [part.column(j) for part in signal.parts]
        differ = shared_noise == "auto" and len(noise_groups([[p] for p in parts])) > 1
        peaks.append(None if differ or (may_have and has_season(parts)) else [])
    return peaks


def _calibrations(
    segmenter: Any, signal: Signal, lengths: Array, shared_noise: Any
) -> tuple[list[tuple[Array, Calibration]], dict[int, Calibration]]:
    """Return the columns that share their seasons, with their calibration.

    Also return by column the calibrations of those that take the trend.
    """
    if not segmenter.is_automatic():
        ones = np.ones(signal.n_columns)
        given = Calibration({"scale_": ones, "penalty_": segmenter.penalty * ones})
        return [(np.arange(signal.n_columns), given)], {}
    peaks: list[list[FoundSeason]] = _peaks_by_column(
        segmenter, signal, lengths, shared_noise
    )
    by_seasons: dict[Any, list[int]] = {}
    for j, own in enumerate(peaks):
        if own is not None:
            key = tuple(peak.season for peak in own), count_certain(own)
            by_seasons.setdefault(key, []).append(j)
    rules = segmenter.min_segment_length, segmenter.cost is None
    together, alone = [], {}
    for (seasons, n_certain), members in by_seasons.items():
        part = with_columns(signal, members)
        evidence = np.array([[peak.evidence for peak in peaks[j]] for j in members])
        learnt, n_seasons, serves, of_lines = calibrate_series(
            part, *rules, seasons, evidence, n_certain
        )
        spread = LocalSpread.of(part.parts)
        learnt = replace(learnt, spread=spread)
        for k, own_lines in of_lines.items():
            alone[members[k]] = replace(own_lines, spread=spread.take(np.array([k])))
        for size in np.unique(n_seasons[serves]).tolist():
            some = np.flatnonzero(serves & (n_seasons == size))
            calibration = replace(of_columns(learnt, some), seasons=seasons[:size])
            together.append((np.array(members)[some], calibration))
    return together, alone


def fit_batches(
    segmenter: Any, signal: Signal, shared_noise: Any, lengths: Array | None = None
) -> tuple[list[Batch], dict[int, Calibration]]:
    """Fit as many columns of a signal as can be. Each may end early, at its length.

    Also return by column the calibrations of those that must be searched alone.
    """
    plain = np.flatnonzero(plain_columns(segmenter, signal))
    if not len(plain):
        return [], {}
    sizes = np.full(len(plain), signal.n_rows) if lengths is None else lengths[plain]
    signal, batches = with_columns(signal, plain), []
    together, alone = _calibrations(segmenter, signal, sizes, shared_noise)
    for members, learnt in together:
        calibration = _kept(segmenter, learnt)
        result = segment_batch(segmenter, calibration, with_columns(signal, members))
        batches.append(Batch(plain[members], calibration, result))
    return batches, {int(plain[j]): _kept(segmenter, own) for j, own in alone.items()}


def _as_block(batch: Batch, k: int, block: Signal) -> tuple[Calibration, Segmentation]:
    """Return the k-th series of a batch as the fit of the block that it was."""
    whole = batch.segmentation
    one = whole.series(k)
    outliers, ignored = (
        cells[cells[:, 1] == k] * [1, 0] for cells in (whole.outliers, whole.ignored)
    )
    return of_one_series(batch.calibration, k), replace(
        one,
        table=one.table | {"stop": np.minimum(one.table["stop"], block.n_rows)},
        axis=block.axis,
        names=block.names,
        cost=float(one.residual_scale[0] ** 2 * one.table["n_observed"].sum()),
        blocks=None,
        outliers=outliers,
        ignored=ignored,
    )


def _fit_side_by_side(segmenter: Any, blocks: Sequence[Signal]) -> dict[int, Any]:
    """Fit blocks as the columns of one table, on the positions of the first."""
    longest = blocks[0]
    elapsed = longest.axis.elapsed()
    alike = [
        k
        for k, block in enumerate(blocks)
        if np.array_equal(block.axis.elapsed(), elapsed[: block.n_rows])
        and held_repeats(block) is None
    ]
    if alike[:1] != [0] or longest.barred is not None:
        return {}
    values, weights = padded([blocks[k].values[:, 0] for k in alike]), None
    if longest.weights is not None:
        weights = padded([blocks[k].cell_weights[:, 0] for k in alike], 1.0)
    table = replace(
        Signal.of(values, weights), axis=longest.axis, blocks=Blocks.whole(len(values))
    )
    lengths = np.array([blocks[k].n_rows for k in alike])
    batches, alone = fit_batches(segmenter, table, False, lengths)
    fits = {
        alike[member]: _as_block(batch, k, blocks[alike[member]])
        for batch in batches
        for k, member in enumerate(batch.members.tolist())
    }
    for member, calibration in alone.items():
        solver, k = segmenter._solver_for(calibration), alike[member]
        fits[k] = calibration, segment(solver, blocks[k])
    return fits


def fit_blocks_apart(
    segmenter: Any, blocks: Sequence[Signal], run: Mapper
) -> dict[int, tuple[Calibration, Segmentation]]:
    """Fit as many blocks of one series as can be, each with a calibration of its own.

    The result is by their number.
    """
    if len(blocks) < FEWEST_SEARCHES or not _is_penalised_mean(segmenter):
        return {}
    first = blocks[0]
    if first.n_columns > 1 or first.n_covariates or not segmenter.is_automatic():
        return {}
    lengths = np.array([block.n_rows for block in blocks])
    short = np.flatnonzero(lengths <= LONGEST_AUTOMATIC)
    groups = [short[some] for some in similar_lengths(lengths[short], CELLS_PER_BATCH)]
    if first.axis.timezone is not None:  # whose clocks change at other rows in each
        starts = np.array([block.axis.locate(slice(1))[0] for block in blocks])
        groups = [some[starts[some] == starts[some[0]]] for some in groups]
    tasks = [[blocks[k] for k in some] for some in groups]
    done = zip(groups, run(partial(_fit_side_by_side, segmenter), tasks), strict=True)
    return {int(some[k]): fit for some, fits in done for k, fit in fits.items()}
