"""The automatic penalty for many series at once, as each would get it alone.

The steps are those of ``calibrate`` and ``segment_cleanly``, for the mean of one column
without a season. Every array has an entry for each series, and a series that needs more
than this is marked, so that the caller can fit it alone.
"""

from dataclasses import replace

import numpy as np

from .._data.blocks import Blocks
from .._data.scales import Spectrum
from .._data.signal import Signal
from .._kernels.moments.compiled import describe_candidates
from .._search.batch import BatchSearch, describe
from .._search.blocks import penalties_for_counts
from .._search.fitted_values import FittedValues
from .._search.segmentation import Segmentation
from .._utils.runs import Runs
from .._utils.typing import Array
from .around_outliers import FILL_VALUE, still_outlying
from .certain import Certain, find_certain
from .columns import SAMPLE_ROWS
from .frozen import Calibration
from .local_noise import FEW_ROWS, LocalNoise, local_noise
from .outliers import OutlierRule, marked, outlier_rules
from .paths import Context, Summary, lowest_penalty, variances_of
from .rivals import drifts
from .scorer import rate
from .selection import RESCALING, noise_model
from .tails import outlying, segment_starts


def _certain(signal: Signal, blocks: Blocks, penalty_scale: float) -> Certain:
    """Find what is certain in each block of each series."""
    parts = [
        find_certain(signal.take(rows), penalty_scale, True) for rows in blocks.slices
    ]
    fixed = None
    if any(part.signal.fixed is not None for part in parts):
        fixed = np.zeros(signal.values.shape, dtype=bool, order="F")
        for rows, part in zip(blocks.slices, parts, strict=True):
            fixed[rows] = False if part.signal.fixed is None else part.signal.fixed
    spikes = [
        np.add(part.spikes, [blocks.bounds[k], 0]) for k, part in enumerate(parts)
    ]
    return Certain(replace(signal, fixed=fixed), np.concatenate(spikes))


def _suspects(rule: OutlierRule, signal: Signal, blocks: Blocks) -> Array:
    signs = [rule.signs(signal.take(rows))[0] for rows in blocks.slices]
    return np.concatenate(signs) != 0


def _views(
    signal: Signal, blocks: Blocks, noise: LocalNoise
) -> tuple[Signal, OutlierRule, Array, Array]:
    """Return a column for each view of each series, with its rule, series and rank."""
    parts = [signal.take(rows) for rows in blocks.slices]
    found = list(outlier_rules(parts, noise, separately=True))
    ranks, rules, applies = zip(*found, strict=True)
    series, which = np.nonzero(np.column_stack(applies))
    fields = "limit", "window", "noise", "spread"
    rule = OutlierRule(
        *(np.array([getattr(r, name) for r in rules])[which, series] for name in fields)
    )
    views = signal.take(columns=series)
    return (
        views.without(_suspects(rule, views, blocks)),
        rule,
        series,
        np.array(ranks)[which],
    )


def _noise_of_views(
    views: Signal, blocks: Blocks, whole: LocalNoise, has_outliers: Array
) -> LocalNoise:
    """Measure again the views that lack some cells of their series."""
    found = np.array(whole)
    if len(some := np.flatnonzero(has_outliers)):
        found[:, some] = local_noise([views.take(rows, some) for rows in blocks.slices])
    return LocalNoise(*found).after(whole)


def _summary(search: BatchSearch, context: Context) -> Summary:
    found, gains, sizes = search.paths(lowest_penalty(Spectrum(), search.n_rows))
    residuals, changes, n_described = describe_candidates(
        search.values,
        search.weights,
        None,
        False,
        context.floor,
        np.ones(len(sizes)),
        search.piece_bounds,
        np.column_stack([sizes.cumsum() - sizes, sizes.cumsum()]),
        found.rows,
        found.starts,
        gains,
        SAMPLE_ROWS,
    )
    return Summary(
        np.column_stack(np.broadcast_arrays(*context)),
        sizes,
        np.diff(found.starts),
        found.costs,
        found.penalties,
        pooled=residuals,
        overall=residuals,
        variances=variances_of(residuals),
        n_described=n_described,
        changes=changes,
    )


def calibrate_series(
    signal: Signal,
    blocks: Blocks,
    min_length: int,
    outliers: str,
    penalty_scale: float,
    may_drift: bool,
) -> tuple[Calibration, Array, Certain]:
    """Return the calibration of each column, which ones it serves, and what is certain.

    It does not serve those that float64 cannot resolve, nor, if they ``may_drift``,
    those for which the trend would compete.
    """
    certain = _certain(signal, blocks, 1.0)
    signal = certain.signal
    before = local_noise([signal.take(rows) for rows in blocks.slices])
    views, rule, series, ranks = _views(signal, blocks, before)
    n_excluded = signal.column_counts[series] - views.column_counts
    whole = LocalNoise(*(each[series] for each in before))
    unit, floor = _noise_of_views(views, blocks, whole, n_excluded > 0).with_floor()
    search = BatchSearch(views, blocks, unit, min_length)
    n_rows, n_blocks = search.n_rows, len(blocks.names)
    excluded = 1 - n_rows / signal.column_counts[series]
    n_fixed = search.n_fixed
    context = Context(n_rows, n_blocks, 2 * np.log(unit), floor, ranks, excluded)
    summary = _summary(search, context._replace(n_fixed=n_fixed))
    by_view = Runs.of(summary.path_sizes)
    views_of_series = Runs.of(np.bincount(series))
    by_series = Runs.of(views_of_series.total(summary.path_sizes))
    ratings = rate(summary, by_series.sizes)
    best = by_series.argmin(-ratings.scores)
    view = by_view.owners(best)
    n_changes = summary.n_changes[best] + n_fixed[view]
    penalties = penalties_for_counts(
        lambda some, tried: search.count_changes(view[some], tried),
        n_changes,
        ratings.penalties[best],
    )
    spent = (n_changes + n_blocks) / n_rows[view]
    noise = noise_model(
        summary.pooled[best],
        unit[view],
        ratings.n_gradual[best],
        spent,
        ranks[view] > 0,
    )
    factor = (noise.long_run_scale / unit[view]).clip(*RESCALING)
    rule = rule.take(view)
    calibration = Calibration(
        {
            "scale_": unit[view] * factor,
            "penalty_": penalties / factor**2 * penalty_scale,
            "noise_model_": noise,
        },
        density=n_changes / n_rows[view],
        penalty_scale=penalty_scale,
        outlier_rule=rule.around_segments(noise.scale) if outliers == "auto" else None,
    )
    is_served = search.is_exact
    if may_drift:
        is_served = is_served & ~(drifts(summary) & (ranks == 0) & (n_rows > FEW_ROWS))
    return calibration, views_of_series.least(is_served), certain


