"""The candidates of a view: its penalty path, with what each candidate leaves."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._data.scales import Spectrum
from .._kernels.moments.compiled import RESIDUAL_STATISTICS
from .._search.blocks import BlockSearch, Candidates
from .._utils.typing import Array
from ..costs._bound import BoundCost
from .columns import Columns, block_search
from .model_kinds import MODEL_KINDS
from .views import View, is_calendar

# All are logarithms, and the last two are relative to the first.
_VARIANCES = [
    RESIDUAL_STATISTICS.index(name)
    for name in ("log_variance", "long_run_variance", "window_fifth")
]


class Context(NamedTuple):
    """The data and the cost that a path was made from: numbers, or arrays of them."""

    n_rows: Any
    n_blocks: Any
    log_noise: Any  # the mean log variance of the local noise
    floor: Any  # the least variance, relative to that
    trimming: Any  # 0 for the rule for gross outliers; 1 or 2 for the stricter ones
    excluded: Any  # the share of the cells
    family: Any = 0  # an index into MODEL_KINDS
    n_columns: Any = 1
    n_parameters: Any = 1
    discount: Any = 1.0  # the most by which a drifting column is divided
    # The noise's spectrum: its eigenvalues' sum, sum of squares, and largest.
    total: Any = 1.0
    squares: Any = 1.0
    largest: Any = 1.0
    n_seasons: Any = 0  # that were found, not given
    season_evidence: Any = 0.0
    season_length: Any = 1.0
    is_calendar: Any = False
    caution: Any = 1.0  # the family's
    n_fixed: Any = 0  # changes that every candidate has


class Summary(NamedTuple):
    """What the statistics are made from: paths, each from no change to many."""

    contexts: Array  # by path and field of Context
    path_sizes: Array  # in candidates
    # These have one entry, or one row of statistics, for each candidate.
    n_changes: Array
    costs: Array
    penalties: Array  # one that gives the candidate
    pooled: Array  # residual statistics, mostly those of the columns that change
    overall: Array  # their plain means over the columns
    variances: Array  # of a row, in the long run, and of slow waves
    n_described: Array  # its rows in ``changes``
    changes: Array  # by change and statistic

    @classmethod
    def join(cls, parts: Sequence["Summary"]) -> "Summary":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def between(self, start: int, stop: int) -> "Summary":
        """Return a run of the paths."""
        first, last = (self.path_sizes[:end].sum() for end in (start, stop))
        rows = slice(*(self.n_described[:end].sum() for end in (first, last)))
        by_path = (each[start:stop] for each in self[:2])
        by_candidate = (each[first:last] for each in self[2:-1])
        return Summary._make([*by_path, *by_candidate, self.changes[rows]])


class Path(NamedTuple):
    """Candidate segmentations of one view, with their compiled statistics."""

    cost: BoundCost  # of the first block
    view: View
    columns: Columns
    context: Context
    search: BlockSearch
    candidates: Candidates
    residuals: Array  # by candidate, described column and statistic
    summary: Summary


def column_of(residuals: Array, name: str) -> Array:
    """Return one of the statistics, which lie along the last axis."""
    return residuals[..., RESIDUAL_STATISTICS.index(name)]


def variances_of(residuals: Array) -> Array:
    """Return the variance of a row, that in the long run, and that of slow waves."""
    logs = residuals.take(_VARIANCES, axis=-1)
    logs[..., 1:] += logs[..., :1]
    return np.exp(logs)


def lowest_penalty(spectrum: Spectrum, n_rows: Any, n_parameters: int = 1) -> Any:
    """Return where a path ends: where noise has a change in every dozen rows or so.

    Longer series stop sooner, as that search is the slowest, and is of least use.
    """
    return spectrum.tail(np.maximum(0.7, 0.6 * np.log(n_rows / 2000 + 1)), n_parameters)


def _context(view: View, columns: Columns, search: BlockSearch) -> Context:
    used, spectrum = columns.used, columns.spectrum
    n_parameters = max(cost.n_parameters for cost in columns.costs)
    # An angle has two columns in the response, which share its outliers.
    excluded = view.excluded[used % len(view.excluded)]
    context = Context(
        search.bounds[-1],
        len(columns.costs),
        log_noise=2 * np.log(columns.noise[used]).sum() / len(used),
        floor=columns.floor[used].sum() / len(used),
        trimming=view.trimming,
        excluded=excluded.sum() / len(used),
        family=list(MODEL_KINDS).index(columns.costs[0].tags.model_kind),
        n_columns=len(used),
        n_parameters=n_parameters,
        discount=columns.discount,
        total=spectrum.total * n_parameters,
        squares=spectrum.squares * n_parameters,
        largest=spectrum.largest,
        caution=MODEL_KINDS[columns.costs[0].tags.model_kind].caution,
        n_fixed=search.n_fixed,
    )
    if not view.evidence:
        return context
    return context._replace(
        n_seasons=len(view.seasons),
        season_evidence=view.evidence,
        season_length=view.seasons[-1].length,
        is_calendar=is_calendar(view.seasons[-1], view.costs[0].signal.axis),
    )


def _pooled(residuals: Array, n_changes: Array, counts: Array) -> Array:
    """Average the columns' statistics by their share of each candidate's gain."""
    n_cells = column_of(residuals, "count")
    white = n_cells * (
        column_of(residuals, "log_variance") + column_of(residuals, "log_scale")
    )
    # A column's gain is in log-likelihood under autoregressive noise, so that a drift
    # earns little. The small terms keep every share positive.
    best = white + n_cells * column_of(residuals, "autoregressive_gain")
    gains = np.maximum(best[0] - best - n_changes[:, None], 0)
    gains = (gains + 0.05 * np.abs(white[0] - white) + 1e-3) * counts
    gains[0] = gains[min(1, len(gains) - 1)]  # no change has no gain of its own
    shares = gains / gains.sum(axis=1)[:, None]
    return np.einsum("cj,cjs->cs", shares, residuals, order="C")


def find_path(view: View, columns: Columns) -> Path:
    """Search for the candidates, and describe their residuals and their changes."""
    search = block_search(columns.costs, columns.search_scale)
    context = _context(view, columns, search)
    lowest = lowest_penalty(columns.spectrum, context.n_rows, context.n_parameters)
    family = MODEL_KINDS[columns.costs[0].tags.model_kind]
    result = search.path(lowest / family.path_depth, family.coarseness)
    residuals, changes, n_described = columns.describe(
        search, result, columns.described
    )
    n_changes = result.starts[1:] - result.starts[:-1]
    if len(columns.described) == 1:
        pooled = overall = np.ascontiguousarray(residuals[:, 0])
        variances = variances_of(pooled)
    else:
        counts = columns.n_represented
        importance = columns.importance[columns.described] * counts
        pooled = _pooled(residuals, n_changes, counts)
        overall = np.ascontiguousarray(counts / counts.sum() @ residuals)
        variances = importance / importance.sum() @ variances_of(residuals)
    summary = Summary(
        np.array([context], dtype=np.float64),
        np.array([len(n_changes)]),
        n_changes,
        result.costs,
        result.penalties,
        pooled,
        overall,
        np.ascontiguousarray(variances),
        n_described,
        changes,
    )
    return Path(
        view.costs[0], view, columns, context, search, result, residuals, summary
    )
