"""The automatic penalty for many series at once, as each would get it alone.

The stages are those of ``calibrate``, for the mean of one column. Every array has an
entry for each series. A series that needs more than this is marked, so that the caller
can calibrate it alone.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._data.blocks import Blocks
from .._data.scales import Spectrum
from .._data.signal import Signal
from .._kernels.moments.compiled import describe_candidates
from .._search.batch import BatchSearch
from .._search.blocks import penalties_for_counts
from .._utils.runs import Runs
from .._utils.typing import Array
from .certain import find_certain
from .columns import SAMPLE_ROWS
from .competitors import drifts
from .frozen import Calibration
from .local_noise import FEW_ROWS, LocalNoise, local_noise
from .outliers import OutlierRule, outlier_rules
from .paths import Context, Summary, lowest_penalty, variances_of
from .scorer import rate
from .selection import RESCALING, noise_model


def _with_certain(parts: Sequence[Signal], signal: Signal) -> Signal:
    """Fix in a signal what is certain in each series of the blocks that make it up."""
    marks = [find_certain(part, separately=True).signal.fixed for part in parts]
    if all(each is None for each in marks):
        return signal
    fixed = np.zeros(signal.values.shape, dtype=bool, order="F")
    for rows, each in zip(signal.blocks.slices, marks, strict=True):
        fixed[rows] = False if each is None else each
    return replace(signal, fixed=fixed)


def _suspects(rule: OutlierRule, signal: Signal, blocks: Blocks) -> Array:
    signs = [rule.signs(signal.take(rows))[0] for rows in blocks.slices]
    return np.concatenate(signs) != 0


def _views(
    signal: Signal, blocks: Blocks, noise: LocalNoise
) -> tuple[Signal, OutlierRule, Array, Array]:
    """Return a column for each view of each series, with its rule, series and rank."""
    by_rank = outlier_rules(signal.parts, noise, separately=True)
    ranks, rules, applies = zip(*by_rank, strict=True)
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
    noises = np.array(whole)
    if len(some := np.flatnonzero(has_outliers)):
        noises[:, some] = local_noise(
            [views.take(rows, some) for rows in blocks.slices]
        )
    return LocalNoise(*noises).after(whole)


def _summary(search: BatchSearch, context: Context) -> Summary:
    result, gains, sizes = search.paths(lowest_penalty(Spectrum(), search.n_rows))
    residuals, changes, n_described = describe_candidates(
        search.values,
        search.weights,
        None,
        False,
        context.floor,
        np.ones(len(sizes)),
        search.piece_bounds,
        np.column_stack([sizes.cumsum() - sizes, sizes.cumsum()]),
        result.rows,
        result.starts,
        gains,
        SAMPLE_ROWS,
    )
    return Summary(
        np.column_stack(np.broadcast_arrays(*context)),
        sizes,
        np.diff(result.starts),
        result.costs,
        result.penalties,
        pooled=residuals,
        overall=residuals,
        variances=variances_of(residuals),
        n_described=n_described,
        changes=changes,
    )


def calibrate_series(
    signal: Signal, min_length: int, may_drift: bool
) -> tuple[Calibration, Array]:
    """Return the calibration of each column of a signal, and which ones it serves.

    It does not serve those that float64 cannot resolve, nor, if they ``may_drift``,
    those for which the trend would compete.
    """
    blocks = signal.blocks
    signal = _with_certain(signal.parts, signal)
    before = local_noise(signal.parts)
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
            "penalty_": penalties / factor**2,
            "noise_model_": noise,
        },
        density=n_changes / n_rows[view],
        penalty_scale=1.0,
        outlier_rule=rule.around_segments(noise.scale),
    )
    is_served = search.is_exact
    if may_drift:
        is_served = is_served & ~(drifts(summary) & (ranks == 0) & (n_rows > FEW_ROWS))
    return calibration, views_of_series.least(is_served)
