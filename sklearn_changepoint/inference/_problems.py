"""Take any fit apart into runs of rows whose columns share their changes.

The estimator says which parts it segments apart, and each part's solver says under
which cost its changes are tested, and how they are found again.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from .._data.signal import Signal
from .._estimator.segmented import SegmentedEstimator
from .._search.segmentation import Segmentation
from .._solvers.cleaning import searched_signal, segment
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
    is_local: bool  # whether a change depends only on those near it
    is_checked: bool = False  # whether the first solver is known to
    offset: int = 0
    series: int | None = None
    block: int | None = None


def _changes(solver: Solver, signal: Signal) -> Array:
    with heard():  # no warnings about data that the user never gave
        result = segment(solver, signal)
    return result.series(0).changepoints


def problems_of(
    model: SegmentedEstimator, result: Segmentation, signal: Signal
) -> Iterator[Problem]:
    """Yield the parts of the ``result`` that a fitted model gives for a signal."""
    clean = searched_signal(signal, result)
    for segmenter, calibration, rows, series, block in model._parts(signal):
        columns = slice(None) if series is None else slice(series, series + 1)
        part = signal.take(rows, columns)
        solvers = segmenter._solvers_for_tests(calibration, part)
        solver, is_chosen = solvers[-1], len(solvers) > 1
        changepoints = segment(solver, part).changepoints
        for each in solver.stand_ins(
            clean.take(rows, columns), changepoints, is_chosen
        ):
            ways: list[Callable[[Signal], Array]]
            ways = (
                [each.search]
                if each.search
                else [partial(_changes, s) for s in solvers]
            )
            yield Problem(
                each.cost.signal if each.search else part,
                each.cost,
                each.changepoints,
                ways,
                is_local=solver.is_local and not (is_chosen or part.n_covariates),
                offset=rows.start,
                series=each.series if series is None else series,
                block=block,
            )
