"""Penalised-likelihood criteria for the number of segments."""

from typing import Any, ClassVar

import numpy as np
from scipy.special import gammaln

from .._data.signal import Signal, bounds_of
from .._search.joint import lebarbier_penalty
from .._search.path import SegmentationPath
from .._utils.sklearn import StrOptions
from .._utils.typing import Array
from ..costs._penalties import Complexity, log_rows
from ._base import Choice, PathSelector
from ._null_check import NullCheck


def _log_lengths(signal: Signal, path: SegmentationPath) -> Array:
    """Return the sum of the log of each segment's observed length."""
    seen = ~np.isnan(signal.values)
    if path.n_segments[0] == 1:
        seen = seen.sum(axis=1, keepdims=True) > 0
    counted = np.vstack([np.zeros(seen.shape[1]), np.cumsum(seen, axis=0)]).T
    totals = []
    for rows in path.changepoints:
        each = rows if isinstance(rows, list) else [rows]
        lengths = [
            np.diff(c[bounds_of(x, signal.n_rows)])
            for c, x in zip(counted, each, strict=False)
        ]
        totals.append(np.log(np.maximum(np.concatenate(lengths), 1)).sum())
    return np.array(totals)


def _modified_bic(
    signal: Signal, path: SegmentationPath, model: Complexity, n: int
) -> Array:
    """Return minus twice the criterion of Zhang and Siegmund (2007)."""
    m = path.n_segments - path.n_segments[0]
    lengths = _log_lengths(signal, path)
    n_cells = signal.column_counts.sum()
    gains = 2 * (path.log_likelihoods - path.log_likelihoods[0]) / model.dispersion
    if model.noise is None or model.per_segment > 1 or n != n_cells:
        return lengths + m * (model.change_price - np.log(n)) - gains
    # The form for an unknown variance, on data of variance 1.
    free = (n - path.n_segments + 2) / 2
    fit = free * gains / n + gammaln(free) + m / 2 * np.log(max(n - 1, 1))
    return lengths + 2 * m * np.log(n) - 2 * fit


class PenalizedLikelihoodSelector(PathSelector):
    """Choose the number of segments that minimises a penalised cost.

    Parameters
    ----------
    estimator : segmenter, optional
        By default ``DPSegmenter()``.
    criterion : {"lebarbier", "slope", "bic", "mbic"}, default="lebarbier"
        ``"lebarbier"`` is RSS + sigma^2 K (2 log(n / K) + 5), with sigma from first
        differences (Lebarbier 2005). ``"slope"`` takes that constant from the second
        half of the path. ``"bic"`` charges 3 log n per change. ``"mbic"`` is the
        modified BIC of Zhang and Siegmund (2007), on standardised data. More
        parameters per segment raise each penalty.
    max_segments : int, optional
        The end of the path. By default, well above what the segmenter would choose.
    null_check : bool, default=True
        Take the segmenter's own choice instead, where its automatic calibration
        contradicts what the rule assumes, or where the rule would drop plain changes.
        False gives the published rule.

    Attributes
    ----------
    best_estimator_ : segmenter
        Fitted on all the data. The selector has its methods and fitted attributes.
    best_params_ : dict
        Setting these on a clone of ``estimator`` reproduces it.
    best_index_ : int
        Its row in ``results_``.
    results_ : dict of ndarray
        ``n_segments``, ``cost``, ``log_likelihood``, ``n_parameters`` and
        ``criterion``, of which lower is better.

    See Also
    --------
    CrossValidationSelector : Choose by the score of held-out rows.

    References
    ----------
    :cite:t:`lebarbier2005` and :cite:t:`zhang2007`.

    Examples
    --------
    >>> from sklearn_changepoint.datasets import load_nile
    >>> from sklearn_changepoint.model_selection import PenalizedLikelihoodSelector
    >>> PenalizedLikelihoodSelector(criterion="mbic").fit(load_nile()).changepoints_
    array([28])
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **PathSelector._parameter_constraints,
        "criterion": [StrOptions({"lebarbier", "slope", "bic", "mbic"})],
    }

    def __init__(
        self,
        estimator: Any = None,
        *,
        criterion: str = "lebarbier",
        max_segments: int | None = None,
        null_check: bool = True,
    ) -> None:
        self.estimator = estimator
        self.criterion = criterion
        self.max_segments = max_segments
        self.null_check = null_check

    def _rule(
        self,
        signal: Signal,
        path: SegmentationPath,
        model: Complexity,
        check: NullCheck | None,
    ) -> Choice:
        sizes = path.n_segments
        deviance = -2 * path.log_likelihoods / model.dispersion
        # A path that starts above 1 shares its segments among the series.
        n = int(signal.column_counts.sum()) if sizes[0] > 1 else signal.n_observed
        if self.criterion == "bic":
            values = deviance + model.change_price * (sizes - sizes[0])
        elif self.criterion == "mbic":
            values = _modified_bic(signal, path, model, n)
        else:
            if model.noise is not None:
                deviance = path.costs / model.noise / model.noise
            shape = lebarbier_penalty(sizes, max(n, sizes[-1]))
            one_mean = 3 * log_rows([signal])
            factor = min(model.change_price / one_mean, 1)
            # What further parameters gain from noise does not fall as K grows.
            penalty = factor * shape + max(model.change_price - one_mean, 0) * sizes
            half = slice(len(sizes) // 2, None)
            if self.criterion == "slope" and len(sizes) >= 4:
                # Twice the least penalty that stops overfitting (the slope heuristic).
                slope = np.polyfit(penalty[half], deviance[half], 1)[0]
                penalty *= max(-2 * slope, 1e-3)
            values = deviance + penalty
        return Choice(int(np.argmin(values)), {}, {"criterion": values})
