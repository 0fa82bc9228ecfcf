"""Stretches and single rows that leave a baseline and return."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from .._calibration.automatic import calibrate_costs
from .._calibration.frozen import Calibration
from .._calibration.wild import gross_limit
from .._data.blocks import bounds_of
from .._data.scales import column_medians, moments_of, noise_scale, positive
from .._data.signal import Signal
from .._estimator.solving import fit_segmenter
from .._search.anomalies import AnomalyPrices, find_anomalies
from .._search.path import FullPath
from .._search.segmentation import Segmentation
from .._utils.parameters import COUNT, FINITE, NON_NEGATIVE
from .._utils.sklearn import Interval, StrOptions
from .._utils.tasks import run_here
from .._utils.typing import Mapper
from ..base import BaseSegmenter
from ..costs._mean import Mean
from ..costs._prices import Spectrum, log_rows, spectrum
from ..costs._searchable import Cost

# Noise gains 2 log n + x somewhere with a chance of a few times exp(-x / 2).
MARGIN = 12.0


def _column_price(n_columns: int) -> float:
    """Return a gain that noise exceeds in any column of about one stretch in 25."""
    return 2 * np.log(n_columns) + 4


def _automatic_prices(blocks: Sequence[Signal], point_share: float) -> AnomalyPrices:
    n, p = sum(block.n_observed for block in blocks), blocks[0].n_columns
    stretch, point = 2 * log_rows(blocks) + MARGIN, gross_limit(n * p) ** 2
    # As in Student's law, a deviation from few rows asks for more.
    stretch, point = (price * (1 + price / (2 * n)) for price in (stretch, point))
    many = spectrum(blocks)
    extra = many.tail(stretch / 2, 1) - many.largest * Spectrum().tail(stretch / 2, 1)
    return AnomalyPrices(
        stretch * many.largest, point * point_share, _column_price(p), max(extra, 0.0)
    )


class AnomalySegmenter(BaseSegmenter):
    """Stretches and single rows that leave a common baseline and return.

    Exactly minimises the squares about the baseline of the ordinary rows, plus the
    squares about its own mean and ``penalty`` for each stretch, plus ``point_penalty``
    for each cell that leaves alone (Fisch, Eckley and Fearnhead 2022).

    Parameters
    ----------
    penalty : "auto" or float, default="auto"
        The price of a stretch. A number is in the squared units of ``X``, and lets
        every column leave. ``"auto"`` is free of units, allows for correlated noise,
        and makes a stretch pay a little more for each column that it affects.
    point_penalty : "auto" or float, default="auto"
        The price of a single cell; infinity allows none.
    baseline : float or array-like of shape (n_features,), optional
        The usual level. By default each column's median, which needs more than half
        of the rows to be ordinary.
    min_segment_length : int, default=2
        The least number of observed rows in a stretch.
    max_segment_length : int, optional
        The most.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    anomalies_ : ndarray of shape (n_anomalies, 2)
        The first row of each stretch or single row, and the row after its last.
    baseline_ : ndarray of shape (n_features,)
        The baseline used.
    scale_ : ndarray of shape (n_features,)
        What ``X`` is divided by; 1 if either penalty is a number.
    penalty_, point_penalty_ : float
        The penalties used, for ``X / scale_``.
    changepoints_, n_segments_, labels_ : ndarray, int, ndarray
        The segments, ordinary and anomalous alike. ``to_frame`` tells them apart in
        ``anomalous``, for each series.
    segment_means_ : ndarray of shape (n_segments, n_features)
        The baseline, or the mean where a column leaves it.
    cost_ : float
        The residual sum of squares of ``X`` as given, without the penalties.
    noise_model_ : NoiseModel or None
        The noise that an automatic penalty allowed for.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if they were all strings.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_changepoint import AnomalySegmenter
    >>> y = np.random.default_rng(0).normal(size=300)
    >>> y[100:120] += 4
    >>> y[250] = -9
    >>> AnomalySegmenter().fit(y).anomalies_.tolist()
    [[100, 120], [250, 251]]
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "penalty": [StrOptions({"auto"}), NON_NEGATIVE],
        "point_penalty": [
            StrOptions({"auto"}),
            Interval(Real, 0, np.inf, closed="both"),
        ],
        "baseline": [FINITE, "array-like", None],
        "min_segment_length": [COUNT],
        "max_segment_length": [COUNT, None],
        "verbose": ["verbose"],
    }

    def __init__(
        self,
        *,
        penalty: str | float = "auto",
        point_penalty: str | float = "auto",
        baseline: Any = None,
        min_segment_length: int = 2,
        max_segment_length: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.penalty = penalty
        self.point_penalty = point_penalty
        self.baseline = baseline
        self.min_segment_length = min_segment_length
        self.max_segment_length = max_segment_length
        self.verbose = verbose

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        positions: Any = None,
        sample_weight: Any = None,
        **misplaced: Any,
    ) -> "AnomalySegmenter":
        """Learn the baseline and the noise of ``X``, and find its anomalies.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Rows in order, one column per series. NaN marks a missing cell.
        y : ignored
            Present for pipelines.
        positions : array-like of shape (n_samples,) or str, optional
            Sorted numbers or times. By default a sorted index, else row numbers.
        sample_weight : array-like of shape (n_samples,) or str, optional
            Multiplies each row's squares. A row of weight 0 is missing.
        **misplaced : dict
            Refused, with the name of the estimator that takes them.

        Returns
        -------
        self
            The fitted estimator.
        """
        return fit_segmenter(
            self, X, y, misplaced, positions=positions, sample_weight=sample_weight
        )

    def bind_cost(self, signal: Signal) -> Cost:
        return Mean().bind(signal)  # single rows are segments too

    def check_input(self, signal: Signal) -> None:
        super().check_input(signal)
        if (self.max_segment_length or np.inf) < self.min_segment_length:
            raise ValueError(
                f"max_segment_length={self.max_segment_length} is below "
                f"min_segment_length={self.min_segment_length}. Raise it."
            )
        given = np.asarray(0 if self.baseline is None else self.baseline, dtype=float)
        if given.shape not in ((), (signal.n_columns,)) or not np.isfinite(given).all():
            raise ValueError(
                f"baseline must be one finite number, or one for each of the "
                f"{signal.n_columns} column(s), not {self.baseline!r}."
            )

    def segment_range(self, signal: Signal) -> tuple[int, int]:
        # Even one row may lie off the baseline.
        return 1, 1 + signal.n_observed

    def find_path(self, signal: Signal, max_segments: int) -> FullPath:
        raise ValueError(
            "AnomalySegmenter has no number of segments to choose. Set its penalty, or "
            "use DPSegmenter."
        )

    def calibrate(
        self, blocks: Sequence[Signal], run: Mapper = run_here
    ) -> Calibration:
        p, noise = blocks[0].n_columns, None
        asked = {"stretch": self.penalty, "point": self.point_penalty}
        given = {k: float(v) for k, v in asked.items() if not isinstance(v, str)}
        if len(given) == 2:
            deviation, prices = positive(noise_scale(blocks)), AnomalyPrices(**given)
        else:
            noise = calibrate_costs([Mean().bind(b) for b in blocks], run).noise
            # A stretch sees the noise's long run, and a cell only its spread.
            deviation = positive(np.maximum(noise.long_run_scale, noise.scale))
            prices = _automatic_prices(blocks, np.max(noise.scale / deviation) ** 2)
        if len(given) == 1:
            unit = float(np.mean(deviation**2))
            rest = {"stretch": prices.stretch * unit, "point": prices.point * unit}
            prices = AnomalyPrices(**(rest | given))
        values = np.concatenate([block.values for block in blocks])
        level = column_medians(values) if self.baseline is None else self.baseline
        shown = {
            "baseline_": np.array(np.broadcast_to(level, p), dtype=float),
            "scale_": np.ones(p) if given else deviation,
            "penalty_": float(prices.stretch),
            "point_penalty_": float(prices.point),
            "noise_model_": noise,
        }
        kept = {"columns": tuple(map(float, prices[2:])), "deviation": deviation}
        return Calibration(shown, settings=kept)

    def leave_whole(self, signal: Signal, calibration: Calibration) -> Segmentation:
        found = super().leave_whole(signal, calibration)
        return found.with_columns(anomalous=np.zeros(signal.n_columns, dtype=bool))

    def segment(self, signal: Signal, calibration: Calibration) -> Segmentation:
        learnt, deviation = calibration.attributes, calibration.settings["deviation"]
        level, ratio = learnt["baseline_"], deviation / learnt["scale_"]
        # The search wants noise of about 1, also where the penalties are in X's units.
        unit = float(np.sqrt(np.mean((ratio / ratio.max()) ** 2)) * ratio.max())
        prices = AnomalyPrices(
            min(learnt["penalty_"] / unit / unit, 1e290),
            learnt["point_penalty_"] / unit / unit,
            *calibration.settings["columns"],
        )
        signal.check_room()
        rows = signal.compact()
        rows = rows.with_values((rows.values - level) / (learnt["scale_"] * unit))
        limits = self.min_segment_length, self.max_segment_length, self.verbose
        inner, is_stretch, points = find_anomalies(rows, prices, *limits)
        bounds = bounds_of(signal.first_rows(inner[1:-1]), signal.n_rows)
        counts, weights, means, rss = moments_of(signal, bounds, deviation)
        gains = np.nan_to_num(weights * ((means - level) / deviation) ** 2)
        affected = gains > _column_price(signal.n_columns)
        all_leave = np.minimum(gains, prices.column).sum(axis=1) >= prices.all_columns
        leaves = points | is_stretch[:, None] & (affected | all_leave[:, None])
        affected[np.arange(len(gains)), gains.argmax(axis=1)] = True
        rss = np.sum(rss + gains * ~leaves, axis=0)
        with np.errstate(over="ignore"):
            cost = np.sum(rss * deviation * deviation)
        anomalous = points | is_stretch[:, None] & affected
        # A gap goes to the segment before it, but is no part of an anomaly.
        seen = signal.observed(np.arange(signal.n_rows))
        lengths = seen[seen.searchsorted(bounds[1:]) - 1] + 1 - bounds[:-1]
        found = Segmentation.shared(
            signal,
            bounds,
            cost,
            np.sqrt(rss / positive(counts.sum(axis=0))) * deviation,
            n_observed=counts,
            mean=np.where(leaves | (counts == 0), means, level),
            anomalous=anomalous,
            _extent=np.broadcast_to(lengths[:, None], counts.shape),
        )
        ends = np.column_stack([bounds[:-1], bounds[:-1] + lengths])
        return found.with_attributes(anomalies_=ends[anomalous.any(axis=1)])
