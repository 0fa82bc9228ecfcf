"""The best segmentation of every size."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .._utils.typing import Array
from .segmentation import Segmentation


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


# A path, and the function that fits its i-th segmentation in full.
FullPath = tuple[SegmentationPath, Callable[[int], Segmentation]]
