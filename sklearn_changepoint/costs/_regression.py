"""Changes in a regression on covariates."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from pandas.api.types import is_list_like
from scipy.special import gammaincinv

from .._data.scales import (
    centres,
    column_medians,
    moments_of,
    positive,
    root_mean_square,
    spread_rows,
)
from .._data.signal import Signal, bounds_of
from .._search.components import Regressions
from .._search.segmentation import Segmentation, by_series
from .._search.sums import EPSILON, Sums, products
from .._utils.regression import independent_columns, regress_segments
from .._utils.typing import Array
from ._bound import Response, Settings
from ._cost import Cost
from ._least_squares import LeastSquares
from ._tags import CostTags


class BoundRegression(LeastSquares):
    """The squares about each segment's regression on the signal's covariates."""

    tags = CostTags(
        "regression",
        model_kind="regression",
        covariate_role="changing",
        takes_seasons=True,
        is_linear=True,
        changes_at_jumps=False,  # since a covariate may have jumped
    )

    def response(self) -> Response:
        design = self.design()[:, None, 1:]
        return Response(self.signal, design if design.size else None, noise=self.noise)

    def prepare(self) -> None:
        signal = self.signal
        constant = list(self.settings.get("constant", ()))
        self.changing = np.delete(np.arange(signal.n_covariates), constant)
        regressors = self.regressors()
        seen = signal.observed(regressors)
        self.origin = centres(seen) if len(seen) else np.zeros(seen.shape[1])
        self.spread = positive(root_mean_square(seen - self.origin))
        design = np.column_stack(
            [np.ones(signal.n_rows), (regressors - self.origin) / self.spread]
        )
        # A repeated covariate must add nothing to the penalty or the least length.
        self.kept = np.union1d(0, independent_columns(signal.observed(design)))
        self._design = design[:, self.kept]
        self.n_parameters = self.min_segment_length = len(self.kept)

    def regressors(self) -> Array:
        covariates = self.signal.covariates
        if covariates is None or covariates.shape[1] != 1:
            raise ValueError(
                "cost='regression' needs covariates of shape (n_samples, q). Pass "
                "them as fit(X, covariates=...), and again to predict and transform."
            )
        return covariates[:, 0, self.changing if self.settings else slice(None)]

    def design(self) -> Array:
        return self._design

    def sums(self, scale: Array, resolution: float) -> tuple[Sums, str]:
        # Products of regressors cancel in float64 on any short, distant segment.
        return products(self.signal, scale, wide=True, design=self.design()), "squares"

    def regress(
        self, column: int, rows: Array | slice, bounds: Array
    ) -> tuple[Array, Array]:
        """Return one column's coefficients, and its weighted residuals in its units."""
        values = self.signal.values[rows, column, None]
        centre, unit = centres(values), self.units[column]
        weights = self.signal.cell_weights[rows, column] * ~np.isnan(values[:, 0])
        coefficients, residuals = regress_segments(
            self.design()[rows],
            np.nan_to_num((values - centre) / unit),
            weights,
            bounds,
        )
        coefficients = coefficients[:, :, 0] * unit
        coefficients[:, 0] += centre
        return coefficients, residuals[:, 0] * np.sqrt(weights)

    def describe(self, changepoints: Array) -> Segmentation:
        signal = self.signal
        bounds = bounds_of(changepoints, signal.n_rows)
        counts, _, means, _ = moments_of(signal, bounds, self.units)
        coefficients = np.zeros((*means.shape, 1 + len(self.origin)))
        rss = np.empty(signal.n_columns)
        for j in range(signal.n_columns):
            fitted, residuals = self.regress(j, slice(None), bounds)
            coefficients[:, j, self.kept] = fitted
            rss[j] = residuals @ residuals
        coefficients[counts == 0] = np.nan
        slopes = coefficients[..., 1:] / self.spread
        level = coefficients[..., 0] - slopes @ self.origin
        named = {f"coef_{name}": slopes[..., k] for k, name in enumerate(self.changing)}
        every = np.zeros((*level.shape, signal.n_covariates))
        every[..., self.changing] = slopes
        columns = {"n_observed": counts, "mean": means, "intercept": level, **named}
        fits = Regressions(by_series(level), by_series(every))
        return replace(self.segmentation(bounds, rss, **columns), regressions=fits)

    def window_deviations(self, column: int) -> Array:
        """Return the noise's standard deviation in each of many short windows."""
        seen = np.flatnonzero(~np.isnan(self.signal.values[:, column]))
        # Three spare rows measure the noise, and seldom straddle a change.
        width = min(self.n_parameters + 3, len(seen))
        if width <= self.n_parameters:
            return np.empty(0)
        starts = spread_rows(len(seen) - width + 1, 4000)
        rows = seen[starts[:, None] + np.arange(width)]
        bounds = np.arange(0, rows.size + 1, width)
        residuals = self.regress(column, rows.ravel(), bounds)[1].reshape(rows.shape)
        norms = np.linalg.norm(residuals, axis=1) * self.units[column]
        weighted = np.abs(self.signal.values[seen, column]) * np.sqrt(
            self.signal.cell_weights[seen, column]
        )
        norms[norms < 16 * EPSILON * np.median(weighted)] = 0  # an exact fit, rounded
        return norms / np.sqrt(2 * gammaincinv((width - self.n_parameters) / 2, 0.5))

    @classmethod
    def noise(cls, blocks: Sequence[Any]) -> Array:
        # Differences would count the slopes as noise.
        noise = np.empty(blocks[0].signal.n_columns)
        for j in range(len(noise)):
            deviations = np.concatenate([b.window_deviations(j) for b in blocks])[
                :, None
            ]
            noise[j] = column_medians(deviations)[0] or root_mean_square(deviations)[0]
            if noise[j] == 0:
                size = max(
                    np.fmax.reduce(np.abs(b.signal.values[:, j])) for b in blocks
                )
                noise[j] = 1e-9 * np.nan_to_num(size)
        return noise


