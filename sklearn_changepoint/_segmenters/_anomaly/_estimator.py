"""The estimator: its parameters, and the calibration and the solver that they give."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from ..._calibration.frozen import Calibrated, Calibration
from ..._data.signal import Signal
from ..._estimator.fitting import fit_segmenter
from ..._estimator.preferences import Seasons
from ..._utils.parameters import COUNT, FINITE, NON_NEGATIVE, PERIOD
from ..._utils.sklearn import Interval, StrOptions
from ..._utils.typing import Mapper
from ...base import BaseSegmenter
from ...costs._names import as_cost
from ._calibration import BaselineModel
from ._solver import AnomalySolver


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
        which must be more than half of each column. If both penalties are automatic,
        a column that slopes gets a line instead.
    min_segment_length : int, default=2
        The least number of observed rows in a stretch.
    max_segment_length : int, optional
        The most.
    verbose : bool, default=False
        Show a progress bar.
    period : "auto", float, list of float or None, default="auto"
        The length in rows of each season that is taken out, as in ``DPSegmenter``.

    Attributes
    ----------
    anomalies_ : ndarray of shape (n_anomalies, 2)
        The first row of each stretch or single row, and the row after its last.
    baseline_ : ndarray of shape (n_features,)
        The baseline used. One that slopes has its ``slope`` in ``to_frame``.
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
    periods_ : list of float
        The length in rows of each season that was taken out, the strongest first.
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
        "period": PERIOD,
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
        period: Any = "auto",
    ) -> None:
        self.cost = cost
        self.penalty = penalty
        self.point_penalty = point_penalty
        self.baseline = baseline
        self.min_segment_length = min_segment_length
        self.max_segment_length = max_segment_length
        self.verbose = verbose
        self.period = period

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
            One row per position, one column per series. NaN marks a missing cell.
        y : ignored
            Present for pipelines.
        positions : array-like of shape (n_samples,) or str, optional
            Numbers or times, which sort the rows. By default the index.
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

    def _solver(self, calibration: Calibration) -> AnomalySolver:
        return AnomalySolver.of(
            self,
            calibration,
            shortest=self.min_segment_length,
            longest=self.max_segment_length,
        )

    def _calibrate(
        self, blocks: Sequence[Signal], seasons: Seasons, run: Mapper
    ) -> Calibrated:
        asked = {"stretch": self.penalty, "point": self.point_penalty}
        given = {k: float(v) for k, v in asked.items() if not isinstance(v, str)}
        fits_variance = as_cost(self.cost)._on_data.n_parameters > 1
        model = BaselineModel(fits_variance, given, self.baseline)
        return model.calibrate(self._solver(Calibration()), blocks, seasons, run)
