"""The parameters of a segmenter's fit, with the regression that they belong to."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._calibration.outliers import without_cells
from .._data.blocks import Blocks
from .._data.signal import Signal
from .._estimator.segmented import SegmentedEstimator
from .._search.cells import Cells
from .._search.fitted_values import FittedValues
from .._search.segmentation import Segmentation
from .._segmenters._mixed._stand_ins import pooled_means
from .._solvers.covariates import constant_covariates
from .._utils.memory import require_memory
from .._utils.typing import Array
from ..costs._bound import BoundCost
from ..costs._names import as_cost
from ..costs._tags import CostTags
from ._errors import LinearFit
from ._stack import has_means

# Rows times the square of the seasons' parameters. Beyond this the rows are so many
# that the seasons' errors hardly matter, and they only take degrees of freedom.
MOST_SEASONAL_WORK = 2e9


class Term(NamedTuple):
    """One parameter."""

    segment: int | None  # within its series and block
    name: Any
    estimate: float


class Parameters(NamedTuple):
    """Those of one series in one block."""

    series: int
    block: int
    first_segment: int  # counted through the blocks
    own: list[Term]  # segment by segment
    shared: list[Term]  # the first columns of ``fit.shared``
    rows: Array  # that have a value
    is_seen: Array  # the segments that have a value; ``fit`` has only those
    fit: LinearFit


def _check(tags: CostTags) -> None:
    if not (tags.is_linear or tags.is_continuous or has_means(tags)):
        name = f"The cost {tags.name!r}" if tags.name else "A cost of your own"
        raise ValueError(
            f"{name} fits no means, lines or coefficients of covariates, so there are "
            "no errors to give. to_frame() has what it fits. Use a cost such as "
            "'mean', 'trend' or 'regression', with any lags as covariates."
        )


def _bound_costs(
    model: SegmentedEstimator, result: Segmentation, signal: Signal, clean: Signal
) -> Iterator[tuple[BoundCost, range, int]]:
    """Yield the cost of each block of the series that were fitted together."""
    blocks, every = (
        result.blocks or Blocks.whole(signal.n_rows),
        range(signal.n_columns),
    )
    slices, bind = blocks.slices, as_cost(result.scored_by)._bind
    is_done = np.zeros((len(every), len(slices)), dtype=bool)
    columns = slice(None)
    for segmenter, calibration, rows, series, block in model._parts(signal):
        columns = slice(None) if series is None else slice(series, series + 1)
        solver = segmenter._solvers_for_tests(calibration, signal.take(rows, columns))[
            -1
        ]
        _check(solver.cost._tags)
        bind, is_done[columns, block or 0] = solver.bind, True
        yield bind(clean.take(rows, columns)), every[columns], block or 0
    # A block that was too short to search is described as the others are.
    is_alone = columns != slice(None)
    for j, block in np.argwhere(~is_done[: None if is_alone else 1]).tolist():
        columns = slice(j, j + 1) if is_alone else columns
        cost = bind(clean.take(slices[block], columns))
        _check(cost.tags)
        yield cost, every[columns], block


def _season_columns(one: Segmentation, rows: Array, span: slice) -> tuple[Array, int]:
    """Return the waves that make up a block's seasons, or else only their number."""
    waves, n_waves = [], 0
    cells = Cells(one, None, rows, one.axis.locate(rows))
    for season in one.seasons:
        component = np.atleast_1d(season.component[span.start])
        # A smoothed season has only its first few harmonics.
        sizes = np.abs(np.fft.rfft(component))
        harmonics = 1 + np.flatnonzero(sizes[1:] > 1e-9 * sizes.max())
        sines = harmonics[2 * harmonics < len(component)]
        n_waves += len(harmonics) + len(sines)
        if len(rows) * n_waves**2 > MOST_SEASONAL_WORK:
            continue
        angles = 2 * np.pi / len(component) * season.phases(cells)
        waves += [np.cos(angles * harmonics), np.sin(angles * sines)]
    columns = np.hstack([np.empty((len(rows), 0)), *waves])
    return columns, n_waves - columns.shape[1]


def _broken_line(
    one: Segmentation, span: slice, x: Array, labels: Array, seen: Array, is_free: bool
) -> tuple[list[Term], Array]:
    """Return a continuous line's parameters, and its derivatives in the rows seen."""
    assert one.lines and one.knots
    starts, slopes = (
        one.table["start"][span] - one.table["start"][span.start],
        one.lines.slope[span],
    )
    behind = starts - one.knots.rows_back[span].astype(np.intp)
    knots = x[behind] + one.knots.share[span] * (x[starts] - x[behind])
    knots[0] = 0  # the intercept is the first line's value there
    require_memory(
        80.0 * len(seen) * len(slopes) * (1 + is_free),
        f"The errors of a line with {len(slopes):,} segments",
        "Use cost='trend', whose segments are separate.",
    )
    terms = [Term(0, "intercept", one.lines.first_value[span.start] - slopes[0] * x[0])]
    columns = [np.ones(len(seen))]
    for k, (slope, width) in enumerate(
        zip(slopes, np.diff(knots, append=0), strict=True)
    ):
        if k and is_free:
            # Moving a knot shifts all that lies beyond it (Muggeo 2003).
            terms.append(Term(k, "knot", knots[k]))
            columns.append((slopes[k - 1] - slope) * (labels >= k))
        terms.append(Term(k, "slope", slope))
        columns.append((x[seen] - knots[k]) * (labels == k) + width * (labels > k))
    return terms, np.column_stack(columns)


