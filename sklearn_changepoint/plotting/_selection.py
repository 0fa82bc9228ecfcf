"""The curve from which a selector chose."""

from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._search.penalties import PenaltyPath
from .._utils.typing import Array
from ._common import BLUE, VERMILION, pyplot


class SelectionDisplay:
    """A selection curve and its chosen point. Make one with :meth:`from_estimator`.

    Parameters
    ----------
    x : ndarray
        The candidates.
    y : ndarray
        The cost, criterion or score of each.
    best_index : int or None
        The chosen one. With None, ``y[i]`` holds from ``x[i]`` to ``x[i + 1]``, and
        is drawn as steps.
    xlabel, ylabel : str
        The names of the axes.

    Attributes
    ----------
    figure_ : Figure
        The figure.
    ax_ : Axes
        The axes.

    Examples
    --------
    >>> from sklearn_changepoint.datasets import load_nile
    >>> from sklearn_changepoint.model_selection import LavielleSelector
    >>> from sklearn_changepoint.plotting import SelectionDisplay
    >>> display = SelectionDisplay.from_estimator(LavielleSelector().fit(load_nile()))
    >>> display.ax_.get_xlabel()
    'Number of segments'
    """

    def __init__(
        self, x: Array, y: Array, best_index: int | None, *, xlabel: str, ylabel: str
    ) -> None:
        self.x, self.y, self.best_index = x, y, best_index
        self.xlabel, self.ylabel = xlabel, ylabel

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> "SelectionDisplay":
        """Draw what a selector saw, or the number of segments for each penalty.

        Parameters
        ----------
        estimator : selector or PenaltyPath
            A fitted selector or ``GridSearchCV``, a ``DPSegmenter`` with
            ``candidates_``, or what ``penalty_path`` returned.
        ax : Axes, optional
            By default a new figure.

        Returns
        -------
        SelectionDisplay
            The drawn display.
        """
        if isinstance(path := estimator, PenaltyPath):
            x: Any = np.append(path.penalties[::-1, 0], path.penalties[0, 1])
            # Open ends are drawn a little beyond the last breakpoint.
            inner = x[(x > 0) & (x < np.inf)]
            x = np.clip(x, *(inner[[0, -1]] * [0.25, 4] if len(inner) else [0.1, 10]))
            y = np.append(path.n_segments[::-1], path.n_segments[0])
            return cls(x, y, None, xlabel="Penalty", ylabel="Number of segments").plot(
                ax
            )
        while hasattr(estimator, "steps"):
            estimator = estimator.steps[-1][1]
        check_is_fitted(estimator)
        if hasattr(estimator, "cv_results_"):
            results = estimator.cv_results_
            # With several metrics, a search names the one that it chose by.
            metrics = [key for key in results if key.startswith("mean_test_")]
            chosen = f"mean_test_{getattr(estimator, 'refit', '')}"
            grid = results["params"]
            y = results[chosen if chosen in results else metrics[0]]
            keys = dict.fromkeys(key for params in grid for key in params)
            varied = [
                k for k in keys if len({repr(params.get(k)) for params in grid}) > 1
            ] or list(keys)[:1]
            x = [params.get(varied[0]) for params in grid]
            if len(varied) > 1 or not all(isinstance(value, Real) for value in x):
                x = [
                    ", ".join(str(params.get(key)) for key in varied) for params in grid
                ]
            xlabel = ", ".join(varied)
            ylabel = "Held-out score (higher is better)"
        elif hasattr(estimator, "results_"):
            results, xlabel = estimator.results_, "n_segments"
            x = results["n_segments"]
            y = results.get("criterion", results["cost"])
            ylabel = "Criterion (lower is better)" if "criterion" in results else "Cost"
        elif isinstance(getattr(estimator, "candidates_", None), dict):
            return cls._of_candidates(estimator.candidates_).plot(ax)
        else:
            raise TypeError(
                f"{type(estimator).__name__} made no selection. Pass a selector from "
                "sklearn_changepoint.model_selection, or a DPSegmenter that chose the "
                "number of segments in a fit of its own."
            )
        xlabel = (
            "Number of segments" if xlabel.split("__")[-1] == "n_segments" else xlabel
        )
        return cls(
            np.asarray(x),
            np.asarray(y),
            getattr(estimator, "best_index_", int(np.nanargmax(y))),
            xlabel=xlabel,
            ylabel=ylabel,
        ).plot(ax)

    @classmethod
    def _of_candidates(cls, table: dict[str, Any]) -> "SelectionDisplay":
        x, xlabel = table["n_segments"], "Number of segments"
        if len(set(table["cost_name"])) > 1:
            pairs = zip(table["cost_name"], x, strict=True)
            x = np.array([f"{name}, {size}" for name, size in pairs])
            xlabel = "Cost, segments"
        return cls(
            x, table["score"], 0, xlabel=xlabel, ylabel="Score (higher is better)"
        )

    def plot(self, ax: Any = None) -> "SelectionDisplay":
        """Draw.

        Parameters
        ----------
        ax : Axes, optional
            By default a new figure.

        Returns
        -------
        SelectionDisplay
            This display.
        """
        if ax is None:
            ax = pyplot().subplots(figsize=(6, 4), layout="constrained")[1]
        self.ax_, self.figure_ = ax, ax.figure
        ax.set(xlabel=self.xlabel, ylabel=self.ylabel)
        if self.best_index is None:
            ax.step(self.x, self.y, where="post", color=BLUE)
            ax.set_xscale("log")
            if ax.get_yscale() == "linear":
                ax.locator_params(axis="y", integer=True)
            return self
        kind, best = self.x.dtype.kind, self.x[self.best_index]
        is_curve = kind in "iuf" and len(np.unique(self.x)) == len(self.x)
        order = np.argsort(self.x) if is_curve else slice(None)
        ax.plot(
            self.x[order],
            self.y[order],
            "o-" if is_curve else "o",
            color=BLUE,
            ms=3.5,
        )
        label = f"Chosen: {best:.3g}" if kind == "f" else f"Chosen: {best}"
        ax.plot(
            [best], [self.y[self.best_index]], "D", color=VERMILION, ms=8, label=label
        )
        if kind in "iu":
            if ax.get_xscale() == "linear":
                ax.locator_params(axis="x", integer=True)
        elif kind != "f":
            ax.tick_params(axis="x", rotation=90)
        elif self.x.max() > 30 * self.x.min() > 0:
            ax.set_xscale("log")
        ax.legend(
            loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0
        )
        return self