def _number_of(label: Any, signal: Signal) -> int:
    """Return which covariate has a label, or else that number."""
    names, size = list(signal.covariate_names), signal.n_covariates
    is_flag = isinstance(label, bool | np.bool_)
    if label in names and not is_flag:
        return names.index(label)
    if isinstance(label, Integral) and not is_flag and -size <= int(label) < size:
        return int(label) % size
    labels = f"one of {names}, or " if names else ""
    raise ValueError(
        f"constant holds {label!r}, which is none of the {size} covariate(s). Give "
        f"{labels}a number from 0 to {size - 1}."
    )


class Regression(Cost):
    """Changes in a regression on ``covariates``: ``"regression"``.

    The cost is the residual sum of squares of each segment's own intercept and
    coefficients.

    Parameters
    ----------
    constant : label, int or list of them, optional
        The covariates whose coefficients do not change, by the label of their column
        or by its number. The estimator reports them in ``coef_``, in the order of the
        columns. They are fitted in turn with the segments, from several starts.

    References
    ----------
    :cite:t:`bai2003`.

    Examples
    --------
    >>> from sklearn_changepoint import DPSegmenter
    >>> from sklearn_changepoint.costs import Regression
    >>> x, y = [1, 3, 2, 1, 3, 2], [1, 3, 2, -1, -3, -2]
    >>> DPSegmenter(2, cost=Regression()).fit(y, covariates=x).changepoints_
    array([3])

    Here the effect of ``w`` is the same throughout.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 3, 2, 5] * 2, "w": [0, 1, 1, 0, 1, 0, 0, 2]})
    >>> table["y"] = table.x * ([1] * 4 + [-1] * 4) + 2 * table.w
    >>> model = DPSegmenter(2, cost=Regression(constant="w"))
    >>> model.fit(table, covariates=["x", "w"]).changepoints_, model.coef_.round(6)
    (array([4]), array([2.]))
    """

    _on_data = BoundRegression
    _parameter_constraints: ClassVar[dict[str, Any]] = {"constant": "no_validation"}

    def __init__(self, constant: Any = None) -> None:
        self.constant = constant

    @property
    def _constant_labels(self) -> list[Any]:
        if self.constant is None:
            return []
        return list(self.constant) if is_list_like(self.constant) else [self.constant]

    @property
    def _tags(self) -> CostTags:
        tags = self._on_data.tags
        return (
            replace(tags, covariate_role="partial") if self._constant_labels else tags
        )

    def _choose(self, blocks: Sequence[Signal]) -> Settings:
        # The fit keeps the numbers, so that later covariates need no labels.
        if not self._constant_labels or not blocks[0].n_covariates:
            return {}
        numbers = [_number_of(label, blocks[0]) for label in self._constant_labels]
        return {"constant": np.unique(numbers)}
