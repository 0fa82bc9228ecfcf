"""Rules that look for the last sharp bend in the cost curve."""

from typing import Any, ClassVar

import numpy as np

from .._data.signal import Signal
from .._search.path import SegmentationPath
from .._utils.parameters import POSITIVE
from .._utils.typing import Array
from ..costs._penalties import Complexity
from ._base import Choice, PathSelector
from ._null_check import NullCheck


class ElbowSelector(PathSelector):
    """The largest K at which the rescaled cost bends by more than a threshold."""

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **PathSelector._parameter_constraints,
        "threshold": [POSITIVE],
    }
    _last_usable = 1

    threshold: float

    def _bend(
        self,
        costs: Array,
        path: SegmentationPath,
        model: Complexity,
        check: NullCheck | None,
    ) -> Choice:
        # A marginal likelihood can worsen with K; the rule needs a falling curve.
        costs = np.minimum.accumulate(costs)
        bends = np.full(len(costs), np.nan)
        fall = costs[0] - costs[-1]
        if fall > 1e-12 * abs(costs[0]):
            bends[1:-1] = np.diff(costs, 2) / fall * (len(costs) - 1)
        gains = 2 * (path.log_likelihoods - path.log_likelihoods[0]) / model.dispersion
        admitted = gains >= model.change_price * np.arange(len(costs))
        admitted |= not self.null_check
        if check and (
            not check.noise.is_plain()
            or check.segmentation.n_segments == path.n_segments[0]
        ):
            admitted = path.n_segments <= check.segmentation.n_segments
        passing = np.flatnonzero((bends > self.threshold) & admitted)
        results = {"second_difference": bends, "admitted": admitted}
        return Choice(int(passing.max(initial=0)), {}, results)


class LavielleSelector(ElbowSelector):
    """Choose the number of segments by Lavielle's (2005) adaptive penalty.

    The costs are rescaled to fall by 1 per segment on average. The choice is the
    largest K at which their second difference exceeds ``threshold``.

    Parameters
    ----------
    estimator : segmenter, optional
        By default ``DPSegmenter()``.
    max_segments : int, optional
        The end of the path. By default, well above what the segmenter would choose.
    threshold : float, default=0.75
        The least bend that counts.
    null_check : bool, default=True
        Take the segmenter's own choice instead, where its automatic calibration
        contradicts what the rule assumes, or where the rule would drop plain changes.
        False gives the published rule, which often finds changes in pure noise.

    Attributes
    ----------
    best_estimator_ : segmenter
        Fitted on all the data. The selector has its methods and fitted attributes.
    best_params_ : dict
        Setting these on a clone of ``estimator`` reproduces it.
    best_index_ : int
        Its row in ``results_``.
    results_ : dict of ndarray
        ``n_segments``, ``cost``, ``log_likelihood``, ``n_parameters``,
        ``second_difference`` and ``admitted``.
    penalty_ : float
        A beta for which the choice minimises cost + beta * ``n_parameters``. One
        column has K + 1 parameters with a common variance, and 2 K with one per
        segment.

    See Also
    --------
    KinkSelector : The same rule with a lower threshold.

    References
    ----------
    :cite:t:`lavielle2005`.

    Examples
    --------
    >>> from sklearn_changepoint.datasets import load_nile
    >>> from sklearn_changepoint.model_selection import LavielleSelector
    >>> LavielleSelector().fit(load_nile()).best_params_
    {'n_segments': 2}
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        max_segments: int | None = None,
        threshold: float = 0.75,
        null_check: bool = True,
    ) -> None:
        self.estimator = estimator
        self.max_segments = max_segments
        self.threshold = threshold
        self.null_check = null_check

    def _rule(
        self,
        signal: Signal,
        path: SegmentationPath,
        model: Complexity,
        check: NullCheck | None,
    ) -> Choice:
        choice = self._checked(self._bend(path.costs, path, model, check), path, check)
        steps = np.arange(len(path.costs)) - choice.index
        slopes = (path.costs[choice.index] - path.costs) / np.where(steps, steps, 1)
        low = slopes[steps > 0].max(initial=0.0)
        high = slopes[steps < 0].min() if choice.index else 2 * low
        choice.attributes["penalty_"] = float(low + high) / 2 / model.per_segment
        return choice


class KinkSelector(ElbowSelector):
    """Choose the number of segments at the kink of Bleakley and Vert (2011).

    This is Lavielle's rule with a lower threshold, optionally on the log of the cost.

    Parameters
    ----------
    estimator : segmenter, optional
        By default ``DPSegmenter()``.
    max_segments : int, optional
        The end of the path. By default, well above what the segmenter would choose.
    threshold : float, default=0.5
        The least bend that counts.
    log_cost : bool, default=False
        Take the log of the residual sum of squares, as the authors' program does.
    null_check : bool, default=True
        Take the segmenter's own choice instead, where its automatic calibration
        contradicts what the rule assumes, or where the rule would drop plain changes.
        False gives the published rule, which often finds changes in pure noise.

    Attributes
    ----------
    best_estimator_ : segmenter
        Fitted on all the data. The selector has its methods and fitted attributes.
    best_params_ : dict
        Setting these on a clone of ``estimator`` reproduces it.
    best_index_ : int
        Its row in ``results_``.
    results_ : dict of ndarray
        As in :class:`LavielleSelector`.

    See Also
    --------
    LavielleSelector : The same rule with a higher threshold.

    References
    ----------
    :cite:t:`bleakley2011`.

    Examples
    --------
    >>> from sklearn_changepoint import GroupFusedLARS
    >>> from sklearn_changepoint.datasets import make_steps
    >>> from sklearn_changepoint.model_selection import KinkSelector
    >>> profiles = make_steps(500, 10, n_segments=4, random_state=0).data
    >>> KinkSelector(GroupFusedLARS(n_candidates=100)).fit(profiles).n_segments_
    4
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **ElbowSelector._parameter_constraints,
        "log_cost": ["boolean"],
    }

    def __init__(
        self,
        estimator: Any = None,
        *,
        max_segments: int | None = None,
        threshold: float = 0.5,
        log_cost: bool = False,
        null_check: bool = True,
    ) -> None:
        self.estimator = estimator
        self.max_segments = max_segments
        self.threshold = threshold
        self.log_cost = log_cost
        self.null_check = null_check

    def _rule(
        self,
        signal: Signal,
        path: SegmentationPath,
        model: Complexity,
        check: NullCheck | None,
    ) -> Choice:
        if self.log_cost and model.noise is None:
            raise ValueError(
                "log_cost=True needs a least-squares cost; this one is a log already. "
                "Set log_cost=False."
            )
        # The Gaussian log-likelihood is the log of the RSS, safe from an exact fit.
        costs = -path.log_likelihoods if self.log_cost else path.costs
        return self._bend(costs, path, model, check)
