"""What a search returns: one segmentation as a table, or a path of them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ._positions import Axis, distance
from ._typing import Array

# One row per series and segment, series by series. It always has the columns
# series, start, stop, n_observed and mean.
Table = dict[str, Array]


def bounds_of(changepoints: Any, n_rows: int) -> Array:
    """Return the change points between 0 and ``n_rows``."""
    bounds = np.empty(len(changepoints) + 2, dtype=np.intp)
    bounds[0], bounds[1:-1], bounds[-1] = 0, changepoints, n_rows
    return bounds


def labels_of(changepoints: Array | list[Array], n_rows: int) -> Array:
    """Return each row's segment; a column per series if they have their own."""
    if isinstance(changepoints, list):
        labels = np.empty((n_rows, len(changepoints)), dtype=np.intp, order="F")
        for column, own in zip(labels.T, changepoints, strict=True):
            column[:] = labels_of(own, n_rows)
        return labels
    lengths = np.diff(bounds_of(changepoints, n_rows))
    return np.repeat(np.arange(len(lengths)), lengths)


def series_rows(table: Table) -> Iterator[slice]:
    """Yield the rows of the table for each series in turn."""
    edges = np.searchsorted(table["series"], np.arange(table["series"][-1] + 2))
    return map(slice, edges[:-1].tolist(), edges[1:].tolist())


def series_table(table: Table, rows: slice) -> Table:
    """Return the rows of one series as a table of their own."""
    own = {key: column[rows] for key, column in table.items()}
    return own | {"series": np.zeros_like(own["series"])}


def stack_tables(tables: Sequence[Table]) -> Table:
    """Join tables, keeping their order within each series."""
    joined = {key: np.concatenate([t[key] for t in tables]) for key in tables[0]}
    order = np.argsort(joined["series"], kind="stable")
    return {key: column[order] for key, column in joined.items()}


def filled(table: Table, name: str, rows: slice) -> Array:
    """Return one series' column, in which an empty segment takes a neighbour's value.

    That is the one before, or else the next, but never one of another block.
    """
    values = table[name][rows]
    if not np.isnan(values).any():
        return values
    blocks = table["block"][rows] if "block" in table else np.zeros(len(values))
    forward = pd.Series(values).groupby(blocks).ffill()
    return forward.groupby(blocks).bfill().to_numpy()


def signal_at(
    table: Table,
    axis: Axis,
    segments: Sequence[Array] | None = None,
    positions: Array | None = None,
    covariates: Array | None = None,
) -> Array:
    """Evaluate the fitted signal, with a column per series.

    By default this is at the rows of ``axis``; otherwise ``segments`` gives, for each
    series, the segment of each of the ``positions``.
    """

    def evaluate(j: int, rows: slice) -> Array:
        def spread(values: Array) -> Array:
            if segments is None:
                return np.repeat(values, table["stop"][rows] - table["start"][rows])
            return values[segments[j]]

        if "slope" in table:
            where = axis.locate() if positions is None else positions
            run = distance(where, spread(axis.locate(table["start"][rows])))
            slopes = spread(np.nan_to_num(table["slope"][rows]))
            return spread(filled(table, "first_value", rows)) + slopes * run
        if "intercept" in table and covariates is not None:
            return spread(filled(table, "intercept", rows)) + sum(
                spread(filled(table, f"coef_{k}", rows)) * covariate
                for k, covariate in enumerate(covariates[:, 0].T)
            )
        return spread(filled(table, "mean", rows))

    columns = list(series_rows(table))
    first = evaluate(0, columns[0])
    if len(columns) == 1:
        return first[:, None]
    signal = np.empty((len(first), len(columns)), order="F")
    for j, rows in enumerate(columns):
        signal[:, j] = evaluate(j, rows) if j else first
    return signal


@dataclass
class Segmentation:
    """One result. ``changepoints`` is a list where each series has its own."""

    changepoints: Any
    table: Table
    cost: float
    # The root mean square of each series about its fitted signal.
    residual_scale: Array
    # Fitted attributes that only this model has.
    attributes: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def shared(
        cls, bounds: Array, cost: float, residual_scale: Array, **columns: Array
    ) -> "Segmentation":
        """Build one from columns of shape (segment, series)."""
        n_segments, n_series = columns["mean"].shape
        table = {
            "series": np.repeat(np.arange(n_series), n_segments),
            "start": np.tile(bounds[:-1], n_series),
            "stop": np.tile(bounds[1:], n_series),
        }
        table |= {name: column.T.ravel() for name, column in columns.items()}
        table["n_observed"] = table["n_observed"].astype(np.intp)
        return cls(bounds[1:-1].copy(), table, float(cost), residual_scale)

    @classmethod
    def side_by_side(cls, parts: Sequence["Segmentation"]) -> "Segmentation":
        """Join the segmentations of single series."""
        tables = [
            part.table | {"series": part.table["series"] + j}
            for j, part in enumerate(parts)
        ]
        return cls(
            [np.ravel(part.changepoints) for part in parts],
            stack_tables(tables),
            sum(part.cost for part in parts),
            np.concatenate([part.residual_scale for part in parts]),
        )

    @property
    def n_segments(self) -> int:
        if isinstance(self.changepoints, list):
            return len(self.table["start"])
        return len(self.changepoints) + 1

    def column(self, name: str) -> Any:
        """Return (segment, series), or a list with an array per series."""
        values = self.table[name]
        if isinstance(self.changepoints, list):
            return [values[rows].copy() for rows in series_rows(self.table)]
        return values.reshape(-1, self.n_segments).T.copy()


@dataclass
class Complexity:
    """What a selection rule needs to know of a model and its data."""

    per_segment: int  # parameters
    common: int  # parameters that no segment owns
    change_price: float  # in -2 log-likelihood, for a change to beat noise
    noise: float | None = None  # the deviation, where the cost is an RSS


@dataclass
class SegmentationPath:
    """The best segmentation for each number of segments.

    Attributes
    ----------
    n_segments : ndarray of int
        The numbers of segments, in increasing order.
    changepoints : list
        The change points for each.
    costs : ndarray
        The estimator's ``cost_`` for each.
    log_likelihoods : ndarray
        The log-likelihood for each, with all constants.
    params : dict
        What to set beside ``n_segments`` for the estimator to return these.

    Examples
    --------
    >>> from sklearn_changepoint import DPSegmenter
    >>> path = DPSegmenter().segmentation_path([0, 0.1, 1.2, 1.0], 3)
    >>> path.n_segments, path.changepoints[2]
    (array([1, 2, 3]), array([2, 3]))
    """

    n_segments: Array
    changepoints: list[Any]
    costs: Array
    log_likelihoods: Array
    params: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]


# A path, and the function that fits its i-th segmentation in full.
FullPath = tuple[SegmentationPath, Callable[[int], Segmentation]]
