"""Changes in a line over the positions."""

from .._utils.typing import Array
from ._regression import Regression


class Trend(Regression):
    """Changes in a line over the positions: ``"trend"``.

    The cost is the residual sum of squares about each segment's own line. Lines need
    not meet, and over times their slopes are per day.

    Examples
    --------
    >>> from sklearn_changepoint import DPSegmenter
    >>> from sklearn_changepoint.costs import Trend
    >>> model = DPSegmenter(2, cost=Trend()).fit([0, 1, 2, 9, 7, 5])
    >>> model.to_frame()["slope"].round(6).tolist()
    [1.0, -2.0]
    """

    name = "trend"
    uses_positions = can_average = True
    covariate_role = "constant"

    def regressors(self) -> Array:
        return self.signal.axis.elapsed()[:, None]

    def columns(self, bounds: Array, level: Array, slopes: Array) -> dict[str, Array]:
        first = level + slopes[..., 0] * (self.regressors()[bounds[:-1]] - self.origin)
        return {"slope": slopes[..., 0], "first_value": first, "_level": first}
