"""The group fused LARS estimator."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..._calibration.frozen import Calibrated, Calibration
from ..._data.signal import Signal
from ..._estimator.preferences import Seasons
from ..._utils.messages import warn
from ..._utils.parameters import COUNT, OUTLIERS, PERIOD, POSITIVE
from ..._utils.typing import Mapper
from ...base import BaseSegmenter
from ._problem import WEIGHTS, FusedProblem
from ._pruning import DEFAULT_CANDIDATES, Proposal, PruningSolver


@dataclass(frozen=True, kw_only=True)
class LARSSolver(PruningSolver):
    """Proposes the first change points of the LARS path."""

    n_candidates: int | None

    def propose(self, signal: Signal, size: int) -> Proposal:
        problem = FusedProblem(signal, self.weights, self.verbose)
        rows, alphas = problem.lars(self.n_candidates or size)
        return Proposal(signal, rows, {"candidates_": rows, "alphas_": alphas})


class GroupFusedLARS(BaseSegmenter):
    """Change points shared by many series, found one at a time.

    Follows the group LARS approximation to the path of :class:`GroupFusedLasso`
    (Bleakley and Vert 2011, Algorithm 2), then keeps the best candidates by least
    squares. The path sees the columns in their own units, unless K is automatic and
    their noise differs threefold. Missing cells are interpolated for it; means use the
    observed cells.

    Parameters
    ----------
    n_segments : int, optional
        Alone, takes the first ``n_segments - 1`` change points of the path. With
        ``n_candidates``, keeps the candidates with the least residual sum of squares.
        By default, keeps those that the automatic penalty of ``DPSegmenter`` would.
    n_candidates : int, optional
        The number of steps along the path. If ``n_segments`` is not given either, 100,
        or more where the changes need them.
    weights : {"default", "uniform"} or array-like of shape (n_samples - 1,), \
default="default"
        The weight d of each place for a jump. The default, sqrt(n / (i (n - i))),
        keeps changes near the ends as easy to find as those in the middle.
    penalty_scale : float, default=1.0
        Multiplies the automatic penalty.
    verbose : bool, default=False
        Show a progress bar.
    outliers : {"auto", "keep"}, default="auto"
        When the number of changes is automatic, ``"auto"`` excludes outliers: they make
        no segments, hide no changes and enter no means.
    period : "auto", float, list of float or None, default="auto"
        The length in rows of each season that is taken out, as in ``DPSegmenter``.

    Attributes
    ----------
    changepoints_ : ndarray of int
        The first row of each segment but the first.
    n_segments_ : int
        The number of segments.
    labels_ : ndarray of shape (n_samples,)
        The segment of each row.
    segment_means_ : ndarray of shape (n_segments, n_features)
        The mean of each segment.
    cost_ : float
        The residual sum of squares.
    candidates_ : ndarray of int
        The change points of the path, in order of entry.
    alphas_ : ndarray
        The alpha at which each entered.
    scale_, penalty_ : ndarray and float
        As in ``DPSegmenter``, when ``n_segments`` is not given.
    outlier_cells_ : ndarray of shape (n_outliers, 2)
        The row and the column of each excluded cell.
    noise_model_ : NoiseModel or None
        The noise that an automatic choice allowed for; it prints in a line.
    periods_ : list of float
        The length in rows of each season that was taken out, the strongest first.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if they were all strings.

    See Also
    --------
    GroupFusedLasso : The convex problem whose path this approximates.
    sklearn_changepoint.DPSegmenter : The exact optimum, with an automatic penalty.

    References
    ----------
    :cite:t:`bleakley2011`.

    Examples
    --------
    >>> from sklearn_changepoint import GroupFusedLARS
    >>> from sklearn_changepoint.datasets import make_steps
    >>> steps = make_steps(500, 20, n_segments=4, random_state=0)
    >>> found = GroupFusedLARS().fit(steps.data).changepoints_
    >>> found.tolist() == steps.changepoints.tolist()
    True
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "n_segments": [COUNT, None],
        "n_candidates": [COUNT, None],
        "weights": WEIGHTS,
        "penalty_scale": [POSITIVE],
        "verbose": ["verbose"],
        "outliers": OUTLIERS,
        "period": PERIOD,
    }

    def __init__(
        self,
        n_segments: int | None = None,
        *,
        n_candidates: int | None = None,
        weights: Any = "default",
        penalty_scale: float = 1.0,
        verbose: bool = False,
        outliers: str = "auto",
        period: Any = "auto",
    ) -> None:
        self.n_segments = n_segments
        self.n_candidates = n_candidates
        self.weights = weights
        self.penalty_scale = penalty_scale
        self.verbose = verbose
        self.outliers = outliers
        self.period = period

    def _solver(self, calibration: Calibration) -> LARSSolver:
        return LARSSolver.of(self, calibration)

    def _calibrate(
        self, blocks: Sequence[Signal], seasons: Seasons, run: Mapper
    ) -> Calibrated:
        learnt = super()._calibrate(blocks, seasons, run)
        expected = (learnt.calibration.density or 0) * max(b.n_observed for b in blocks)
        n_candidates = self.n_candidates or np.inf
        if n_candidates < (n_changes := (self.n_segments or 1) - 1):
            raise ValueError(
                f"n_segments={self.n_segments} needs {n_changes} change "
                f"points, but n_candidates={self.n_candidates}. Raise n_candidates."
            )
        if n_candidates < 1.5 * expected:
            warn(
                f"X seems to have about {expected:.0f} change(s), and n_candidates="
                f"{self.n_candidates} may miss some. Raise it, or leave it unset."
            )
        return learnt

    def path_params(self, signal: Signal, max_segments: int) -> dict[str, Any]:
        size = self.n_candidates or max(DEFAULT_CANDIDATES, max_segments - 1)
        return {"n_candidates": size}
