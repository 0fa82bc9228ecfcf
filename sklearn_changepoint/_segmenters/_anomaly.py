"""Stretches and single rows that leave a baseline and return."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from .._calibration.automatic import calibrate
from .._calibration.frozen import Calibration
from .._calibration.local_noise import local_noise
from .._data.scales import (
    column_medians,
    moments_of,
    noise_scale,
    positive,
    smallest_step,
)
from .._data.signal import Signal, bounds_of
from .._estimator.fitting import fit_segmenter
from .._search.anomalies import (
    AnomalyPenalties,
    find_anomalies,
    point_costs,
    stretch_costs,
)
from .._search.path import FullPath
from .._search.segmentation import Segmentation
from .._utils.parameters import COUNT, FINITE, NON_NEGATIVE
from .._utils.sklearn import Interval, StrOptions
from .._utils.tasks import run_here
from .._utils.typing import Array, Mapper
from ..base import BaseSegmenter
from ..costs._mean import Mean
from ..costs._mean_variance import MeanVariance
from ..costs._searchable import Cost
from ._baseline import column_penalty, estimate_baseline, for_tails, gaussian_penalties

MOST_ROUNDS = 12  # of finding anomalies and estimating the baseline; two are usual
LEAST_VARIANCE = 1e-8  # relative to the baseline's, unless the values are rounded


class AnomalySegmenter(BaseSegmenter):
    """Stretches and single rows that leave a common baseline and return.

    Exactly minimises the squares about the baseline of the ordinary rows, plus the
    squares about its own mean and ``penalty`` for each stretch, plus ``point_penalty``
    for each cell that leaves alone.

    Parameters
    ----------
    cost : {"mean", "meanvar"}, default="mean"
        What differs in a stretch. With ``"meanvar"`` it has its own variance too, and
        minus twice the Gaussian log-likelihood takes the place of the squares.
    penalty : "auto" or float, default="auto"
        The penalty of a stretch. A number lets every column leave; for ``"mean"`` it is
        in the squared units of ``X``. ``"auto"`` is free of units, allows for skewed,
        discrete and correlated noise, and adds a little for each column affected.
    point_penalty : "auto" or float, default="auto"
        The penalty of a single cell; infinity allows none.
    baseline : float or array-like of shape (n_features,), optional
        The usual level. By default the mean of the cells that are found ordinary,
        which must be more than half of each column.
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
        What ``X`` is divided by: the noise's standard deviation, or for ``"mean"`` 1
        if either penalty is a number.
    penalty_, point_penalty_ : float
        The penalties used, for ``X / scale_``.
    changepoints_, n_segments_, labels_ : ndarray, int, ndarray
        The segments, ordinary and anomalous alike. ``to_frame`` tells them apart in
        ``anomalous``, for each series.
    segment_means_ : ndarray of shape (n_segments, n_features)
        The baseline, or the mean where a column leaves it.
    cost_ : float
        The objective without the penalties: the residual sum of squares of ``X``, or
        for ``"meanvar"`` the deviance of ``(X - baseline_) / scale_``.
    noise_model_ : NoiseModel or None
        The noise that an automatic penalty allowed for.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if they were all strings.

    See Also
    --------
    DPSegmenter : Changes that need not return to a baseline.

    References
    ----------
    :cite:t:`fisch2022`.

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
        "cost": [StrOptions({"mean", "meanvar"})],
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
        cost: str = "mean",
        penalty: str | float = "auto",
        point_penalty: str | float = "auto",
        baseline: Any = None,
        min_segment_length: int = 2,
        max_segment_length: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.cost = cost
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

    @property
    def _fits_variance(self) -> bool:
        return self.get_cost().n_parameters > 1

    @property
    def _given(self) -> dict[str, float]:
        """The penalties that are numbers."""
        asked = {"stretch": self.penalty, "point": self.point_penalty}
        return {k: float(v) for k, v in asked.items() if not isinstance(v, str)}

    def _calibration(
        self,
        level: Array,
        noise_std: Array,
        penalties: AnomalyPenalties,
        rounding: Array,
    ) -> Calibration:
        """Combine what was given with the automatic penalties for unit noise."""
        scale, settings = noise_std, {"deviation": noise_std}
        if self._fits_variance:
            settings["floor"] = np.clip((rounding / noise_std) ** 2, LEAST_VARIANCE, 1)
        elif self._given:
            scale, unit = np.ones(len(level)), 1.0
            if len(self._given) == 1:
                unit = float(np.mean(noise_std**2))
            penalties = AnomalyPenalties(
                penalties.stretch * unit, penalties.point * unit
            )
        if self._given:
            penalties = AnomalyPenalties(*penalties[:2])._replace(**self._given)
        shown = {
            "baseline_": level,
            "scale_": scale,
            "penalty_": float(penalties.stretch),
            "point_penalty_": float(penalties.point),
        }
        return Calibration(
            shown, settings=settings | {"columns": tuple(map(float, penalties[2:]))}
        )

    def _first_noise(
        self, blocks: Sequence[Signal]
    ) -> tuple[Any, Array, AnomalyPenalties]:
        """Return a noise model, a standard deviation, and penalties for it."""
        if len(self._given) == 2:
            return None, positive(noise_scale(blocks)), AnomalyPenalties(0, 0)
        noise = calibrate([Mean().bind(block) for block in blocks]).noise
        penalties = gaussian_penalties(blocks, self._fits_variance)
        local = local_noise(blocks)
        # A stretch sees the noise's long run, and a cell only its spread.
        spread = positive(
            np.maximum(noise.scale, np.maximum(0.7 * local.usual, local.rounding))
        )
        long_run = np.maximum(noise.long_run_scale, spread)
        ratios = (long_run / spread) ** 2
        if self._fits_variance:
            return (
                noise,
                positive(local.usual * ratios**0.25),
                penalties._replace(stretch=penalties.stretch * ratios.max()),
            )
        return noise, long_run, penalties._replace(point=penalties.point / ratios.min())

    def calibrate(
        self, blocks: Sequence[Signal], run: Mapper = run_here
    ) -> Calibration:
        noise, noise_std, usual = self._first_noise(blocks)
        values = np.concatenate([block.values for block in blocks])
        level = column_medians(values) if self.baseline is None else self.baseline
        level = np.array(np.broadcast_to(level, values.shape[1]), dtype=float)
        rounding = 0 * level
        if self._fits_variance:
            whole = Signal.of(values)
            # A column with gaps of its own can have a single value in a stretch.
            is_patchy = whole.column_counts < whole.n_observed
            rounding = np.maximum(
                smallest_step(whole) / 12**0.5, is_patchy * noise_std / 10
            )
        penalties, seen = usual, set()
        is_fixed = (
            noise is None and self.baseline is not None and not self._fits_variance
        )
        for _ in range(MOST_ROUNDS):
            calibration = self._calibration(level, noise_std, penalties, rounding)
            parts = run(partial(self.segment, calibration=calibration), blocks)
            answer = tuple(part.attributes["anomalies_"].tobytes() for part in parts)
            if is_fixed or answer in seen:
                break
            seen.add(answer)
            estimate = estimate_baseline(blocks, parts)
            level = estimate.level if self.baseline is None else level
            if self._fits_variance:
                noise_std = positive(np.maximum(estimate.spread, 1e-3 * noise_std))
            if noise is not None:
                errors = estimate.errors / noise_std
                shortest = self.min_segment_length
                penalties = for_tails(
                    usual, errors, values.size, shortest, self._fits_variance
                )
        shown = {**calibration.attributes, "noise_model_": noise}
        return replace(calibration, attributes=shown, found=parts)

    def leave_whole(self, signal: Signal, calibration: Calibration) -> Segmentation:
        found = super().leave_whole(signal, calibration)
        return found.with_columns(anomalous=np.zeros(signal.n_columns, dtype=bool))

    def segment(self, signal: Signal, calibration: Calibration) -> Segmentation:
        learnt, settings = calibration.attributes, calibration.settings
        ratio = settings["deviation"] / learnt["scale_"]
        # The search wants noise of about 1, also where the penalties are in X's units.
        unit = float(np.sqrt(np.mean((ratio / ratio.max()) ** 2)) * ratio.max())
        penalties = AnomalyPenalties(
            min(learnt["penalty_"] / unit / unit, 1e290),
            learnt["point_penalty_"] / unit / unit,
            *settings["columns"],
        )
        signal.check_room()
        rows = signal.compact()
        rows = rows.with_values(
            (rows.values - learnt["baseline_"]) / (learnt["scale_"] * unit)
        )
        lengths = self.min_segment_length, self.max_segment_length
        inner, is_stretch, points = find_anomalies(
            rows, penalties, *lengths, settings.get("floor"), self.verbose
        )
        bounds = bounds_of(signal.first_rows(inner[1:-1]), signal.n_rows)
        return _describe(
            signal, calibration, penalties, bounds, is_stretch[:, None], points
        )


