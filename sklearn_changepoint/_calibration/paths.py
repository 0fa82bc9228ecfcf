"""The candidates of each view: its penalty path, described column by column."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._search.blocks import BlockSearch, Candidates
from .._utils.typing import Array
from ..costs._penalties import Spectrum
from .columns import Columns, block_search
from .summary import FAMILIES, Context, Summary, column_of, variances_of
from .views import View


@dataclass(frozen=True)
class Path:
    """Candidate segmentations of one view, with their compiled statistics."""

    view: View
    columns: Columns
    search: BlockSearch
    candidates: Candidates
    residuals: Array  # by candidate, described column and statistic
    summary: Summary

    @property
    def context(self) -> Context:
        return Context(*self.summary.contexts[0])


def lowest_penalty(spectrum: Spectrum, n_rows: Any, n_parameters: int = 1) -> Any:
    """Return where a path ends: where noise has a change in every dozen rows or so.

    Longer series stop sooner, as that search is the slowest, and is of least use.
    """
    return spectrum.tail(np.maximum(0.7, 0.6 * np.log(n_rows / 2000 + 1)), n_parameters)


def _pooled(residuals: Array, n_changes: Array, counts: Array) -> Array:
    """Average the columns' statistics by their share of each candidate's gain."""
    if residuals.shape[1] == 1:
        return np.ascontiguousarray(residuals[:, 0])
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


def _context(view: View, columns: Columns, spectrum: Spectrum, n_rows: int) -> Context:
    used = columns.used
    n_parameters = max(cost.n_parameters for cost in columns.costs)
    context = Context(
        n_rows,
        len(columns.costs),
        log_noise=2 * np.log(columns.noise[used]).sum() / len(used),
        floor=columns.floor[used].sum() / len(used),
        trimming=view.trimming,
        excluded=view.share_excluded(used),
        family=list(FAMILIES).index(columns.costs[0]._family),
        n_columns=len(used),
        n_parameters=n_parameters,
        discount=columns.discount[used].max(),
        total=spectrum.total * n_parameters,
        squares=spectrum.squares * n_parameters,
        largest=spectrum.largest,
    )
    if not view.evidence:
        return context
    return context._replace(
        n_seasons=len(view.seasons),
        season_evidence=view.evidence,
        season_length=view.seasons[-1].length,
        is_calendar=view.is_dated,
    )


def _path(view: View, columns: Columns) -> Path:
    search = block_search(columns.costs, columns.noise_std())
    spectrum = columns.spectrum()
    context = _context(view, columns, spectrum, search.bounds[-1])
    lowest = lowest_penalty(spectrum, context.n_rows, context.n_parameters)
    family = FAMILIES[columns.costs[0]._family]
    found = search.path(lowest / family.path_depth, family.coarseness)
    described, counts = columns.representatives()
    residuals, changes, n_described = columns.describe(search, found, described)
    n_changes = np.diff(found.starts)
    importance = columns.importance()[described] * counts
    summary = Summary(
        np.array([context], dtype=np.float64),
        np.array([len(n_changes)]),
        n_changes,
        found.costs,
        found.penalties,
        pooled=_pooled(residuals, n_changes, counts),
        overall=np.ascontiguousarray(counts / counts.sum() @ residuals),
        variances=np.ascontiguousarray(
            importance / importance.sum() @ variances_of(residuals)
        ),
        n_described=n_described,
        changes=changes,
    )
    return Path(view, columns, search, found, residuals, summary)


def paths_of(view: View) -> Iterator[Path]:
    """Yield the path with columns in units of their local noise, and of their drift."""
    columns = Columns.of(view).without_idle()
    yield _path(view, columns)
    if (discounted := columns.in_long_run_units()) is not None:
        yield _path(view, discounted)
