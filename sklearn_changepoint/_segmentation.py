"""What a search returns: one segmentation as a table, or a path of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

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
        return np.array([labels_of(own, n_rows) for own in changepoints]).T
    lengths = np.diff(bounds_of(changepoints, n_rows))
    return np.repeat(np.arange(len(lengths)), lengths)


def series_rows(table: Table) -> Iterator[slice]:
    """Yield the rows of the table for each series in turn."""
    edges = np.searchsorted(table["series"], np.arange(table["series"][-1] + 2))
    return map(slice, edges[:-1].tolist(), edges[1:].tolist())


def stack_tables(tables: Sequence[Table]) -> Table:
    """Join tables, keeping their order within each series."""
    joined = {key: np.concatenate([t[key] for t in tables]) for key in tables[0]}
    order = np.argsort(joined["series"], kind="stable")
    return {key: column[order] for key, column in joined.items()}


def fill_gaps(values: Array) -> Array:
    """Give a segment without data the value of the one before, or else the next."""
    known = ~np.isnan(values)
    if known.all():
        return values
    source = np.where(known, np.arange(len(values)), known.argmax())
    return values[np.maximum.accumulate(source)]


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
    columns = list(series_rows(table))
    n_rows = axis.n_rows if segments is None else len(segments[0])
    signal = np.empty((len(columns), n_rows))
    for j, rows in enumerate(columns):

        def spread(values: Array, j: int = j, rows: slice = rows) -> Array:
            if segments is None:
                return np.repeat(values, table["stop"][rows] - table["start"][rows])
            return values[segments[j]]

        if "slope" in table:
            where = axis.locate() if positions is None else positions
            run = distance(where, spread(axis.locate(table["start"][rows])))
            signal[j] = spread(fill_gaps(table["first_value"][rows]))
            signal[j] += spread(np.nan_to_num(table["slope"][rows])) * run
        elif "intercept" in table and covariates is not None:
            signal[j] = spread(fill_gaps(table["intercept"][rows]))
            for k, covariate in enumerate(covariates[:, 0].T):
                signal[j] += spread(fill_gaps(table[f"coef_{k}"][rows])) * covariate
        elif len(columns) == 1:
            return spread(fill_gaps(table["mean"]))[:, None]
        else:
            signal[j] = spread(fill_gaps(table["mean"][rows]))
    return signal.T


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
            [part.changepoints for part in parts],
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
