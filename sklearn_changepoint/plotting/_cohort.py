"""A cohort's heat map, with its summaries along the rows."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.scales import spread_rows
from .._estimator.unwrap import unwrap, unwrap_with_data
from .._search.fitted_values import FittedValues
from .._utils.typing import Array
from ..genomics import changepoint_counts, gain_loss_scores
from ._common import (
    BLUE,
    GREEN,
    ORANGE,
    PURPLE,
    VERMILION,
    as_text,
    extreme_rows,
    mark_blocks,
    pyplot,
)

GROUP_COLOURS = ("0.15", ORANGE, BLUE, GREEN, PURPLE)
MAX_COLUMNS = 800  # of the image; fewer than it has pixels, so that none is dropped


def _strongest(values: Array) -> Array:
    """Thin a series to the value farthest from 0 in each bin."""
    starts = np.unique(
        np.linspace(0, len(values), MAX_COLUMNS, endpoint=False).astype(np.intp)
    )
    low = np.fmin.reduceat(values, starts)
    high = np.fmax.reduceat(values, starts)
    return np.where(high >= -low, high, low)


class CohortDisplay:
    """A heat map of many series. Make one with :meth:`from_estimator`.

    Above it are the gain and loss scores, and where the model has them, the number of
    series that change at each row and the random effects.

    Parameters
    ----------
    image : ndarray of shape (n_series, n_bins)
        The values to colour.
    names : list
        The name of each series.
    gains, losses : ndarray of shape (n_samples,)
        The scores at each row.
    counts : ndarray of shape (n_samples,), optional
        The series that change at each row.
    random_effects : ndarray of shape (n_groups, n_samples), optional
        The effects of each row.
    block_bounds, block_names : ndarray, optional
        The rows that bound the blocks, and the blocks' labels.
    positions : Index, optional
        What to show along the rows instead of their numbers.
    label : str, default="Segment mean"
        The name of the colour scale.
    outliers : ndarray of shape (n_outliers, 2), optional
        The row and the series of each cell that the fit excluded.

    Attributes
    ----------
    figure_ : Figure
        The figure.
    ax_ : Axes
        The heat map.
    axes_ : list of Axes
        All panels, from the top.

    Examples
    --------
    >>> from sklearn_changepoint import MixedModelJointSegmenter
    >>> from sklearn_changepoint.datasets import make_cohort
    >>> from sklearn_changepoint.plotting import CohortDisplay
    >>> model = MixedModelJointSegmenter().fit(make_cohort(random_state=0).data)
    >>> len(CohortDisplay.from_estimator(model).axes_)
    4
    """

    def __init__(
        self,
        image: Array,
        names: list[Any],
        gains: Array,
        losses: Array,
        *,
        counts: Array | None = None,
        random_effects: Array | None = None,
        block_bounds: Array | None = None,
        block_names: Array | None = None,
        positions: pd.Index | None = None,
        label: str = "Segment mean",
        outliers: Array | None = None,
    ) -> None:
        self.image, self.names, self.label = image, names, label
        self.gains, self.losses, self.positions = gains, losses, positions
        self.counts, self.random_effects = counts, random_effects
        self.block_bounds, self.block_names = block_bounds, block_names
        self.outliers = outliers

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any = None, *, ax: Any = None
    ) -> "CohortDisplay":
        """Draw a fitted cohort.

        Parameters
        ----------
        estimator : estimator
            A fitted segmenter, selector or ``BlockwiseSegmenter``.
        X : array-like, optional
            The data that it was fitted on, to colour instead of the segment means.
        ax : Axes, optional
            For the heat map; the other panels go above it. By default a new figure.

        Returns
        -------
        CohortDisplay
            The drawn display.
        """
        model = unwrap(estimator)[0]
        result = model._segmentation
        if X is None:
            columns = range(len(result.names))
            series = (FittedValues(result.series(j)).signal()[:, 0] for j in columns)
        else:
            series = (column for column in unwrap_with_data(estimator, X)[1].values.T)
        scores = gain_loss_scores(model)
        lengths = (scores["stop"] - scores["start"]).to_numpy()
        effects = result.random_effects.values if result.random_effects else np.zeros(0)
        axis, positions = result.axis, None
        rows = slice(None) if axis.order is None else axis.order
        if axis.positions is not None:
            positions = pd.Index(axis.label(np.arange(axis.n_rows)), name=axis.name)
        return cls(
            np.array([_strongest(values) for values in series]),
            result.names.tolist(),
            np.repeat(scores["gain"].to_numpy(), lengths),
            np.repeat(scores["loss"].to_numpy(), lengths),
            counts=changepoint_counts(model)[rows] if not result.is_shared else None,
            random_effects=effects if effects.ndim == 2 and effects.any() else None,
            block_bounds=getattr(model, "block_bounds_", None),
            block_names=getattr(model, "blocks_", None),
            positions=positions,
            outliers=result.outliers,
            label="Segment mean" if X is None else "Value",
        ).plot(ax)

    def plot(self, ax: Any = None) -> "CohortDisplay":
        """Draw.

        Parameters
        ----------
        ax : Axes, optional
            For the heat map; the other panels go above it. By default a new figure.

        Returns
        -------
        CohortDisplay
            This display.
        """
        n, size = len(self.gains), len(self.names)
        n_panels = 1 + (self.counts is not None) + (self.random_effects is not None)
        if ax is None:
            figure = pyplot().figure(figsize=(10.5, 4.2 + 1.1 * n_panels))
            ax = figure.add_axes((0.1, 0.09, 0.78, 0.88 / (1 + 0.36 * n_panels)))
        limit = (
            float(np.nanpercentile(np.abs(self.image), 99))
            or float(np.nanmax(np.abs(self.image)))
            or 1.0
        )
        ax.set(xscale="linear", yscale="linear")  # rows and series count from 0
        picture = ax.imshow(
            self.image,
            aspect="auto",
            cmap="RdBu_r",
            vmin=-limit,
            vmax=limit,
            interpolation="nearest",
            extent=(0, n, size - 0.5, -0.5),
        )
        ax.figure.colorbar(
            picture,
            cax=ax.inset_axes((1.02, 0, 0.02, 1)),
            label=self.label,
            extend="both",
        )
        if self.outliers is not None and len(self.outliers):
            rows, series = self.outliers[spread_rows(len(self.outliers), 5000)].T
            ax.scatter(rows + 0.5, series, 6, "k", marker="x", lw=0.4)
        shown = range(0, size, -(-size // 20))
        ax.set_yticks(shown, [as_text(self.names[j]) for j in shown], fontsize=8)
        ax.set(xlabel="Row", ylabel="Series")
        panels = [
            ax.inset_axes((0, 1.05 + 0.36 * k, 1, 0.31), sharex=ax)
            for k in range(n_panels)
        ]
        self._draw_panels(iter(panels))
        for panel in panels:
            panel.tick_params(labelbottom=False)
        self.ax_, self.figure_, self.axes_ = ax, ax.figure, [*panels[::-1], ax]
        if (
            self.block_bounds is not None
            and self.block_names is not None
            and len(self.block_names) > 1
        ):
            mark_blocks(self.axes_, self.block_bounds, self.block_names)
            ax.set_xlabel("Rows of each block")
        elif self.positions is not None:
            rows = np.unique(np.linspace(0, n - 1, 5).astype(np.intp))
            ticks = self.positions[rows]
            ticks = ticks.map("{:.9g}".format) if ticks.dtype.kind == "f" else ticks
            ax.set_xticks(rows + 0.5, ticks.astype(str), fontsize=8)
            ax.set_xlabel(as_text(self.positions.name or "Position"))
        ax.set_xlim(0, n)
        return self

    def _draw_panels(self, panels: Any) -> None:
        legend = {
            "loc": "center left",
            "bbox_to_anchor": (1, 0.5),
            "frameon": False,
            "handlelength": 1,
        }
        ax = next(panels)
        for scores, colour, label in (
            (self.gains, VERMILION, "Gain"),
            (self.losses, BLUE, "Loss"),
        ):
            rows = extreme_rows(scores)
            ax.fill_between(
                np.r_[rows, len(scores)],
                scores[np.r_[rows, -1]],
                step="post",
                color=colour,
                lw=0.3,
                label=label,
            )
        ax.set_ylabel("Score")
        ax.legend(**legend)
        if self.counts is not None:
            ax, rows = next(panels), extreme_rows(self.counts)
            ax.vlines(rows, 0, self.counts[rows], color="0.2", lw=1.2)
            ax.set(ylabel="Series that\nchange", ylim=(0, None))
            ax.yaxis.get_major_locator().set_params(integer=True)
        if self.random_effects is not None:
            ax = next(panels)
            for group, effects in enumerate(self.random_effects):
                rows = extreme_rows(effects)
                colour = GROUP_COLOURS[group % len(GROUP_COLOURS)]
                ax.plot(
                    rows + 0.5,
                    effects[rows],
                    color=colour,
                    lw=0.8,
                    label=f"Group {group + 1}",
                )
            ax.set_ylabel("Random\neffect")
            if len(self.random_effects) > 1:
                ax.legend(**legend)
