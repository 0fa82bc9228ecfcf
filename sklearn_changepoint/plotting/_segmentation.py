"""A signal with its segments."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._data.positions import distance
from .._data.scales import positive
from .._data.signal import Signal
from .._estimator.unwrap import unwrap_with_data
from .._search.fitted_values import FittedValues
from .._search.segmentation import Segmentation
from .._utils.typing import Array
from ..inference._bands import signal_band
from ..inference._problems import segment_again
from ..inference._table import change_rows
from ._common import (
    BLUE,
    COLOURS,
    GREY,
    VERMILION,
    as_text,
    extreme_rows,
    mark_blocks,
    pyplot,
)

MAX_SERIES = len(COLOURS)
MAX_ROWS_FOR_PROBABILITIES = 20_000  # they can take quadratic time


def _adjusted(result: Segmentation, signal: Signal) -> tuple[Array, Array]:
    """Return the data with varying effects held at their means, and those means."""
    effects = FittedValues(result, signal.covariates).effects()
    effects = effects + result.random_part(signal)
    effects = np.broadcast_to(effects, signal.values.shape)
    seen = positive(signal.column_counts)
    means = np.sum(effects, axis=0, where=~np.isnan(signal.values)) / seen
    return (
        signal.values - (effects - means) if _varies(result) else signal.values
    ), means


def _rows_in_fit(table: Any, result: Segmentation) -> Array:
    """Return a table's changes as rows of a fit, whose blocks may lie elsewhere."""
    starts = np.unique(result.table["start"])
    assert result.blocks
    blocks = result.blocks.names[result.blocks.bounds.searchsorted(starts, "right") - 1]
    places = zip(blocks, result.axis.label(starts), strict=True)
    rows = dict(zip(places, starts, strict=True))
    changes = table[["block", "position", "changepoint"]].itertuples(index=False)
    return np.array([rows.get((b, at), row) for b, at, row in changes], dtype=np.intp)


def _intervals(
    table: Any, result: Segmentation, names: list[Any]
) -> list[Array] | None:
    """Return each series' runs; a change lies between its row and the one before."""
    if table is None or table is False:
        return None
    if not {"lower", "upper"} <= set(getattr(table, "columns", ())):
        raise ValueError(
            "intervals must be True, a level, or a table from changepoint_table."
        )
    ends = np.c_[table["lower"] - 1, table["upper"]]
    if result.blocks and {"block", "position", "changepoint"} <= set(table.columns):
        ends += (_rows_in_fit(table, result) - table["changepoint"].to_numpy())[:, None]
    if "series" not in table:
        return [ends] * len(names)
    return [ends[np.asarray(table["series"] == name)] for name in names]


def _anomalous_runs(series: Segmentation) -> Array:
    """Return the first and the last row of each anomaly of one series."""
    if series.anomalies is None:
        return np.empty((0, 2), np.intp)
    return series.anomalous_rows(series.anomalies) - [0, 1]


def _varies(result: Segmentation) -> bool:
    """Tell whether the fit has effects that differ from row to row."""
    random = result.random_effects
    return bool(
        result.seasons
        or (result.effects and result.effects.coefficients.any())
        or (random and random.kind != "series" and random.values.any())
    )


def _rows_of_block(result: Segmentation, block: Any) -> slice:
    """Return the rows of the block with a label; all rows for None."""
    if block is None:
        return slice(0, result.axis.n_rows)
    names = result.blocks.names.tolist() if result.blocks else []
    label = tuple(block) if isinstance(block, list) else block
    if not names:
        raise ValueError(f"block={block!r} needs a fit with blocks. Leave it out.")
    if label not in names:
        raise ValueError(f"There is no block {block!r}. Choose among {names[:20]}.")
    return result.blocks.slices[names.index(label)]


def _within(rows: Array, kept: slice) -> Array:
    """Keep the entries or runs that lie in some rows, and count from their first."""
    firsts = rows if rows.ndim == 1 else rows[:, 0]
    return rows[(kept.start <= firsts) & (firsts < kept.stop)] - kept.start


def _level(value: Any, name: str) -> float:
    level = 0.95 if value is True else value
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ValueError(
            f"{name} takes True, or a level between 0 and 1 such as 0.95, not "
            f"{value!r}."
        )
    return float(level)


