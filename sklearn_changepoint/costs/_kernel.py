"""Changes in the distribution."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf
from scipy.spatial.distance import cdist, pdist

from .._data.scales import centres, positive, root_mean_square, spread_rows
from .._data.signal import Signal
from .._search.segmentation import Segmentation
from .._utils.memory import require_memory
from .._utils.parameters import COUNT, POSITIVE
from .._utils.sklearn import StrOptions
from .._utils.typing import Array
from ._cost import Cost
from ._embedded import Embedded, centred_ranks, with_std
from ._incomplete import complete_rows
from ._mean_variance import MeanVariance

EXACT_ROWS = 512  # up to which every row may as well be a landmark
LANDMARKS = 128
CHUNK = 2048  # rows whose kernel values fit in the cache


def windows(values: Array, width: int, step: int) -> Array:
    """Return each row with its neighbours, as (row, column, lag); the ends repeat."""
    if len(values) < width:
        return np.zeros((*values.shape, 1))
    views = sliding_window_view(values, width, axis=0)[..., ::step]
    return views[np.clip(np.arange(len(values)) - width // 2, 0, len(views) - 1)]


class BoundKernel(Embedded):
    """The squares about the mean of a kernel's features."""

    tags = replace(Embedded.tags, name="kernel", model_kind="distribution")

    _way_out = "Lower n_components."  # if the features are too large

    def _gram(self, points: Array, landmarks: Array) -> Array:
        if self.cost.kernel == "laplacian" or points.shape[1] < 4:
            metric = "sqeuclidean" if self.cost.kernel == "rbf" else "cityblock"
            exponent = cdist(points, landmarks, metric)
        else:
            exponent = points @ (-2 * landmarks.T)
            exponent += np.einsum("ij,ij->i", points, points)[:, None]
            exponent += np.einsum("ij,ij->i", landmarks, landmarks)
        exponent *= -self.settings["gamma"]
        return np.exp(np.clip(exponent, -200, 0, out=exponent), out=exponent)

    def n_landmarks(self, n_rows: int) -> int:
        if self.cost.n_components == "auto":
            return n_rows if n_rows <= EXACT_ROWS else LANDMARKS
        return min(int(self.cost.n_components or n_rows), n_rows)

    def embed(self, values: Array) -> tuple[Array, Any]:
        points = self.cost._points(values, self.settings["window"])
        n = len(values)
        if self.cost.kernel == "linear":
            return points, 0.0
        if self.cost.kernel == "cosine":
            sizes = root_mean_square(points.T) * np.sqrt(points.shape[1])
            return points / positive(sizes)[:, None], 0.0
        size = self.n_landmarks(n)
        require_memory(
            32.0 * n * size,
            f"A kernel of {n:,} rows with {size:,} components",
            self._way_out,
        )
        landmarks = points[spread_rows(n, size)]
        # Pivoting stops at the landmarks that the others already explain.
        tolerance = 1e-13 if size == n else 1e-8
        root, order, rank, _ = dpstrf(self._gram(landmarks, landmarks), tolerance, 1)
        root = np.tril(root[:, :rank])
        if size == n:
            features = root[np.argsort(order)]
        else:
            basis = solve_triangular(root[:rank], np.eye(rank), lower=True).T
            features = np.empty((n, rank))
            landmarks = landmarks[order[:rank] - 1]
            for start in range(0, n, CHUNK):
                rows = slice(start, start + CHUNK)
                np.matmul(
                    self._gram(points[rows], landmarks), basis, out=features[rows]
                )
        return features, 1 - np.einsum("ij,ij->i", features, features)

    def describe(self, changepoints: Array) -> Segmentation:
        return with_std(super().describe(changepoints), self.signal)


class Kernel(Cost):
    """Changes in the distribution: ``"kernel"``.

    The cost of n rows is the sum of k(x_i, x_i), less the sum of k(x_i, x_j) / n
    (Arlot, Celisse and Harchaoui 2019). A row that lacks a column's value is skipped,
    or filled if its gap is long.

    Parameters
    ----------
    kernel : {"rbf", "laplacian", "cosine", "linear"}, default="rbf"
        As in scikit-learn.
    gamma : float, optional
        Multiplies the distance of the first two, in the units of ``X``. By default
        they see the columns' ranks, and gamma is 2 over the median distance.
    n_components : "auto", int or None, default="auto"
        The rows that serve as landmarks for Nystroem features, which take 8 bytes
        each per row. None uses all, which is exact and takes an n-by-n matrix.
        ``"auto"`` uses all of up to 512 rows, and else 128.
    window : int, default=1
        The neighbouring rows that are compared as one, so that their pattern counts.

    See Also
    --------
    Waveform : A kernel on windows of rows.

    References
    ----------
    :cite:t:`arlot2019`.

    Examples
    --------
    >>> from sklearn_changepoint import DPSegmenter
    >>> from sklearn_changepoint.costs import Kernel
    >>> y = [0, 0.1, 0, -0.1, 3, -3, 3, -3]
    >>> DPSegmenter(2, cost=Kernel(gamma=1)).fit(y).changepoints_
    array([4])
    """

    _on_data = BoundKernel
    _score_kind = MeanVariance._score_kind
    _sharpness = 2.0  # gamma times the median distance
    _most_lags = 2**31  # a wider window is thinned out to so many rows
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "kernel": [StrOptions({"rbf", "laplacian", "cosine", "linear"})],
        "gamma": [POSITIVE, None],
        "n_components": [StrOptions({"auto"}), COUNT, None],
        "window": [COUNT],
    }

    def __init__(
        self,
        kernel: str = "rbf",
        gamma: float | None = None,
        n_components: str | int | None = "auto",
        window: int = 1,
    ) -> None:
        self.kernel = kernel
        self.gamma = gamma
        self.n_components = n_components
        self.window = window

    def _standardise(self, values: Array) -> Array:
        """Return values that are free of their columns' units."""
        ranks = centred_ranks(values)
        return ranks / positive(ranks.std(axis=0))

    def _points(self, values: Array, width: int) -> Array:
        step = -(-width // min(width, self._most_lags))
        require_memory(
            16.0 * values.size * width / step,
            f"Windows of {width:,} rows",
            "Use a smaller window, or fewer columns.",
        )
        if self.kernel in ("rbf", "laplacian"):
            values = self._standardise(values) if self.gamma is None else values
            values = values - centres(values)
        if width == 1:
            return values
        return windows(values, width, step).reshape(len(values), -1)

    def _choose_window(self, values: Array) -> int:
        return self.window

    def _choose(self, blocks: Sequence[Signal]) -> dict[str, Any]:
        rows = complete_rows(max(blocks, key=lambda block: block.n_observed))
        values = rows.observed(rows.values)
        width, gamma = self._choose_window(values), self.gamma
        if gamma is None and not len(values):
            gamma = 1.0
        elif gamma is None and self.kernel in ("rbf", "laplacian"):
            points = self._points(values, width)[spread_rows(len(values), 400)]
            distances = pdist(
                points, "sqeuclidean" if self.kernel == "rbf" else "cityblock"
            )
            apart = distances[distances > 0]
            gamma = self._sharpness / float(np.median(apart)) if len(apart) else 1.0
        return {"gamma": gamma, "window": width}