def _describe(
    signal: Signal,
    calibration: Calibration,
    penalties: AnomalyPenalties,
    bounds: Array,
    is_stretch: Array,
    is_point: Array,
) -> Segmentation:
    """Fit the segments, and mark the columns that each anomaly affects."""
    level = calibration.attributes["baseline_"]
    noise_std = calibration.settings["deviation"]
    floor = calibration.settings.get("floor")
    counts, weights, means, rss = moments_of(signal, bounds, noise_std)
    shifts = np.nan_to_num(weights * ((means - level) / noise_std) ** 2)
    own = np.where(
        is_point,
        point_costs(rss + shifts, rss, penalties.point, floor),
        stretch_costs(counts, rss, floor),
    )
    gains = rss - own + shifts
    affected = gains > (1 + (floor is not None)) * column_penalty(signal.n_columns)
    all_leave = np.minimum(gains, penalties.column).sum(axis=1) >= penalties.all_columns
    leaves = is_point | is_stretch & (affected | all_leave[:, None])
    affected[np.arange(len(gains)), gains.argmax(axis=1)] = True
    anomalous = is_point | is_stretch & affected
    squares = np.sum(rss + shifts * ~leaves, axis=0)
    # A gap goes to the segment before it, but is no part of an anomaly.
    seen = signal.observed(np.arange(signal.n_rows))
    lengths = seen[seen.searchsorted(bounds[1:]) - 1] + 1 - bounds[:-1]
    columns = {
        "n_observed": counts,
        "mean": np.where(leaves | (counts == 0), means, level),
    }
    scales = np.sqrt(squares / positive(counts.sum(axis=0))) * noise_std
    model = Mean.name
    with np.errstate(over="ignore"):
        cost = np.sum(squares * noise_std * noise_std)
    if floor is not None:
        variances = np.where(
            leaves & is_stretch, np.maximum(rss / positive(counts), floor), 1
        )
        columns["std"] = noise_std * np.sqrt(variances * counts / positive(weights))
        columns["std"][counts == 0] = np.nan
        cost = np.where(leaves, own, rss + shifts).sum()
        model = MeanVariance.name
    found = Segmentation.shared(
        signal,
        bounds,
        cost,
        scales,
        model,
        **columns,
        anomalous=anomalous,
        _extent=np.broadcast_to(lengths[:, None], counts.shape),
        _own_mean=means,
        _own_weight=weights,
    )
    ends = np.column_stack([bounds[:-1], bounds[:-1] + lengths])
    return found.with_attributes(anomalies_=ends[anomalous.any(axis=1)])