def _steps(result: Segmentation, fitted: Array, offset: float) -> Array:
    """Return what ``_corners`` does for segments that do not meet.

    Across a gap in the positions, each runs on to the first row of the next, or its
    jump would look like a ramp.
    """
    rows, gaps = result.changepoints, np.abs(np.diff(result.axis.elapsed()))
    rows = rows[gaps[rows - 1] > 1.5 * np.median(gaps)] if len(rows) else rows
    if result.blocks:
        rows = np.setdiff1d(rows, result.blocks.bounds)
    values = fitted[rows - 1]
    if result.lines and len(rows):
        before = FittedValues(result, None, rows - 1, result.axis.locate(rows))
        values = before.signal()[:, 0]
    return np.column_stack([rows, np.ones(len(rows)), values + offset])


def _lay_out(result: Segmentation, rows: slice) -> tuple[Any, str, Array | None]:
    """Return each row's abscissa, the axis label, and the edges of any blocks."""
    axis = result.axis
    name = str(axis.name or ("Row" if axis.positions is None else "Position"))
    bounds = result.blocks.bounds if result.blocks else ()
    if len(bounds) <= 2 or rows.stop - rows.start < axis.n_rows:
        x = axis.locate(rows)
        if axis.timezone is not None:
            x = (
                axis.label(np.arange(rows.start, rows.stop))
                .tz_localize(None)
                .to_numpy()
            )
        return (
            (distance(x, x[0] - x[0]), f"{name} (days)", None)
            if x.dtype.kind == "m"
            else (x, name, None)
        )
    parts = [
        np.abs(distance(run, run[0])) for run in np.split(axis.locate(), bounds[1:-1])
    ]
    gap = sum(part[-1] for part in parts) / 500 or 1.0
    edges = np.cumsum([0, *(part[-1] + gap for part in parts)])
    x = np.concatenate(
        [part + edge + gap / 2 for part, edge in zip(parts, edges, strict=False)]
    )
    return x, f"{name} within each block", edges


def _corners(result: Segmentation, fitted: Array, offset: float) -> Array:
    """Return (row, share of the way from the row before, value) for each free knot."""
    rows, slopes = result.changepoints, result.table["slope"]
    gaps = np.diff(result.axis.elapsed())[rows - 1]
    with np.errstate(divide="ignore", invalid="ignore"):
        chords = np.diff(fitted)[rows - 1] / gaps
        shares = (chords - slopes[1:]) / (slopes[:-1] - slopes[1:])
        values = offset + fitted[rows - 1] + slopes[:-1] * shares * gaps
    is_between = (shares > 1e-6) & (shares < 1 - 1e-6)
    if result.blocks:
        is_between &= ~np.isin(rows, result.blocks.bounds)
    return np.column_stack([rows, shares, values])[is_between]


def _is_periodic(ax: Any) -> bool:
    """Tell whether pandas has drawn here, numbering periods instead of days."""
    return getattr(ax, "freq", None) is not None


def _place(ax: Any, x: Array) -> Array:
    """Return abscissae in the units that the axes already have."""
    if x.dtype.kind != "M" or not _is_periodic(ax):
        return x
    return np.asarray(ax.xaxis.convert_units(pd.DatetimeIndex(x)), dtype=float)


