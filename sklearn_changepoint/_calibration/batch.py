"""The automatic penalty for many series at once, as each would get it alone.

The stages are those of ``calibrate``, for one column. Every array has an entry for each
series. A series that needs more than the mean and the trend is marked, so that the
caller can calibrate it alone.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._data.blocks import Blocks
from .._data.scales import Spectrum
from .._data.signal import Signal
from .._kernels.moments.compiled import describe_candidates
from .._search.batch import BatchSearch
from .._search.blocks import penalties_for_counts
from .._utils.runs import Runs
from .._utils.typing import Array
from ..costs._trend import Trend
from .automatic import FOR_EXACT, choice_of, fit_exactly, paths_if_fit
from .certain import find_certain
from .columns import SAMPLE_ROWS
from .competitors import SHORTEST_LINE, drifts
from .frozen import Calibration
from .local_noise import FEW_ROWS, LocalNoise, local_noise
from .outliers import OutlierRule, outlier_rules
from .paths import Context, Path, Summary, lowest_penalty, variances_of
from .scorer import Ratings, rate
from .seasons import Season, without_seasons
from .selection import RESCALING, best_of, noise_model
from .views import View, is_calendar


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


def _forms(signal: Signal, seasons: Sequence[Season], n_certain: int) -> Signal:
    """Lay out each column less its certain seasons, and then less each further one."""
    if not seasons:
        return signal
    forms = [
        without_seasons(signal, seasons[:k]).values
        for k in range(n_certain, len(seasons) + 1)
    ]
    columns = np.arange(signal.n_columns).repeat(len(forms))
    values = np.asfortranarray(np.stack(forms, axis=2).reshape(signal.n_rows, -1))
    return replace(signal.take(columns=columns), values=values, blocks=signal.blocks)


def _scores(
    summary: Summary, sizes: Array, n_phases: Array, has_model: Array
) -> Ratings:
    """Rate the candidates; the last two arguments are those of ``fit_exactly``."""
    ratings = rate(summary, sizes)
    if has_model.any():
        ratings.scores[fit_exactly(summary, n_phases, has_model)] += FOR_EXACT
    return ratings


def _trend_paths(views: Signal, column: int, view: View, min_length: Any) -> list[Path]:
    """Return the path of the trend on one view, as a single fit would make it."""
    parts = replace(views.column(column), blocks=views.blocks).parts
    costs = Trend()._bind_all(parts, min_length or SHORTEST_LINE)
    return paths_if_fit(view._replace(costs=costs))


class SeriesCalibrations(NamedTuple):
    """What ``calibrate_series`` learns."""

    of_means: Calibration  # whose arrays have an entry for each column
    n_seasons: Array
    is_served: Array  # by that calibration
    of_lines: dict[int, Calibration]  # by column, where the trend has won


def calibrate_series(
    signal: Signal,
    min_length: int | None,
    may_drift: bool,
    seasons: Sequence[Season],
    evidence: Array,
    n_certain: int,
) -> SeriesCalibrations:
    """Calibrate each column, and choose how many of the ``seasons`` it has.

    ``evidence`` is that for each season, by column; the first ``n_certain`` are taken
    out in any case. If the series ``may_drift``, the trend competes. A series that
    float64 cannot resolve gets no calibration.
    """
    signal = _forms(signal, seasons, n_certain)
    blocks = signal.blocks
    signal = _with_certain(signal.parts, signal)
    before = local_noise(signal.parts)
    views, rule, series, ranks = _views(signal, blocks, before)
    n_excluded = signal.column_counts[series] - views.column_counts
    whole = LocalNoise(*(each[series] for each in before))
    unit, floor = _noise_of_views(views, blocks, whole, n_excluded > 0).with_floor()
    search = BatchSearch(views, blocks, unit, min_length or 1)
    n_rows, n_blocks = search.n_rows, len(blocks.names)
    excluded = 1 - n_rows / signal.column_counts[series]
    n_fixed = search.n_fixed
    context = Context(n_rows, n_blocks, 2 * np.log(unit), floor, ranks, excluded)
    owners, n_tried = np.divmod(series, len(seasons) - n_certain + 1)
    n_seasons = n_certain + n_tried
    last = np.where(n_tried > 0, n_seasons, 0)  # 0 where no season is in question
    are_calendar = [is_calendar(each, signal.axis) for each in seasons]
    context = context._replace(
        n_fixed=n_fixed,
        n_seasons=last,
        season_evidence=np.c_[np.zeros(len(evidence)), evidence][owners, last],
        season_length=np.array([1, *(each.length for each in seasons)])[last],
        is_calendar=np.array([False, *are_calendar])[last],
    )
    summary = _summary(search, context)
    by_view = Runs.of(summary.path_sizes)
    views_of_series = Runs.of(np.bincount(owners))
    by_series = Runs.of(views_of_series.total(summary.path_sizes))
    n_phases = np.cumsum([0, *(each.size for each in seasons)])[n_seasons]
    ratings = _scores(summary, by_series.sizes, n_phases, n_seasons > 0)

    # Where a series drifts, the trend competes. Its search has no batch.
    is_served = views_of_series.least(search.is_exact)
    is_drifting = may_drift & drifts(summary) & (ranks == 0) & (n_rows > FEW_ROWS)
    views, of_lines = replace(views, blocks=blocks), {}
    for j in np.unique(owners[is_drifting & is_served[owners]]).tolist():
        own = np.flatnonzero(owners == j)
        of_means, paths = summary.between(own[0], own[-1] + 1), own.tolist()
        lines: list[Path] = []
        for k in own[is_drifting[own]].tolist():
            view = View(
                (),
                rule.take(np.array([k])),
                has_outliers=excluded[k] > 0,
                excluded=excluded[k, None],
                noise=LocalNoise(*(each[k, None] for each in whole)),
                seasons=tuple(seasons[: n_seasons[k]]),
                evidence=context.season_evidence[k],
            )
            lines += (more := _trend_paths(views, k, view, min_length))
            paths += [k] * len(more)
        joined = Summary.join([of_means, *(path.summary for path in lines)])
        size = by_series.sizes[j]
        has_model = (n_seasons[paths] > 0) | (np.arange(len(paths)) >= len(own))
        again = _scores(
            joined, np.array([len(joined.costs)]), n_phases[paths], has_model
        )
        if again.scores.argmax() >= size:
            winner = best_of(lines, Ratings(*(each[size:] for each in again)), 1)
            is_served[j], of_lines[j] = False, choice_of(winner).with_cost()
        for old, new in zip(ratings, again, strict=True):
            old[by_series.starts[j] :][:size] = new[:size]

    best = by_series.argmin(-ratings.scores)
    chosen = by_view.owners(best)
    n_changes = summary.n_changes[best] + n_fixed[chosen]
    penalties = penalties_for_counts(
        lambda some, tried: search.count_changes(chosen[some], tried),
        n_changes,
        ratings.penalties[best],
    )
    spent = (n_changes + n_blocks) / n_rows[chosen]
    noise = noise_model(
        summary.pooled[best],
        unit[chosen],
        ratings.n_gradual[best],
        spent,
        ranks[chosen] > 0,
    )
    factor = (noise.long_run_scale / unit[chosen]).clip(*RESCALING)
    rule = rule.take(chosen)
    calibration = Calibration(
        {
            "scale_": unit[chosen] * factor,
            "penalty_": penalties / factor**2,
            "noise_model_": noise,
        },
        density=n_changes / n_rows[chosen],
        penalty_scale=1.0,
        outlier_rule=rule.around_segments(noise.scale),
    )
    return SeriesCalibrations(calibration, n_seasons[chosen], is_served, of_lines)
