"""Checked input: float64 values, with their weights and positions."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._kernels.moments.compiled import local_findings
from .._utils.pickles import stored
from .._utils.typing import Array
from .positions import Axis


@stored
@dataclass(frozen=True)
class Signal:
    """Checked input, as the hooks of a segmenter get it.

    Besides the fields below it has ``n_rows`` and ``n_columns``. Its methods are
    internal, and may change.

    Attributes
    ----------
    values : ndarray of shape (n_rows, n_columns)
        Floats, sorted by position, with NaN for a missing cell. It may be the user's
        own array, so never write to it.
    axis : object
        The positions of the rows.
    names : ndarray of shape (n_columns,)
        Those of the series.
    has_gaps : bool
        Whether a cell may be missing.
    weights : ndarray of shape (n_rows, 1) or (n_rows, n_columns), or None
        They are positive where a cell is observed.
    covariates : ndarray of shape (n_rows, 1, q) or (n_rows, n_columns, q), or None
        With 0 in the rows that are missing.
    is_1d : bool
        Whether the user gave one series, and not a table.
    blocks : object or None
        The runs of rows, for an estimator that takes blocks.
    named_columns : dict
        The keywords that named columns of the user's table, and those names.
    design : object or None
        The design of random effects.
    fixed : ndarray of shape (n_rows, 1) or (n_rows, n_columns), or None
        True where a segment must begin.
    covariate_names : tuple
        The labels of the covariates, if they had any.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_changepoint.base import Signal
    >>> Signal.of(np.zeros((5, 2))).n_rows
    5
    """

    values: Array
    axis: Axis
    names: Array
    has_gaps: bool
    weights: Array | None = None
    covariates: Array | None = None
    is_1d: bool = False
    blocks: Any = None
    named_columns: Mapping[str, Any] = field(default_factory=dict)
    design: Any = None
    fixed: Array | None = None
    covariate_names: tuple[Any, ...] = ()

    n_rows: int = field(init=False)
    n_columns: int = field(init=False)
    n_covariates: int = field(init=False)

    def __post_init__(self) -> None:
        n_rows, n_columns = self.values.shape
        n_covariates = 0 if self.covariates is None else self.covariates.shape[2]
        vars(self).update(n_rows=n_rows, n_columns=n_columns, n_covariates=n_covariates)

    @classmethod
    def of(cls, values: Array, weights: Array | None = None) -> "Signal":
        """Wrap a 2-D array of floats, with the weights of its rows or cells."""
        n, p = values.shape
        return cls(values, Axis(n), np.arange(p), bool(np.isnan(values).any()), weights)

    @property
    def feature_names(self) -> list[str] | None:
        """The names of the columns, if all of them are text."""
        if self.names.dtype != object:
            return None
        names = self.names.tolist()
        return names if all(isinstance(name, str) for name in names) else None

    @property
    def cell_weights(self) -> Array:
        weights = 1.0 if self.weights is None else self.weights
        return np.broadcast_to(weights, self.values.shape)

    @cached_property
    def observed_rows(self) -> Array | None:
        """The rows with a value in some column; None if that is all of them."""
        if not self.has_gaps:
            return None
        rows = np.flatnonzero(~np.isnan(self.values).all(axis=1))
        return None if len(rows) == self.n_rows else rows

    @property
    def n_observed(self) -> int:
        rows = self.observed_rows if self.has_gaps else None
        return self.n_rows if rows is None else len(rows)

    @cached_property
    def column_counts(self) -> Array:
        if not self.has_gaps:
            return np.full(self.n_columns, self.n_rows)
        return self.n_rows - np.isnan(self.values).sum(axis=0)

    @cached_property
    def fixed_rows(self) -> Array:
        """The rows at which a segment must begin in some column."""
        if self.fixed is None:
            return np.empty(0, np.intp)
        is_shared = self.fixed.shape[1] == 1  # and then needs no slow reduction
        return np.flatnonzero(self.fixed if is_shared else self.fixed.any(axis=1))

    @cached_property
    def local_findings(self) -> tuple[Array, Array]:
        """The jumps and spikes that stand out, which a fit asks for more than once."""
        return local_findings(self.values)

    @cached_property
    def first_seasons(self) -> dict[Any, list[Array]]:
        """The first estimates of some seasons, which three stages of a fit ask for."""
        return {}

    @cached_property
    def parts(self) -> list["Signal"]:
        """The signal of each block."""
        return (
            [self.take(rows) for rows in self.blocks.slices] if self.blocks else [self]
        )

    def places_of(self, rows: Array) -> Array:
        """Renumber rows by how many observed rows lie before each."""
        seen = self.observed_rows
        return rows if seen is None else seen.searchsorted(rows)

    def observed(self, array: Array) -> Array:
        """Drop from ``array`` the rows in which the signal has no value."""
        return array if self.observed_rows is None else array[self.observed_rows]

    def compact(self) -> "Signal":
        """Drop those rows from the signal itself."""
        return self if self.observed_rows is None else self.take(self.observed_rows)

    @cached_property
    def barred(self) -> Array | None:
        """The observed rows that share a position with the one before; None if none.

        Equal positions stay in one segment, so these cannot begin a segment.
        """
        if self.axis.positions is None or not self.axis.ties_bind:
            return None
        positions = self.observed(self.axis.positions)
        tied = np.flatnonzero(positions[1:] == positions[:-1]) + 1
        return tied if len(tied) else None

    def first_rows(self, changepoints: Array) -> Array:
        """Renumber from the observed rows; a gap so goes to the earlier segment."""
        if self.observed_rows is None:
            return changepoints
        rows, positions = self.observed_rows[changepoints], self.axis.positions
        if positions is None or not self.axis.ties_bind:
            return rows
        if not (positions[rows] == positions[rows - 1]).any():
            return rows
        firsts = np.flatnonzero(positions[1:] != positions[:-1]) + 1
        return firsts[np.searchsorted(firsts, rows, side="right") - 1]

    def capacity(self, min_length: int) -> int:
        """Return the most segments that the rows can hold."""
        n = self.n_observed
        if self.barred is None or min_length == 1:
            return n // min_length - (0 if self.barred is None else len(self.barred))
        ends = np.delete(np.arange(n + 1), self.barred)
        count, end = 0, min_length
        while end <= n:
            count = count + 1
            end = int(ends[ends.searchsorted(end)]) + min_length
        return count

    def check_room(self, n_segments: int = 1, min_length: int = 1) -> None:
        """Refuse more segments than the rows can hold."""
        if self.n_observed < max(n_segments, 1) * min_length:
            raise lack_of_room(self.n_observed, n_segments, min_length)
        if n_segments > 1 and n_segments > (most := self.capacity(min_length)):
            raise ValueError(
                f"{n_segments} segments do not fit, as rows with equal positions stay "
                f"in one segment. Ask for at most {most}, or leave the positions out."
            )

    def without(self, cells: Array) -> "Signal":
        """Mark as missing where the mask ``cells`` holds."""
        return replace(self, values=np.where(cells, np.nan, self.values), has_gaps=True)

    def column(self, j: int) -> "Signal":
        return self.take(columns=slice(j, j + 1))

    def with_values(self, values: Array) -> "Signal":
        """Swap in values that have the same gaps."""
        return self if values is self.values else replace(self, values=values)

    def take(
        self, rows: slice | Array = slice(None), columns: slice | Array = slice(None)
    ) -> "Signal":
        """Keep some rows and columns."""

        def cut(array: Array | None) -> Any:
            if array is None:
                return None
            return array[rows] if array.shape[1] == 1 else array[rows][:, columns]

        values = self.values[rows][:, columns]
        whole = isinstance(rows, slice) and len(values) == self.n_rows and not rows.step
        taken = Signal(
            values,
            self.axis if whole else self.axis.take(rows),
            self.names[columns],
            self.has_gaps and bool(np.isnan(values).any()),
            cut(self.weights),
            cut(self.covariates),
            design=self.design and replace(self.design, index=cut(self.design.index)),
            fixed=cut(self.fixed),
            covariate_names=self.covariate_names,
        )
        if whole:  # Each column's estimates are its own, and are slow to make again.
            for seasons, components in vars(self).get("first_seasons", {}).items():
                taken.first_seasons[seasons] = [c[:, columns] for c in components]
        return taken

    def locate_cell(self, wrong: Array) -> str:
        """Describe the first cell where ``wrong`` holds, for an error message."""
        row, column = np.unravel_index(wrong.argmax(), wrong.shape)
        name = self.names.tolist()[column]
        given = row if self.axis.order is None else self.axis.order[row]
        return f"{self.values[row, column]:g} in row {given} of column {name!r}"


def lack_of_room(n_rows: int, n_segments: int, min_length: int) -> ValueError:
    """Return the error for fewer rows than the segments need."""
    if not n_rows:
        return ValueError("X has no observed value. Give at least one.")
    if n_rows < min_length:
        return ValueError(
            f"X has {n_rows} observed row(s) (n_samples={n_rows}), fewer than "
            f"min_segment_length={min_length}. Lower it, or give more rows."
        )
    return ValueError(
        f"{n_segments} segments of at least {min_length} row(s) do not fit in "
        f"{n_rows} observed row(s) (n_samples={n_rows}). Ask for at most "
        f"{n_rows // min_length} segment(s)."
    )


def weight_blur(weights: Array) -> float:
    """Return the rounding error of the weights' sum, over a lowish weight."""
    used = weights[weights > 0]
    if not len(used):
        return 0.0
    lowish = np.quantile(used[:: len(used) // 1000 + 1], 0.25, method="lower")
    return float(np.spacing(weights.sum(axis=0).max())) / float(lowish)


def bounds_of(changepoints: Any, n_rows: int) -> Array:
    """Return the change points between 0 and ``n_rows``."""
    bounds = np.empty(len(changepoints) + 2, dtype=np.intp)
    bounds[0], bounds[1:-1], bounds[-1] = 0, changepoints, n_rows
    return bounds
