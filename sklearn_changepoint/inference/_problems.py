"""Take any fit apart into runs of rows whose columns share their changes.

The estimator says which parts it segments apart, and each part's solver says under
which cost its changes are tested, and how they are found again.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .._calibration.frozen import Calibration
from .._data.signal import Signal
from .._estimator.segmented import SegmentedEstimator
from .._estimator.unwrap import unwrap
from .._search.segmentation import NO_CHANGE, Segmentation
from .._solvers.cleaning import searched_signal, segment
from .._solvers.covariates import constant_covariates
from .._solvers.solver import Solver
from .._utils.messages import heard
from .._utils.typing import Array
from ..costs._bound import BoundCost


@dataclass
class Problem:
    """One block of one series, or of all series if they change together."""

    signal: Signal  # as ``solve`` takes it
    cost: BoundCost  # bound to that signal less its effects and outliers
    changepoints: Array
    # The ways to find them again, of which the first that does stands for the fit.
    solvers: list[Callable[[Signal], Array]]
    columns: Array  # of the fit, for which it stands
    offset: int
    series: int | None
    block: int | None
    is_local: bool = False  # whether a change depends only on those near it
    is_checked: bool = False  # whether the first solver is known to find them again
    is_sized: bool = False  # whether the user gave the number of segments
    calibration: Calibration | None = None  # the fit's, if it describes this cost
    least_gain: float | None = None  # as the solver has it
    # The changes that the user gave, and the covariates whose effects were fitted.
    known: Array = field(default_factory=lambda: NO_CHANGE)
    constants: Array = field(default_factory=lambda: NO_CHANGE)


def segment_again(
    fitted: Any, X: Any, inputs: dict[str, Any]
) -> tuple[SegmentedEstimator, Segmentation, Signal]:
    """Return the segmenter within a fit, its result for ``X``, and that as a signal."""
    model, earlier = unwrap(fitted)
    for step in earlier:
        X = step.transform(X)
    result, signal = model._segment_like_fit(X, **inputs)
    return model, result, signal


def _changes(solver: Solver, signal: Signal) -> Array:
    with heard():  # no warnings about data that the user never gave
        result = segment(solver, signal)
    return result.series(0).changepoints


def _inside(result: Segmentation, series: int, first: int, n_rows: int) -> Array:
    """Return a series' changes within some rows, counted from the first of those."""
    starts = result.table["start"][result.spans[series]]
    low, high = starts.searchsorted([first + 1, first + n_rows])
    return starts[low:high] - first


def problems_of(
    model: SegmentedEstimator, result: Segmentation, signal: Signal
) -> Iterator[Problem]:
    """Yield the parts of the ``result`` that a fitted model gives for a signal."""
    whole, every = searched_signal(signal, result), np.arange(signal.n_columns)
    for segmenter, calibration, rows, series, block in model._parts(signal):
        columns = slice(None) if series is None else slice(series, series + 1)
        part, clean, own = (
            signal.take(rows, columns),
            whole.take(rows, columns),
            every[columns],
        )
        solvers = segmenter._solvers_for_tests(calibration, part)
        solver, is_chosen = solvers[-1], len(solvers) > 1
        changes = [_inside(result, j, rows.start, part.n_rows) for j in own.tolist()]
        ways: list[Any] = [partial(_changes, each) for each in solvers]
        stand_ins = solver.stand_ins(clean, changes, is_chosen)
        if stand_ins is None:
            cost = solver.bind(clean)
            yield Problem(
                *(part, cost, changes[0], ways, own, rows.start, series, block),
                is_local=solver.is_local and not (is_chosen or part.n_covariates),
                is_sized=solver.n_segments is not None and not is_chosen,
                calibration=solver.calibration,
                least_gain=None if is_chosen else solver.least_gain,
                known=solver.with_known(part).fixed_rows,
                constants=constant_covariates(cost),
            )
        for cost, changepoints, alone, search in stand_ins or ():
            yield Problem(
                cost.signal if search else part,
                cost,
                changepoints,
                [search] if search else list(ways),
                own if alone is None else own[alone, None],
                rows.start,
                series if alone is None else int(own[alone]),
                block,
            )
