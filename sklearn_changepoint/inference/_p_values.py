"""A p-value for each change, given that it was chosen (Jewell et al. 2022).

Moving the data along what the change explains leaves all else as it was, and its size
then has a chi distribution, cut to the sizes at which the same changes are found.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special, stats
from scipy.optimize import brentq
from sklearn.covariance import ledoit_wolf

from .._data.scales import (
    centres,
    column_medians,
    positive,
    root_mean_square,
    spread_rows,
)
from .._data.signal import Signal, bounds_of
from .._utils.regression import independent_columns, regress_segments
from .._utils.typing import Array
from ._noise import Noise
from ._problems import Problem

PLAIN, SMALLEST = 1e-6, 1e-15  # below the first, a bound will do for a p-value
SCAN_SHARE = 0.02  # of the error rate, which that bound may add
PRECISION = 0.04  # relative
REACH = 3  # changes on each side that may move as one is tested
MOST_CORRELATED = 1000  # columns whose correlation is inverted
FEWEST_EVENTS = 5  # expected in a segment, as in the rule for a chi-squared test
TAIL_FREEDOM = 2.5  # of the mean of one row, in heavy tails
ROWS_PER_FREEDOM = 10  # in the long-run variance of correlated noise


def _residuals(signal: Signal, design: Array, bounds: Array) -> Array:
    """Return the residuals of each segment's regression, with 0 in the gaps."""
    weights = signal.cell_weights * ~np.isnan(signal.values)
    values = np.nan_to_num(signal.values)
    if not signal.has_gaps:
        return regress_segments(design, values, weights[:, 0], bounds)[1]
    columns = zip(values.T, weights.T, strict=True)
    residuals = [regress_segments(design, y[:, None], w, bounds)[1] for y, w in columns]
    return np.hstack(residuals) * (weights > 0)


def _whitener(residuals: Array) -> Array | None:
    """Return what makes the columns' noise independent; None if they are too many."""
    if (p := residuals.shape[1]) > MOST_CORRELATED:
        return None
    sample = residuals[spread_rows(len(residuals), 20_000)]
    sizes, correlation = root_mean_square(sample), np.eye(p)
    if (used := np.flatnonzero(sizes)).size > 1:
        standard = sample[:, used] / sizes[used]
        correlation[np.ix_(used, used)] = ledoit_wolf(standard, assume_centered=True)[0]
    variances, axes = np.linalg.eigh(correlation)
    return axes[:, variances > 1e-8] / np.sqrt(variances[variances > 1e-8])


def truncated_tail(
    log_tail: Callable[[float], float], size: float, keeps: Callable[[float], bool]
) -> float:
    """Return P(beyond ``size``), given the run of sizes about it that ``keeps`` takes.

    Sizes are measured by the log of their tail's ratio to that of ``size``, so that
    each bisection gains the same share of the answer.
    """
    here = log_tail(size)

    def size_at(shift: float) -> float:
        far = size
        while log_tail(far) > here + shift:
            far = 2 * far + 1
        target = min(here + shift, 0.0)
        return brentq(lambda s: max(log_tail(s), target - 50) - target, 0, far)

    def edge(shifts: Array) -> float:
        inside = 0.0
        for outside in shifts:
            if not keeps(size_at(outside)):
                break
            inside = outside
        else:
            return inside
        while abs(outside - inside) > PRECISION:
            middle = (inside + outside) / 2
            inside, outside = (
                (middle, outside) if keeps(size_at(middle)) else (inside, middle)
            )
        return (inside + outside) / 2

    farthest = min(-np.log(SMALLEST), -here)
    if (below := edge(np.array([min(4, farthest), farthest]))) >= -np.log(SMALLEST):
        return SMALLEST
    above = edge(np.array([-1.0, -4.0]))
    lost = np.exp(above) if above > -4 else 0.0
    return float(np.clip((1 - lost) / (np.exp(below) - lost), SMALLEST, 1))


def _log_tail(n_terms: int, freedom: float, size: float) -> float:
    """Return the log tail of a chi distribution whose scale was estimated."""
    ratio = size**2 / n_terms
    if (tail := special.fdtrc(n_terms, freedom, ratio)) > 1e-280:
        return float(np.log(tail))
    # Out here only the slope matters, which is nearly that of the density.
    last = (
        freedom
        / n_terms
        * (1 / special.betaincinv(freedom / 2, n_terms / 2, 1e-280) - 1)
    )
    drop = stats.f.logpdf([ratio, last], n_terms, freedom) + np.log([ratio, last])
    return float(np.log(1e-280) + drop[0] - drop[1])


