"""The costs that compete with the mean under ``cost="auto"``."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._data.scales import noise_scale
from .._data.signal import Signal
from ..costs._autoregressive import Autoregressive
from ..costs._binomial import Binomial
from ..costs._covariance import Covariance
from ..costs._gamma import Gamma
from ..costs._mean_variance import MeanVariance
from ..costs._poisson import Poisson
from ..costs._searchable import Cost
from ..costs._trend import Trend
from .paths import Path, column_of
from .views import View, outlier_views

# These only save the time of trying a cost that could not win.
SKEWED = 0.25  # a standard deviation of logarithms, below which gamma is Gaussian
UNEQUAL_AUTOCORRELATION = np.log(1.9)  # about one run of noise in 30 exceeds it
MOST_CORRELATED, MOST_DYNAMIC = 8, 16  # columns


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
    cost = cost.settle(signals)
    return view._replace(costs=[cost.bind(signal, min_length) for signal in signals])


def rival_views(
    costs: Sequence[Cost],
    paths: Sequence[Path],
    min_length: int | None,
    takes_any: bool,
) -> Iterator[View]:
    """Yield the views for the other costs, given the paths of the mean."""
    plain = [p.view for p in paths if not p.view.trimming and p.columns.discount == 1]
    for view in plain:
        yield _with_cost(view, Trend(), min_length or 3)
    if not takes_any:
        return
    view, blocks = plain[0], [cost.signal for cost in costs]
    p = blocks[0].n_columns
    n = max(block.column_counts.min() for block in blocks)
    yield _with_cost(view, MeanVariance(), min_length)
    if 1 < p <= MOST_CORRELATED and n >= 20 * p and not any(b.has_gaps for b in blocks):
        yield _with_cost(view, Covariance(), min_length)
    if p <= MOST_DYNAMIC and n >= 60 and _dynamics_differ(paths[0]):
        yield _with_cost(view, Autoregressive(), min_length)
    for cost in _likelihoods(blocks):
        yield next(outlier_views(_with_cost(View(costs), cost, min_length).costs))