class SegmentationDisplay:
    """A signal with its fitted segments. Make one with :meth:`from_estimator`.

    Long signals are thinned to the extremes of each few pixels.

    Parameters
    ----------
    x : ndarray of shape (n_samples,)
        The abscissa of each row.
    values, fitted : ndarray of shape (n_samples, n_series)
        The data and the piecewise signal.
    changepoints : list of ndarray
        Those of each series.
    names : list
        The name of each series.
    xlabel : str, default="Row"
        The name of the abscissa.
    probabilities : ndarray of shape (n_samples,), optional
        The posterior probability of a change at each row.
    adjusted : bool, default=False
        Whether the legend should say that the data allow for covariates, a season
        or random effects.
    block_edges, block_names : ndarray, optional
        The abscissae that bound the blocks, and the blocks' labels.
    outliers : list of ndarray, optional
        The rows of each series that the fit excluded.
    intervals, anomalies : list of ndarray, optional
        For each series, the first and last row of each run to shade as such.
    corners : list of ndarray, optional
        For each series, a row for each knot that lies between two rows of the data, and
        for a jump after a gap: the later row, the share of the way to it, and the
        line's value.
    band : ndarray of shape (n_samples, n_series), optional
        How far a confidence band reaches on each side of the signal.

    Attributes
    ----------
    figure_ : Figure
        The figure.
    ax_ : Axes
        The first series' axes.
    axes_ : list of Axes
        The axes of each series.

    Examples
    --------
    >>> from sklearn_changepoint import DPSegmenter
    >>> from sklearn_changepoint.datasets import load_nile
    >>> from sklearn_changepoint.plotting import SegmentationDisplay
    >>> flow = load_nile()
    >>> display = SegmentationDisplay.from_estimator(DPSegmenter().fit(flow), flow)
    >>> display.ax_.get_xlabel()
    'year'
    """

    def __init__(
        self,
        x: Array,
        values: Array,
        fitted: Array,
        changepoints: list[Array],
        names: list[Any],
        *,
        xlabel: str = "Row",
        probabilities: Array | None = None,
        adjusted: bool = False,
        block_edges: Array | None = None,
        block_names: Array | None = None,
        outliers: list[Array] | None = None,
        intervals: list[Array] | None = None,
        anomalies: list[Array] | None = None,
        corners: list[Array] | None = None,
        band: Array | None = None,
    ) -> None:
        self.x, self.values, self.fitted = x, values, fitted
        self.changepoints, self.names, self.xlabel = changepoints, names, xlabel
        self.probabilities, self.adjusted = probabilities, adjusted
        self.block_edges, self.block_names = block_edges, block_names
        self.outliers, self.intervals, self.anomalies = outliers, intervals, anomalies
        self.corners, self.band = corners, band

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        series: Any = None,
        probabilities: bool | None = None,
        covariates: Any = None,
        intervals: Any = None,
        block: Any = None,
        band: bool | float = False,
        ax: Any = None,
        **inputs: Any,
    ) -> "SegmentationDisplay":
        """Draw a fit over its data.

        Seasons, constant effects and a mixed model's random effects are taken out of
        the data, so that the changes show.

        Parameters
        ----------
        estimator : estimator
            A fitted segmenter, selector or ``BlockwiseSegmenter``.
        X : array-like
            The data that it was fitted on, before any earlier steps of a pipeline.
            Positions and blocks come from the fit.
        series : name or list of names, optional
            The columns to draw; by default the first five.
        probabilities : bool, optional
            Whether to draw posterior probabilities. By default, if the estimator has
            them and there are at most 20,000 rows.
        covariates : array-like, optional
            As in ``fit``. If their coefficients are constant, the data are drawn as
            they would be with each covariate at its mean.
        intervals : bool, float or DataFrame, optional
            Shade the interval for each change: at 95%, at this level, or as in a
            table from :func:`~sklearn_changepoint.inference.changepoint_table`.
        block : label, optional
            Draw this block alone, over its own positions. By default all, end to end.
            If several columns name the blocks, the label is a tuple.
        band : bool or float, default=False
            Shade a confidence interval for the signal at each row: at 95%, or at this
            level. It has the default errors of
            :func:`~sklearn_changepoint.inference.segment_table`.
        ax : Axes or list of Axes, optional
            One for all series, or one each. By default a new figure.
        **inputs : dict
            The fit's ``sample_weight`` or ``random_design``. Intervals and bands need
            them, and so does taking a design's effects out of the data.

        Returns
        -------
        SegmentationDisplay
            The drawn display.
        """
        model, signal = unwrap_with_data(estimator, X, covariates)
        result = model._segmentation
        names = model._segmentation.names.tolist()
        if (
            signal.n_covariates != (expected := model._units.n_covariates)
            and not result.regressions
        ):
            raise ValueError(
                f"The fit had {expected} covariate(s), but got "
                f"{signal.n_covariates}. Pass covariates= as in fit."
            )
        given = inputs if covariates is None else inputs | {"covariates": covariates}
        if inputs.get("random_design") is not None:
            design = segment_again(estimator, X, given)[2].design
            signal = replace(signal, design=design)
        kept = _rows_of_block(result, block)
        values, offsets = _adjusted(result, signal)
        wanted = names[:MAX_SERIES] if series is None else series
        if not pd.api.types.is_list_like(wanted):
            wanted = [wanted]
        if unknown := [name for name in wanted if name not in names]:
            raise ValueError(
                f"There is no series {unknown[0]!r}. Choose among {names[:20]}."
            )
        columns = [names.index(name) for name in wanted]
        parts = [result.series(j) for j in columns]
        fitted = [FittedValues(part, signal.covariates).signal() for part in parts]
        able = hasattr(model, "changepoint_probabilities")
        if probabilities and not able:
            raise ValueError("Only MarginalLikelihoodSegmenter gives probabilities.")
        if probabilities is None:
            probabilities = able and signal.n_rows <= MAX_ROWS_FOR_PROBABILITIES
        if isinstance(intervals, Real) and intervals:
            level = _level(intervals, "intervals")
            intervals = change_rows(estimator, X, level, given, tests=False)
        reach = None
        if band:
            reach = signal_band(
                estimator, X, _level(band, "band"), columns, kept, given
            )
        x, xlabel, edges = _lay_out(result, kept)
        corners = []
        for part, y, offset in zip(parts, fitted, offsets[columns], strict=True):
            own = (_corners if result.knots else _steps)(part, y[:, 0], offset)
            own = own[(kept.start < own[:, 0]) & (own[:, 0] < kept.stop)]
            corners.append(own - [kept.start, 0, 0])
        runs = _intervals(intervals, result, wanted)
        # The result counts sorted rows, as the picture does.
        cells = np.empty((0, 2), int) if result.outliers is None else result.outliers
        changes = (_within(part.changepoints, kept) for part in parts)
        return cls(
            x,
            values[kept, columns],
            np.hstack(fitted)[kept] + offsets[columns],
            [rows[rows > 0] for rows in changes],
            list(wanted),
            xlabel=xlabel,
            probabilities=model.changepoint_probabilities(signal)[kept]
            if probabilities
            else None,
            adjusted=_varies(result),
            block_edges=edges,
            corners=corners,
            band=reach,
            intervals=runs and [_within(each, kept) for each in runs],
            anomalies=[_within(_anomalous_runs(part), kept) for part in parts],
            outliers=[_within(cells[cells[:, 1] == j, 0], kept) for j in columns],
            block_names=result.blocks.names
            if result.blocks and block is None
            else None,
        ).plot(ax)

    def plot(self, ax: Any = None) -> "SegmentationDisplay":
        """Draw.

        Parameters
        ----------
        ax : Axes or list of Axes, optional
            One for all series, or one each. By default a new figure.

        Returns
        -------
        SegmentationDisplay
            This display.
        """
        size = len(self.names)
        if ax is None:
            ax = pyplot().subplots(
                size, sharex=True, figsize=(10, 1.6 + 1.9 * size), layout="constrained"
            )[1]
        axes = list(np.ravel(ax))
        if len(axes) not in (1, size):
            raise ValueError(
                f"Got {len(axes)} axes for {size} series. Give one, or one each."
            )
        overlaid = len(axes) < size
        labels = [
            as_text(name) if isinstance(name, str) else f"Series {name}"
            for name in self.names
        ]
        for j, label in enumerate(labels):
            panel = axes[0 if overlaid else j]
            colour = COLOURS[j % len(COLOURS) if overlaid else 0]
            self._draw_series(panel, j, colour, label if overlaid else None)
            panel.set_ylabel("Value" if overlaid or self.names == [0] else label)
        if self.block_edges is not None and self.block_names is not None:
            mark_blocks(axes, self.block_edges, self.block_names)
        if self.x.dtype.kind == "M" and not _is_periodic(axes[-1]):
            from matplotlib.dates import ConciseDateFormatter

            ticks = axes[-1].xaxis
            ticks.set_major_formatter(ConciseDateFormatter(ticks.get_major_locator()))
        axes[-1].set_xlabel(as_text(self.xlabel))
        # By itself, the legend would leave out the names that begin with "_".
        handles, texts = axes[0].get_legend_handles_labels()
        for line in axes[0].lines:
            if line.get_gid() == "segments" and line not in handles:
                handles = [*handles, line]
                texts = [*texts, "\N{ZERO WIDTH SPACE}" + line.get_label()]
        axes[0].legend(
            handles,
            texts,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=5,
            frameon=False,
            borderaxespad=0,
        )
        if self.probabilities is not None:
            self._draw_probabilities(axes[-1], self.probabilities)
        self.ax_, self.axes_, self.figure_ = axes[0], axes, axes[0].figure
        return self

    def _draw_series(self, ax: Any, j: int, colour: str, label: str | None) -> None:
        values = self.values[:, j]
        fitted = self.fitted[:, j]
        n = len(self.x)
        rows = extreme_rows(values)
        style = (
            {"ls": "", "marker": ".", "ms": 5 if n < 500 else 2.5}
            if len(rows) == n
            else {"lw": 0.6}
        )
        ax.plot(
            _place(ax, self.x[rows]),
            values[rows],
            color=colour if label else GREY,
            alpha=0.35 if label else 0.8,
            label=None if label else "Adjusted data" if self.adjusted else "Data",
            **style,
        )
        if self.outliers is not None and len(outliers := self.outliers[j]):
            outliers = outliers[extreme_rows(values[outliers])]
            name = None if label and j else "Outlier"
            ax.scatter(
                _place(ax, self.x[outliers]),
                values[outliers],
                22,
                "k",
                marker="x",
                lw=0.8,
                label=name,
                zorder=3,
            )
        has_anomalies = self.anomalies is not None and len(self.anomalies[j]) > 0
        # The intervals take another colour if something else is shaded in the series'.
        is_taken = has_anomalies or (self.band is not None and label is None)
        for name, runs, shade in (
            ("Interval", self.intervals, BLUE if is_taken else colour),
            ("Anomaly", self.anomalies, VERMILION),
        ):
            if runs is not None and len(runs[j]):
                ends = _place(ax, self.x[runs[j].ravel()]).reshape(-1, 2)
                ax.fill_between(
                    ends[:, [0, 1, 1]].ravel(),
                    0,
                    1,
                    np.tile([True, True, False], len(ends)),
                    transform=ax.get_xaxis_transform(),
                    color=shade,
                    alpha=0.25,
                    label=None if label and j else name,
                )
        changes = self.changepoints[j]
        rows = extreme_rows(fitted)
        if shows_changes := len(changes) < len(rows):
            rows = np.union1d(rows, np.r_[changes - 1, changes])
        x, y = self.x[rows], fitted[rows]
        reach = np.zeros(len(rows)) if self.band is None else self.band[rows, j]
        if self.corners is not None and shows_changes:
            later, shares, heights = self.corners[j].T
            x = x.astype("M8[us]" if x.dtype.kind == "M" else float)
            at = rows.searchsorted(later)
            between = x[at - 1] + shares * (x[at] - x[at - 1])
            x = np.insert(x, at, np.where(shares < 1, between, x[at]))
            y, reach = np.insert(y, at, heights), np.insert(reach, at, reach[at - 1])
        if self.block_edges is not None:
            breaks = np.searchsorted(x, self.block_edges[1:-1])
            x, y, reach = (np.insert(each, breaks, np.nan) for each in (x, y, reach))
        if self.band is not None:
            name = None if label and j else "Confidence band"
            shading = {"color": colour, "alpha": 0.35, "lw": 0, "zorder": 2.1}
            ax.fill_between(_place(ax, x), y - reach, y + reach, label=name, **shading)
        ax.plot(
            _place(ax, x),
            y,
            color=colour,
            lw=1.8,
            label=label or "Segments",
            gid="segments",
        )

    def _draw_probabilities(self, ax: Any, probabilities: Array) -> None:
        """Use a strip below the data, with its own scale on the right."""
        low, high = ax.get_ylim()
        ticks = [tick for tick in ax.get_yticks() if low <= tick <= high]
        scale = ax.yaxis.get_transform()
        bottom, top = scale.transform([low, high])
        (floor,) = scale.inverted().transform([bottom - 0.4 * (top - bottom)])
        ax.set(yticks=ticks, ylim=(floor, high))
        strip, rows = ax.twinx(), extreme_rows(probabilities)
        strip.vlines(_place(ax, self.x[rows]), 0, probabilities[rows], color=BLUE, lw=2)
        strip.set(ylim=(0, 3.7), yticks=[0, 0.5, 1])
        strip.set_ylabel("P(change)", color=BLUE, loc="bottom")
        strip.tick_params(axis="y", colors=BLUE)