def _covariate_names(signal: Signal) -> list[Any]:
    names = list(signal.covariate_names)
    if names in ([], list(range(signal.n_covariates))):
        return [f"x{k}" for k in range(signal.n_covariates)]
    return names


def _of_block(
    one: Segmentation, span: slice, cost: Any, signal: Signal, residuals: Array
) -> tuple[list[Term], list[Term], Array, Array, LinearFit]:
    """Describe the segments ``span`` of one series, whose rows a ``signal`` holds."""
    table = one.table
    first, seen = table["start"][span.start], np.flatnonzero(~np.isnan(residuals))
    labels = table["stop"][span].searchsorted(first + seen, "right")
    counts = np.bincount(labels, minlength=span.stop - span.start)
    weights, labelled = signal.cell_weights[seen, 0], _covariate_names(signal)
    covariates = np.empty((len(seen), 0))
    if signal.covariates is not None:
        covariates = signal.covariates[seen, 0]
    # Times have no zero, so they count days from the first row.
    x, origin = signal.axis.elapsed(), signal.axis.locate(slice(1))
    x = x if origin.dtype.kind in "mM" else x + float(origin[0])

    names, design, estimates = ["mean"], [np.ones(len(seen))], [table["mean"][span]]
    shared: list[Term] = []
    columns = [covariates[:, :0]]
    if cost.tags.is_continuous:
        names, design, estimates = [], [], []
        shared, columns[0] = _broken_line(
            one, span, x, labels, seen, cost.cost.knots == "free"
        )
    elif one.lines and cost.tags.uses_positions:
        slopes = one.lines.slope[span]
        at_start = np.nan_to_num(slopes) * x[table["start"][span] - first]
        names, design = ["intercept", "slope"], [*design, x[seen]]
        estimates = [one.lines.first_value[span] - at_start, slopes]
    elif one.regressions:
        names = ["intercept", *(labelled[k] for k in cost.changing)]
        design += list(covariates.T[cost.changing])
        coefficients = one.regressions.coefficients[span].T[cost.changing]
        estimates = [one.regressions.intercept[span], *coefficients]
    own = [
        Term(k, name, value)
        for k, values in enumerate(zip(*estimates, strict=True))
        for name, value in zip(names, values, strict=True)
    ]
    if one.effects and len(constant := constant_covariates(cost)):
        coefficients = one.effects.coefficients[span.start]
        shared += [Term(None, labelled[k], coefficients[k]) for k in constant]
        columns.append(covariates[:, constant])
    waves, n_hidden = _season_columns(one, first + seen, span)
    if waves.size:
        waves -= np.average(waves, axis=0, weights=weights)  # as a season averages 0
        if one.seasons[0].is_relative[span.start]:
            waves *= FittedValues(
                one, None, first + seen, one.axis.locate(first + seen)
            ).signal()
    fit = LinearFit(
        np.column_stack([covariates[:, :0], *design]),
        np.hstack([*columns, waves]),
        residuals[seen],
        weights,
        counts[counts > 0],
        bool(shared),
        n_hidden,
    )
    return own, shared, first + seen, counts > 0, fit


def parameters_of(
    model: SegmentedEstimator, result: Segmentation, signal: Signal, wanted: Any = None
) -> Iterator[Parameters]:
    """Yield those of each block of a ``result``, in all or the ``wanted`` series."""
    # A mean includes the cells that only the search left out, and random effects of the
    # rows blur it as noise does.
    effects = FittedValues(result, signal.covariates).effects()
    clean = without_cells(signal.with_values(signal.values - effects), result.outliers)
    fitted = FittedValues(result, signal.covariates).signal()
    if result.is_pooled:  # so all the series' cells lie behind each estimate
        pooled = pooled_means(clean.with_values(clean.values - fitted), False)
        weights = np.broadcast_to(pooled.cell_weights, fitted.shape)
        clean = replace(clean, values=fitted + pooled.values, weights=weights)
    alone = cache(result.series)
    bounds = (result.blocks or Blocks.whole(signal.n_rows)).bounds
    for cost, columns, block in _bound_costs(model, result, signal, clean):
        values, rows = None, slice(*bounds[block : block + 2])
        for k, j in enumerate(columns):
            if wanted is not None and j not in wanted:
                continue
            starts = alone(j).table["start"]
            span = slice(*starts.searchsorted([rows.start, rows.stop]).tolist())
            if values is None:
                values = cost.linearised(starts[span][1:] - rows.start)
            residuals = values[:, k] - fitted[rows, j]
            described = _of_block(
                alone(j), span, cost, cost.signal.column(k), residuals
            )
            yield Parameters(j, block, span.start, *described)
