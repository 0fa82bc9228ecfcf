"""How much each of several columns counts in the choice.

Columns that are plain noise are left out, those that drift may be discounted, and a
sample stands for the columns of a wide table.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._data.scales import Spectrum, moments_of, spectrum
from .._data.signal import Signal, bounds_of
from .._utils.typing import Array
from ..costs._mean import Mean
from .columns import SAMPLE_CELLS, Columns, block_search
from .local_noise import local_noise
from .sparse_changes import active_columns

MOST_DESCRIBED = 16  # columns; half are the most variable, and half stand for the rest
N_RUNS = 30  # whose means show the noise in the long run
IGNORED = 1e6  # multiplies the scale of pure noise, so that the search ignores it


def weighings(columns: Columns) -> Iterator[Columns]:
    """Yield the columns in units of their local noise, and perhaps of their drift."""
    cost = columns.costs[0]
    are_levels = bool(cost.tags.scale_power) and cost.tags.covariate_role != "changing"
    if are_levels:
        columns = columns._replace(used=not_pure_noise(columns))
    yield _weighed(columns)
    if are_levels and len(columns.used) > MOST_DESCRIBED:
        active = active_columns(_signals(columns), columns.noise, columns.used)
        if len(active):
            yield _weighed(columns._replace(used=active))
    if are_levels and (discounts := drift_discounts(columns)) is not None:
        discounted = columns._replace(
            importance=discounts**-2.0,
            noise_std=columns.noise_std * discounts,
            discount=discounts[columns.used].max(),
        )
        yield _weighed(discounted)


def _signals(columns: Columns) -> list[Signal]:
    return [response.signal for response in columns.responses]


def _weighed(columns: Columns) -> Columns:
    """Fill in what follows from the columns that are used, and their importance."""
    scale = columns.noise_std.copy()
    if columns.costs[0].tags.scale_power:
        scale[np.setdiff1d(np.arange(len(scale)), columns.used)] *= IGNORED
    described, counts = _representatives(columns)
    return columns._replace(
        search_scale=scale,
        described=described,
        n_represented=counts,
        spectrum=_spectrum(columns),
    )


def _is_noise(columns: Columns, some: Array) -> bool:
    """Tell whether these columns have no change, if their noise is independent."""
    parts = [signal.take(columns=some) for signal in _signals(columns)]
    costs = [Mean()._bind(replace(part, fixed=None)) for part in parts]
    search = block_search(costs, columns.noise[some])
    independent = Spectrum(len(some), len(some))
    penalty = independent.tail(np.log(max(search.bounds[-1], 2)), 1)
    return not any(map(len, search.solve(penalty)))


def not_pure_noise(columns: Columns) -> Array:
    """Return the used columns, less those that are plain noise alone and together."""
    used = columns.used
    if not 1 < len(used) <= MOST_DESCRIBED:
        return used
    noisy = np.array([j for j in used if _is_noise(columns, np.array([j]))])
    if not 0 < len(noisy) < len(used):
        return used
    if len(noisy) > 1 and not _is_noise(columns, noisy):
        return used
    return np.setdiff1d(used, noisy)


def drift_discounts(columns: Columns) -> Array | None:
    """Return each column's long-run noise over its local one; None if all are alike."""
    signal = max(_signals(columns), key=lambda signal: signal.n_rows)
    if len(columns.used) < 2 or signal.n_rows < 20:
        return None
    bounds = np.linspace(0, signal.n_rows, min(N_RUNS, signal.n_rows // 2) + 1)
    _, weights, means, _ = moments_of(signal, bounds.astype(np.intp), columns.noise)
    ratios = local_noise([Signal.of(means, weights)]).std / columns.noise
    ratios = np.maximum(ratios, 1)
    own = ratios[columns.used]  # among many columns, chance alone spreads these widely
    least = own.min() if len(own) <= MOST_DESCRIBED else 1.6 * np.median(own)
    return None if own.max() < 2.2 * least else ratios


def _spectrum(columns: Columns) -> Spectrum:
    """Return the spectrum of the noise of the weighted columns."""
    used, signals = columns.used, _signals(columns)
    importance = columns.importance[used]
    if len(used) == 1:
        return Spectrum(importance[0], importance[0] ** 2, importance[0])
    if columns.responses[0].fits_variance:
        return columns.costs[0].spectrum(columns.costs)
    if len(used) < len(columns.noise):
        signals = [signal.take(columns=used) for signal in signals]
    return spectrum(signals, np.sqrt(importance), corrects_bias=True)


def _representatives(columns: Columns) -> tuple[Array, Array]:
    """Return the columns to describe, and how many each one stands for."""
    used, signals, most = columns.used, _signals(columns), MOST_DESCRIBED
    if not columns.costs[0].tags.has_residuals:  # then every feature matters a little
        n_rows = sum(signal.n_observed for signal in signals)
        most = max(most, SAMPLE_CELLS // n_rows)
    if len(used) <= most:
        return used, np.ones(len(used))
    squares = np.zeros(len(columns.noise))
    for signal in signals:
        *_, rss = moments_of(signal, bounds_of([], signal.n_rows), columns.noise)
        squares += rss[0]
    order = used[np.argsort(-(squares * columns.importance)[used])]
    half = most // 2
    stride = len(order) / half - 1
    rest = order[half:][((np.arange(half) + 0.5) * stride).astype(int)]
    return np.concatenate([order[:half], rest]), np.repeat([1, stride], half)
