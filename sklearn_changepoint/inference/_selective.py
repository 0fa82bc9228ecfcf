"""The chance of a change's size, given that the same changes are found.

Moving the data along what the change explains leaves all else as it was, and its size
then has a chi distribution, cut to the sizes at which the solver gives the same answer
(Jewell et al. 2022). That holds for any solver, but takes some twenty searches.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.optimize import brentq

from .._data.scales import centres
from .._data.signal import Signal, bounds_of
from .._utils.regression import regress_segments
from .._utils.typing import Array
from ._problems import Problem
from ._stack import design_of

SMALLEST = 1e-15  # of any p-value, as no model of the noise holds so far out
PRECISION = 0.04  # relative
REACH = 3  # changes on each side that may move as one is tested


def _residuals(signal: Signal, design: Array, bounds: Array) -> Array:
    """Return the residuals of each segment's regression, with 0 in the gaps."""
    weights = signal.cell_weights * ~np.isnan(signal.values)
    values = np.nan_to_num(signal.values)
    if not signal.has_gaps:
        return regress_segments(design, values, weights[:, 0], bounds)[1]
    columns = zip(values.T, weights.T, strict=True)
    residuals = [regress_segments(design, y[:, None], w, bounds)[1] for y, w in columns]
    return np.hstack(residuals) * (weights > 0)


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


def selective_tail(
    problem: Problem, k: int, size: float, n_terms: int, freedom: float
) -> float:
    """Test a problem's k-th change, whose Wald statistic is the square of ``size``."""
    if (scene := _scene(problem, k)) is None:
        return 1.0
    clean = problem.cost.signal
    start, row, stop = bounds_of(problem.changepoints, clean.n_rows)[k : k + 3]
    window, design = clean.take(slice(start, stop)), design_of(problem.cost)[start:stop]
    window = window.with_values(window.values - centres(window.values))
    pooled, split = (
        _residuals(window, design, bounds_of(rows, stop - start))
        for rows in ([], [row - start])
    )
    keeps = partial(_keeps, scene, start, (pooled - split) / size, size)
    return truncated_tail(partial(_log_tail, n_terms, freedom), size, keeps)
