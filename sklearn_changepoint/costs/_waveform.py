"""Changes in a pattern."""

from typing import Any, ClassVar

import numpy as np

from .._data.scales import centres, positive, root_mean_square
from .._utils.parameters import COUNT
from .._utils.typing import Array
from ._kernel import Kernel


class Waveform(Kernel):
    """Changes in the pattern of a recording, whose level may stay: ``"waveform"``.

    This is a kernel on windows of standardised rows, with its features' principal
    components weighted nearly alike. Its penalty allows for rows that are far from
    independent, and suits recordings with up to about ten long segments.

    Parameters
    ----------
    window : int, optional
        The rows in a window. By default it is chosen from the data.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_changepoint import DPSegmenter
    >>> t = np.arange(2000)
    >>> y = np.sin(t / np.where(t < 1200, 3, 5))
    >>> DPSegmenter(2, cost="waveform").fit(y).changepoints_.round(-2)
    array([1200])
    """

    name = "waveform"
    sharpness, coarse_share = 8.0, 0.75
    kernel, gamma, n_components = "rbf", None, 256
    _parameter_constraints: ClassVar[dict[str, Any]] = {"window": [COUNT, None]}

    def __init__(self, window: Any = None) -> None:
        self.window = window

    def choose_window(self, values: Array) -> int:
        return self.window or 10

    def standardise(self, values: Array) -> Array:
        centred = values - centres(values)
        return centred / positive(root_mean_square(centred))

    def embed(self, values: Array) -> tuple[Array, Any]:
        features = super().embed(values)[0]
        features -= features.mean(axis=0)
        variances, axes = np.linalg.eigh(features.T @ features / len(features))
        weights = positive(np.abs(variances) + 0.1 * variances.mean()) ** -0.5
        return features @ (axes * weights), 0.0
