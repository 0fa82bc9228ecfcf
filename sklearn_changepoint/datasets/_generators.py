"""Simulated signals with known change points."""

from numbers import Real
from typing import Any

import numpy as np
from scipy.signal import lfilter
from sklearn.utils import Bunch, check_random_state

from .._data.signal import lack_of_room
from .._search.segmentation import labels_of
from .._utils.parameters import COUNT, NON_NEGATIVE
from .._utils.sklearn import Interval, StrOptions, validate_params
from .._utils.typing import Array

_SHARED = {
    "n_samples": [COUNT],
    "n_features": [COUNT],
    "noise": [NON_NEGATIVE],
    "min_segment_length": [COUNT, None],
    "random_state": ["random_state"],
}


def _draw_changepoints(
    rng: np.random.RandomState, n_rows: int, n_segments: int, min_length: int | None
) -> Array:
    length = min_length or max(n_rows // (2 * n_segments), 1)
    if n_rows < n_segments * length:
        raise lack_of_room(n_rows, n_segments, length)
    spare = rng.randint(n_rows - n_segments * length + 1, size=n_segments - 1)
    return np.sort(spare) + length * np.arange(1, n_segments)


def _draw_levels(
    rng: np.random.RandomState, n_segments: int, n_columns: int, jump: Any
) -> Array:
    shape = (n_segments - 1, n_columns)
    low, high = np.broadcast_to(jump, 2)
    sizes = rng.uniform(low, high, shape) * rng.choice([-1, 1], shape)
    return np.vstack([np.zeros(n_columns), np.cumsum(sizes, axis=0)])


@validate_params(
    _SHARED
    | {
        "n_segments": [COUNT],
        "model": [StrOptions({"mean", "meanvar", "trend", "regression", "poisson"})],
        "autocorrelation": [Interval(Real, -1, 1, closed="neither")],
    },
    prefer_skip_nested_validation=True,
)
def make_steps(
    n_samples: int = 500,
    n_features: int = 1,
    n_segments: int = 5,
    *,
    model: str = "mean",
    jump: float | tuple[float, float] = (2.0, 4.0),
    noise: float = 1.0,
    autocorrelation: float = 0.0,
    min_segment_length: int | None = None,
    random_state: Any = None,
) -> Bunch:
    """Simulate series that share their change points.

    Parameters
    ----------
    n_samples : int, default=500
        Rows.
    n_features : int, default=1
        Columns.
    n_segments : int, default=5
        Segments.
    model : {"mean", "meanvar", "trend", "regression", "poisson"}, default="mean"
        What changes, named as the costs of ``DPSegmenter`` are. The level always
        jumps. With ``"meanvar"`` every second segment is three times as noisy.
    jump : float or (float, float), default=(2.0, 4.0)
        The size of a jump, or the range to draw it from. Its sign is random. For
        counts it applies to twice the square root of the rate.
    noise : float, default=1.0
        The standard deviation of the Gaussian noise.
    autocorrelation : float, default=0.0
        That of the Gaussian noise at lag 1.
    min_segment_length : int, optional
        By default half the average length.
    random_state : int or RandomState, optional
        For a repeatable draw.

    Returns
    -------
    Bunch
        ``data`` and the noise-free ``signal``, of shape (n_samples, n_features);
        ``changepoints``; ``labels``; and ``covariates`` for a regression.

    Examples
    --------
    >>> from sklearn_changepoint.datasets import make_steps
    >>> steps = make_steps(100, n_segments=3, random_state=0)
    >>> steps.data.shape, len(steps.changepoints)
    ((100, 1), 2)
    """
    rng = check_random_state(random_state)
    changepoints = _draw_changepoints(rng, n_samples, n_segments, min_segment_length)
    labels = labels_of(changepoints, n_samples)
    signal = _draw_levels(rng, n_segments, n_features, jump)[labels]
    errors = noise * rng.standard_normal(signal.shape)
    if autocorrelation:
        errors[1:] *= np.sqrt(1 - autocorrelation**2)
        errors = lfilter([1], [1, -autocorrelation], errors, axis=0)
    result = Bunch(changepoints=changepoints, labels=labels)
    if model == "meanvar":
        errors[labels % 2 == 1] *= 3
    elif model == "trend":
        slopes = rng.normal(0, 4 * n_segments / n_samples, (n_segments, n_features))
        signal += np.cumsum(slopes[labels], axis=0)
    elif model == "regression":
        result.covariates = rng.standard_normal((n_samples, 1))
        signal += (
            result.covariates * _draw_levels(rng, n_segments, n_features, jump)[labels]
        )
    elif model == "poisson":
        signal = (1 + (signal - signal.min(axis=0)) / 2) ** 2
    data = rng.poisson(signal) if model == "poisson" else signal + errors
    result.update(data=data, signal=signal)
    return result


@validate_params(
    _SHARED | {"probe_effect": [NON_NEGATIVE]}, prefer_skip_nested_validation=True
)
def make_cohort(
    n_samples: int = 200,
    n_features: int = 20,
    *,
    max_changes: int = 3,
    n_sharing: int = 0,
    jump: float | tuple[float, float] = (2.0, 3.0),
    noise: float = 1.0,
    probe_effect: float = 1.5,
    min_segment_length: int | None = None,
    random_state: Any = None,
) -> Bunch:
    """Simulate series with changes of their own, measured by the same probes.

    Parameters
    ----------
    n_samples : int, default=200
        Rows, or probes.
    n_features : int, default=20
        Series.
    max_changes : int, default=3
        Each series draws from 0 to this many changes.
    n_sharing : int, default=0
        The first so many series also rise at the middle row.
    jump : float or (float, float), default=(2.0, 3.0)
        The size of a jump, or the range to draw it from.
    noise : float, default=1.0
        The standard deviation of the noise.
    probe_effect : float, default=1.5
        The standard deviation of an effect that each row adds to every series.
    min_segment_length : int, optional
        By default a twentieth of the rows.
    random_state : int or RandomState, optional
        For a repeatable draw.

    Returns
    -------
    Bunch
        ``data`` and the noise-free ``signal``, of shape (n_samples, n_features);
        ``changepoints``, an array per series; and ``probe_effects``.

    Examples
    --------
    >>> from sklearn_changepoint.datasets import make_cohort
    >>> cohort = make_cohort(100, 5, random_state=0)
    >>> cohort.data.shape, len(cohort.changepoints)
    ((100, 5), 5)
    """
    rng = check_random_state(random_state)
    length = min_segment_length or max(n_samples // 20, 1)
    if n_samples < (max_changes + 1) * length:
        raise lack_of_room(n_samples, max_changes + 1, length)
    signal = np.empty((n_samples, n_features))
    middle = n_samples // 2
    changepoints = []
    for j in range(n_features):
        own = _draw_changepoints(
            rng, n_samples, rng.randint(max_changes + 1) + 1, length
        )
        if j < n_sharing:
            own = own[np.abs(own - middle) >= length]
        levels = _draw_levels(rng, len(own) + 1, 1, jump)
        signal[:, j] = levels[labels_of(own, n_samples), 0]
        if j < n_sharing:
            signal[middle:, j] += rng.uniform(*np.broadcast_to(jump, 2))
            own = np.union1d(own, middle)
        changepoints.append(own)
    effects = probe_effect * rng.standard_normal(n_samples)
    data = signal + effects[:, None] + noise * rng.standard_normal(signal.shape)
    return Bunch(
        data=data, signal=signal, changepoints=changepoints, probe_effects=effects
    )