def _confirmed(
    suspects: Array, found: Segmentation, signal: Signal, rule: OutlierRule
) -> Array:
    """Keep the suspects that are also far from their segment, and from the next."""
    n, table = signal.n_rows, found.table
    series, rows = np.nonzero(suspects.T)
    # Cells are numbered through all series.
    seen = np.flatnonzero(~np.isnan(signal.values.T))
    offsets = n * series
    block_ends = found.blocks.bounds[found.blocks.bounds.searchsorted(rows, "right")]
    places, last = seen.searchsorted([offsets + rows, offsets + block_ends])
    starts, near_to = n * table["series"] + table["start"], []
    for shift in (0, 2):
        segments = (
            starts.searchsorted(seen[np.minimum(places + shift, last - 1)], "right") - 1
        )
        errors = signal.values[rows, series] - table["mean"][segments]
        distances = np.abs(errors) * np.sqrt(signal.cell_weights[rows, series])
        near_to.append(distances <= (rule.limit * rule.spread)[series])
    is_adjacent = (np.diff(places) == 1) & (np.diff(last) == 0)
    confirmed = np.zeros(suspects.shape, dtype=bool)
    confirmed[rows, series] = still_outlying(near_to[0], near_to[1], is_adjacent)
    return confirmed


def _with_tails(
    signal: Signal,
    found: Segmentation,
    rule: OutlierRule,
    is_left_out: Array,
    is_evident: Array,
) -> Segmentation:
    """Fit the segments again to all the cells but those that stand apart."""
    errors = signal.values - FittedValues(found).signal()
    marks = segment_starts(found), is_left_out, is_evident
    is_outlier = np.concatenate([
        outlying(signal.take(rows), errors[rows], rule.noise, *(m[rows] for m in marks))
        for rows in found.blocks.slices
    ])  # fmt: skip
    if np.any(is_outlier != is_left_out):
        marks[0][found.blocks.bounds[:-1]] = False
        changes = np.flatnonzero(marks[0].T)
        found = describe(signal.without(is_outlier), found.blocks, changes)
    return replace(found, outliers=np.argwhere(is_outlier))


def segment_series(
    signal: Signal,
    blocks: Blocks,
    calibration: Calibration,
    min_length: int,
    certain: Certain | None = None,
) -> tuple[Segmentation, Array]:
    """Return each column's optimum around its outliers, and which ones are valid.

    ``certain`` is what the calibration found in this very signal, if it is at hand.
    """
    if calibration.penalty_scale is None:
        certain = Certain(signal)
    elif certain is None or calibration.penalty_scale > 1:
        certain = _certain(signal, blocks, calibration.penalty_scale)
    signal = certain.signal
    scale, rule = calibration.attributes["scale_"], calibration.outlier_rule
    penalties = np.broadcast_to(calibration.penalty, signal.n_columns)
    every = np.arange(signal.n_columns)

    def optimise(rest: Signal, series: Array) -> tuple[Segmentation, Array]:
        search = BatchSearch(rest, blocks, scale[series], min_length, penalties[series])
        has_room = np.diff(search.bounds).min(axis=1) >= min_length
        is_valid = search.is_exact & (has_room | (rest is signal))
        return search.optima(penalties[series]), is_valid

    is_evident = marked(certain.spikes, signal)
    if (
        rule is None
        or not (cells := _suspects(rule, signal, blocks) | is_evident).any()
    ):
        return optimise(signal, every)
    # Only the series that have suspects need a first search, to confirm them.
    some = np.flatnonzero(cells.any(axis=0))
    own, suspects, own_rule = signal.take(columns=some), cells[:, some], rule.take(some)
    first, is_usual = optimise(own.without(suspects), some)
    is_huge = np.abs(own.values) / FILL_VALUE > own_rule.noise
    is_usual &= ~(suspects & is_huge).any(axis=0)
    cells[:, some] = _confirmed(suspects, first, own, own_rule) | is_evident[:, some]
    found, is_valid = optimise(signal.without(cells), every)
    is_valid[some] &= is_usual
    if calibration.penalty_scale is None:
        return replace(found, outliers=np.argwhere(cells)), is_valid
    return _with_tails(signal, found, rule, cells, is_evident), is_valid
