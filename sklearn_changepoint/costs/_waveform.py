"""Changes in a pattern."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from .._data.positions import Axis
from .._data.scales import centres, moments_of, positive, root_mean_square
from .._data.signal import Signal
from .._utils.parameters import COUNT
from .._utils.typing import Array
from ._bound import BoundCost
from ._embedded import Embedded
from ._kernel import CHUNK, BoundKernel, Kernel
from ._mean import Mean
from ._penalties import largest_coarse_gain

LEAST_WINDOW = 20  # rows; fewer show a level and a slope, and little of a pattern
# Rare shapes weigh as much as common ones, so a short burst of them would pass for a
# segment. A regime has to last this share of the recording.
LEAST_SHARE = 0.05
LEAST_WINDOWS = 5  # in a segment, when the number of segments is chosen
MOST_RUNS = 250  # whose mean features stand for the rows, when it is
N_TONE_BINS = 16  # a few tones, each of which leaks into its neighbours


def _half_period(values: Array) -> int:
    """Return twice the lag at which the autocorrelation first falls to 0."""
    power = np.abs(np.fft.rfft(values - values.mean(axis=0), 2 * len(values), 0)) ** 2
    lags = 2 * np.argmax(np.fft.irfft(power, axis=0) <= 0, axis=0)
    # A pattern that does not repeat within a segment is a drift.
    return int(np.median(lags * (lags <= LEAST_SHARE * len(values))))


def _has_fast_tones(values: Array, window: int) -> bool:
    """Tell whether a few frequencies hold the power, and a period fits a window."""
    power = np.abs(np.fft.rfft(values - values.mean(axis=0), axis=0)) ** 2
    is_tonal = np.sort(power, axis=0)[-N_TONE_BINS:].sum() > 0.8 * power.sum()
    return bool(is_tonal and 0 < 2 * _half_period(values) <= window)


class BoundWaveform(BoundKernel):
    """The squares about the mean of the whitened features of windows."""

    # Jumps may be part of the pattern.
    tags = replace(
        Embedded.tags, name="waveform", model_kind="pattern", changes_at_jumps=False
    )
    _way_out = "Average neighbouring rows, or segment it in blocks."
    _least_gain = 0.0  # of a change, where the features leave almost no noise

    def prepare(self) -> None:
        self.min_segment_length = max(int(LEAST_SHARE * self.searched.n_observed), 1)

    def automatic_length(self) -> int:
        n_rows = self.searched.n_observed
        wanted = max(LEAST_WINDOWS * self.settings["window"], n_rows // 100)
        return min(wanted, self.min_segment_length)

    def surrogate(self) -> BoundCost:
        """Return the cost of the features' means in nearly independent runs."""
        features = self._features
        rows = self.searched.observed(np.arange(self.signal.n_rows))
        length = max(self.settings["window"], len(rows) // MOST_RUNS)
        if (n_runs := min(len(rows) // length, MOST_RUNS)) < 8:
            n_runs = min(len(rows), 8)
        if not n_runs:
            return self
        firsts = rows[np.arange(n_runs) * len(rows) // n_runs]
        bounds = np.append(firsts, features.n_rows).astype(np.intp)
        _, weights, means, _ = moments_of(features, bounds, np.ones(features.n_columns))
        # Each mean stands in the first row of its run, and the other rows are gaps.
        values = np.full(features.values.shape, np.nan)
        values[firsts] = means * np.sqrt(weights.mean())
        twin = copy.copy(self)
        twin.searched = Signal(values, Axis(len(values)), features.names, True)
        vars(twin.searched)["observed_rows"] = firsts
        twin.min_segment_length = max(
            round(self.min_segment_length * n_runs / len(rows)), 1
        )
        twin._embedding = (
            Mean()._bind(twin.searched, twin.min_segment_length),
            np.zeros(1),
        )
        return twin

    @classmethod
    def _gain_of_noise(cls, blocks: Sequence[Any]) -> float:
        # Windows overlap, so only the means of long runs are independent.
        gain = largest_coarse_gain([block._features for block in blocks])
        return max(gain, *(block._least_gain for block in blocks))

    def n_landmarks(self, n_rows: int) -> int:
        # With one for each row, whitening would leave all rows equally far apart.
        return min(max(n_rows // 4, 1), 256)

    def embed(self, values: Array) -> tuple[Array, Any]:
        features, _ = super().embed(values)
        features -= features.mean(axis=0)
        # Rows at the ends repeat one window, and would pass for a segment.
        half = self.settings["window"] // 2
        features[:half] = features[len(features) - half :] = 0
        variances, axes = np.linalg.eigh(features.T @ features / len(features))
        floor = 0.1 * variances.mean()
        # A tone's faint harmonics beat against the rows, which looks like change.
        is_tonal = _has_fast_tones(
            self.cost._standardise(values), self.settings["window"]
        )
        if is_tonal:
            floor += 3 * variances @ variances / positive(variances.sum())
        weights = positive(np.abs(variances) + floor) ** -0.5
        # Nor are their beats, or the windows that straddle a change, worth a segment.
        n_rows = np.clip(self.settings["window"], len(values) / 100, len(values) / 30)
        self._least_gain = is_tonal * n_rows * float(variances @ weights**2)
        whitener = axes * weights
        for part in np.array_split(features, len(features) // CHUNK + 1):
            part[:] = part @ whitener  # in place, as they are the largest array by far
        return features, 0.0


class Waveform(Kernel):
    """Changes in the pattern of a recording, whose level may stay: ``"waveform"``.

    This is a kernel on windows of standardised rows, with its features' principal
    components weighted nearly alike. When the number of changes is automatic, a segment
    has at least five windows and a hundredth of the rows, though never need have over
    a twentieth. Otherwise it has a twentieth. ``min_segment_length`` overrides both.

    Parameters
    ----------
    window : int, optional
        The rows in a window. By default half a period of the data, and at least 20.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_changepoint import DPSegmenter
    >>> t = np.arange(2000)
    >>> y = np.sin(t / np.where(t < 1200, 3, 5))
    >>> DPSegmenter(2, cost="waveform").fit(y).changepoints_.round(-2)
    array([1200])
    """

    _on_data = BoundWaveform
    _sharpness, _most_lags = 8.0, 32
    kernel, gamma = "rbf", None
    _parameter_constraints: ClassVar[dict[str, Any]] = {"window": [COUNT, None]}

    def __init__(self, window: Any = None) -> None:
        self.window = window

    def _choose_window(self, values: Array) -> int:
        if self.window or len(values) < 20:
            return self.window or 1
        wanted = _half_period(self._standardise(values[:50_000]))
        return max(wanted, min(LEAST_WINDOW, len(values) // 10))

    def _standardise(self, values: Array) -> Array:
        centred = values - centres(values)
        return centred / positive(root_mean_square(centred))
