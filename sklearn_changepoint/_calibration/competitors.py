"""The costs that compete with the mean: many under "auto", the trend by default."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._data.scales import noise_scale
from .._data.signal import Signal
from .._utils.runs import Runs
from .._utils.typing import Array
from ..costs._autoregressive import Autoregressive
from ..costs._binomial import Binomial
from ..costs._bound import BoundCost
from ..costs._cost import Cost
from ..costs._covariance import Covariance
from ..costs._gamma import Gamma
from ..costs._incomplete import complete_rows
from ..costs._mean_variance import MeanVariance
from ..costs._poisson import Poisson
from ..costs._trend import Trend
from .columns import SAMPLE_ROWS
from .paths import Context, Path, Summary, column_of
from .views import View, outlier_views

# These only save the time of trying a cost that could not win.
SKEWED = 0.25  # a standard deviation of logarithms, below which gamma is Gaussian
UNEQUAL_AUTOCORRELATION = np.log(1.9)  # about one run of noise in 30 exceeds it
SHORTEST_LINE = 3  # rows, when the trend competes
MOST_CORRELATED, MOST_DYNAMIC = 30, 16  # columns
# A series drifts if lines explain this share of what steps leave, and save this much
# more than their slopes cost, in twice the log-likelihood. A near tie will do.
LEAST_SHARE, PER_SLOPE, ALLOWANCE = 0.15, 10.0, 6.0
FLAT = 2.5  # the mean chi-square of the slopes within segments; noise gives 1
LONG = 1000  # rows in the mean segment; correlated noise is cut far finer


def _likelihoods(blocks: Sequence[Signal]) -> Iterator[Cost]:
    """Yield the costs for counts, shares or waiting times that the values allow."""
    if any(np.any(block.values < 0) for block in blocks):
        return
    largest = max(np.fmax.reduce(block.values, None, initial=0.0) for block in blocks)
    counts = (np.nan_to_num(block.values * block.cell_weights) for block in blocks)
    if 0 < largest < 1e6 and all(np.abs(c - np.rint(c)).max() < 1e-6 for c in counts):
        yield Binomial() if largest <= 1 else Poisson()
    elif (
        not any(np.any(block.values < 1e-12 * largest) for block in blocks) and largest
    ):
        logs = [Signal.of(np.log(block.values)) for block in blocks]
        if noise_scale(logs, 2000).min() > SKEWED:
            yield Gamma()


def drifts(summary: Summary) -> Array:
    """Mark the paths of the mean on which lines would beat the best steps."""
    gains = column_of(summary.overall, "line_gain")
    is_sloping = gains < np.log(1 - LEAST_SHARE)
    if not is_sloping.any():
        return np.zeros(len(summary.path_sizes), dtype=bool)
    by_path = Runs.of(summary.path_sizes)
    context = Context(*summary.contexts.repeat(summary.path_sizes, axis=0).T)
    n, p = context.n_rows, context.n_columns
    steps = n * p * column_of(summary.overall, "log_variance")
    steps += (2 * np.log(n) + 3 * p) * summary.n_changes
    n_slopes = summary.n_changes + context.n_fixed + context.n_blocks
    lines = steps + n * p * gains + (PER_SLOPE + 3 * (p - 1)) * n_slopes
    least = by_path.least(np.where(is_sloping, lines, np.inf))
    do_win = least < by_path.least(steps) + ALLOWANCE
    # A long series' variance comes from a sample, which may miss whole levels and so
    # flatter the lines. But if the best steps are long and flat, they are no staircase.
    best = by_path.argmin(steps)
    are_flat = column_of(summary.overall, "slope_gain")[best] < np.log(FLAT)
    are_long = n[best] > np.maximum(SAMPLE_ROWS, LONG * summary.n_changes[best])
    return do_win & ~(are_flat & are_long)


def _dynamics_differ(path: Path) -> bool:
    """Tell whether the likeliest residuals' autocorrelation varies along the rows."""
    means, n = path.summary.overall, path.context.n_rows
    per_cell = column_of(means, "log_variance") + column_of(
        means, "autoregressive_gain"
    )
    best = np.argmin(n * per_cell + 3 * np.log(n) * path.summary.n_changes)
    differences = column_of(path.residuals[best], "autocorrelation_by_run")
    return differences.max() > UNEQUAL_AUTOCORRELATION


def _with_cost(view: View, cost: Cost, min_length: int | None) -> View:
    signals = [each.signal for each in view.costs]
    return view._replace(costs=cost._bind_all(signals, min_length))


def _may_be_correlated(blocks: Sequence[Signal]) -> bool:
    """Tell whether enough rows are complete to fit a covariance matrix."""
    p = blocks[0].n_columns
    if not 1 < p <= MOST_CORRELATED:
        return False
    n_complete = [complete_rows(block).n_observed for block in blocks]
    n_rows = sum(block.n_observed for block in blocks)
    is_whole = all(block.column_counts.all() for block in blocks)
    return is_whole and max(n_complete) >= 20 * p and 2 * sum(n_complete) > n_rows


def competing_views(
    costs: Sequence[BoundCost],
    paths: Sequence[Path],
    min_length: int | None,
    competitors: str,
) -> Iterator[View]:
    """Yield the views for the other costs, given the paths of the mean.

    ``competitors`` is "all", "lines" for the trend, or "drift" for that on a drift.
    """
    plain: dict[int, Path] = {}
    for path in paths:  # the first path of a view counts its columns alike
        if not path.view.trimming:
            plain.setdefault(id(path.view), path)
    for path in plain.values():
        if competitors != "drift" or drifts(path.summary)[0]:
            yield _with_cost(path.view, Trend(), min_length or SHORTEST_LINE)
    if competitors != "all":
        return
    view = paths[0].view
    # These are the values with their outliers, and with the certain changes fixed.
    blocks = [
        replace(cost.signal, fixed=viewed.signal.fixed)
        for cost, viewed in zip(costs, view.costs, strict=True)
    ]
    p = blocks[0].n_columns
    n = max(block.column_counts.min() for block in blocks)
    yield _with_cost(view, MeanVariance(), min_length)
    if _may_be_correlated([cost.signal for cost in view.costs]):
        yield _with_cost(view, Covariance(), min_length)
    if p <= MOST_DYNAMIC and n >= 60 and _dynamics_differ(paths[0]):
        yield _with_cost(view, Autoregressive(), min_length)
    for cost in _likelihoods(blocks):
        own = next(outlier_views(cost._bind_all(blocks, min_length)))
        yield own._replace(has_spikes=view.has_spikes)