def _scene(
    problem: Problem, k: int
) -> tuple[int, Signal, Array, Callable[[Signal], Array]] | None:
    """Return the first row, rows and changes to search again for one, and the means."""
    signal, rows = problem.signal, problem.changepoints
    bounds = bounds_of(rows, signal.n_rows)
    start = bounds[max(k - REACH, 0)]
    stop = bounds[min(k + 2 + REACH, len(rows) + 1)]
    if problem.is_local and stop - start < signal.n_rows:
        part = signal.take(slice(start, stop))
        near = rows[(rows > start) & (rows < stop)]
        if np.array_equal(problem.solvers[0](part), near - start):
            return start, part, near - start, problem.solvers[0]
    while problem.solvers and not problem.is_checked:
        problem.is_checked = np.array_equal(problem.solvers[0](signal), rows)
        if not problem.is_checked:
            del problem.solvers[0]
    return (0, signal, rows, problem.solvers[0]) if problem.solvers else None


def _keeps(scene: Any, start: int, step: Array, size: float, new: float) -> bool:
    first, signal, rows, solve = scene
    values = signal.values.copy()
    values[start - first :][: len(step)] += (new - size) * step
    return np.array_equal(solve(signal.with_values(values)), rows)


def _rests_on_few_events(values: Array, n_rows: int) -> bool:
    """Tell whether so many rows have too few events for a Gaussian mean."""
    sample = values[spread_rows(len(values), 2000), :20]
    counts = np.count_nonzero(~np.isnan(sample), axis=0)
    shares = 1 - np.count_nonzero(sample == column_medians(sample), axis=0) / positive(
        counts
    )
    is_discrete = (shares > 0) & (shares < 0.75) & (counts * (1 - shares) > 3)
    return bool(np.any(is_discrete & (shares * n_rows < FEWEST_EVENTS)))


def p_values(problem: Problem, noise: Noise) -> Array:
    """Test each change against none; NaN where no valid test is known."""
    cost: Any = problem.cost
    tails = np.full(len(problem.changepoints), np.nan)
    if not cost.tags.is_linear:
        return tails
    clean = cost.signal
    design = cost.design()
    model = noise.model
    clean = clean.with_values((clean.values - centres(clean.values)) / noise.std)
    bounds = bounds_of(problem.changepoints, clean.n_rows)
    residuals = _residuals(clean, design, bounds)
    roots = np.sqrt(clean.cell_weights)
    if (whitener := _whitener(residuals * roots)) is None:
        return tails
    n_cells = max(clean.column_counts.sum() - len(bounds), 1)
    is_white = np.all(model.memory == "independent")
    for k, (start, row, stop) in enumerate(sliding_window_view(bounds, 3)):
        both = slice(start, stop)
        halves = (slice(start, row), slice(row, stop))
        shorter = min(row - start, stop - row)
        if _rests_on_few_events(cost.signal.values[both], shorter):
            continue
        pooled = _residuals(clean.take(both), design[both], bounds_of([], stop - start))
        explained = pooled - residuals[both]
        standard = explained * roots[both]
        if np.any(model.tails == "uneven"):  # the noisier side sets the scale
            sides = np.max(
                [root_mean_square(residuals[h] * roots[h]) for h in halves], 0
            )
            standard /= np.maximum(sides * noise.std / positive(model.scale), 1)
        if (size := float(np.linalg.norm(standard @ whitener))) < 1e-6:
            tails[k] = 1.0
            continue
        left, right, one = (
            len(independent_columns(design[h])) for h in (*halves, both)
        )
        n_columns = min(np.count_nonzero(standard.any(axis=0)), whitener.shape[1])
        n_terms = max(int(n_columns) * (left + right - one), 1)
        if is_white and not noise.saw_changes:  # it was counted as noise
            size /= np.sqrt(np.clip(1 - (size**2 - n_terms) / n_cells, 0.8, 1))
        freedom = n_cells if is_white else max(n_cells / ROWS_PER_FREEDOM, 2)
        # A mean of few rows keeps their tails, and a spike may be such a tail.
        if noise.is_heavy or (noise.has_spikes and shorter == 1):
            freedom = min(freedom, TAIL_FREEDOM * np.sqrt(shorter))
        log_tail = partial(_log_tail, n_terms, freedom)
        # No choice among all triples of rows does better than this (Bonferroni). It
        # rescues a large change whose exact row is a toss-up, and spares the searches.
        log_bound = (
            log_tail(size) + 3 * np.log(clean.n_observed) - np.log(6 * SCAN_SHARE)
        )
        tails[k] = max(np.exp(min(log_bound, 0)), SMALLEST)
        if tails[k] > PLAIN:
            step = explained * (noise.std / size)
            if (scene := _scene(problem, k)) is not None:
                keeps = partial(_keeps, scene, start, step, size)
                tails[k] = min(tails[k], truncated_tail(log_tail, size, keeps))
    return tails
