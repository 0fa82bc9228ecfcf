"""What the estimators ask of a cost."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from .._data.reading import read_signal
from .._data.scales import Spectrum, neighbour_noise, positive, spectrum
from .._data.signal import Signal
from .._kernels.search.driver import evaluate
from .._search.path import FullPath, SegmentationPath
from .._search.search import Search
from .._search.segmentation import Segmentation
from .._utils.sklearn import check_parameters, parameter_names
from .._utils.typing import Array
from ._base import BaseCost
from ._penalties import Complexity, bic_penalty

Self = TypeVar("Self", bound="Cost")


class Response(NamedTuple):
    """The regression whose residuals the calibration examines, on the searched rows."""

    signal: Signal
    design: Array | None = None  # (row, 1 or column, regressor), beside a constant
    fits_variance: bool = False  # whether each segment has its own
    least_noise: float = 0.0  # if the model itself sets a standard deviation
    # Gives each column's noise from the blocks' costs, if differences would not.
    noise: Callable[[Sequence[Any]], Array] | None = None


def response_noise(blocks: Sequence[Any]) -> Array:
    """Return the noise of some costs' responses, for values that have no tails."""
    return neighbour_noise([block._response().signal for block in blocks])


class Calibratable(Protocol):
    """What the automatic calibration asks of a cost, beyond its public methods."""

    _family: str  # one of the kinds of model that the scorer was trained on
    _has_level: bool  # whether a segment's ``mean`` is the parameter that changes
    _is_exponential: bool  # whether it is the deviance of an exponential family's mean
    _needs_complete_rows: bool  # whether it skips a row in which any cell is missing
    _changes_at_jumps: bool  # whether a jump in the values is a change in its model
    _is_continuous: bool  # whether its segments must meet, and so cannot be cut apart
    _is_slow: bool  # whether its search is too slow to try several penalties

    @property
    def _is_plain_mean(self) -> bool:
        """Tell whether a batch's own search can stand in for it."""

    @property
    def _surrogate(self) -> "Cost | None":
        """A cost whose penalty path is quicker, and stands for this one's."""

    @property
    def _surrogate_unit(self) -> float:
        """What a penalty of 1 for the surrogate amounts to for this cost."""

    @property
    def _automatic_length(self) -> int | None:
        """The least segment length of an automatic fit; None for the usual."""

    def _response(self) -> Response:
        """Return the data, on a scale where the noise is alike at every level."""

    def _stabilise(self, values: Array) -> Array:
        """Transform cells so that their noise does not depend on their level."""

    def _short_optimum(self, penalty: float) -> Array | None:
        """Return the penalised optimum, if it can be had without a search object."""

    def _choice_for(self, autocorrelation: float) -> Any:
        """Return a slow cost's settings for residuals with this autocorrelation."""


class Cost(BaseCost):
    """A cost that builds its own search. ``bind`` ties a copy to one signal.

    Class methods take such copies, one for each block that shares a calibration.
    """

    name: Any = None  # its entry in COSTS
    prunable = True
    # The cost of X / s is that of X divided by s ** scale_power, up to a constant.
    scale_power = 2
    takes_weights = True
    uses_positions = False
    covariate_role: str | None = None  # "constant" or "changing" coefficients
    score_kind = "absolute error"  # scores of one kind can be compared
    has_residuals = True  # in the columns of X, which may then have outliers
    is_linear = False  # whether it is the RSS of a regression on a fixed ``design``
    least_noise = 0.0  # of stabilised values, if the model itself sets one
    chosen: Any = None  # what ``choose`` gave, once it is bound or settled

    _family = "level"
    _has_level = _is_exponential = _needs_complete_rows = _is_slow = False
    _changes_at_jumps, _is_continuous = True, False
    # A cost that differs computes these in a property.
    _surrogate: Any = None
    _surrogate_unit: Any = 1.0
    _automatic_length: Any = None

    @property
    def _is_plain_mean(self) -> bool:
        return False

    def _response(self) -> Response:
        return Response(self.signal)

    def _choice_for(self, autocorrelation: float) -> Any:
        return self.chosen

    def _short_optimum(self, penalty: float) -> Array | None:
        return None

    def check(self, signal: Signal) -> None:
        """Refuse values outside the cost's domain."""

    def choose(self, blocks: Sequence[Signal]) -> dict[str, Any]:
        """Return the settings that depend on the data, as plain numbers and arrays."""
        return {}

    def settle(self: Self, blocks: Sequence[Signal]) -> Self:
        """Return a copy that keeps, for any signal, the settings chosen for these."""
        for block in blocks:
            self.check(block)
        return self.with_choice(self.choose(blocks))

    def with_choice(self: Self, chosen: Any) -> Self:
        twin = type(self)(**{k: getattr(self, k) for k in parameter_names(self)})
        twin.chosen = chosen
        return twin

    def bind(self: Self, signal: Signal, min_length: int | None = None) -> Self:
        """Return a copy for one signal, with segments of at least ``min_length``."""
        self.check(signal)
        bound = self.with_choice(
            self.choose([signal]) if self.chosen is None else self.chosen
        )
        if signal.weights is not None and not self.takes_weights:
            raise ValueError(
                "A cost of your own takes no sample_weight. Apply the weights inside "
                "it, or use a named cost."
            )
        bound.signal = signal
        bound.prepare()
        bound.min_segment_length = min_length or bound.min_segment_length
        return bound

    def rebind(self: Self, signal: Signal) -> Self:
        """Return a copy of a bound cost for another signal."""
        return self.bind(signal, self.min_segment_length)

    def with_fixed(self: Self, fixed: Array | None) -> Self:
        """Return a copy of a bound cost whose signal must change at some rows."""
        twin = copy.copy(self)
        twin.signal = replace(self.signal, fixed=fixed)
        return twin

    def prepare(self) -> None:
        """Derive what depends on ``self.signal``."""
        self.signal: Signal

    @property
    def searched(self) -> Signal:
        """The signal, with gaps in the rows that this cost cannot use."""
        return self.signal

    def capacity(self) -> int:
        """Return the most segments that the signal can hold."""
        return self.searched.capacity(self.min_segment_length)

    def fit(self: Self, X: Any, **inputs: Any) -> Self:
        """Prepare to evaluate segments of ``X``.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_features)
            Rows in order, one column per series.
        **inputs : dict
            ``positions``, ``sample_weight`` and ``covariates``, as in a segmenter.

        Returns
        -------
        self
            The fitted cost.
        """
        check_parameters(self)
        self.__dict__ = self.with_choice(None).bind(read_signal(X, **inputs)).__dict__
        return self

    def evaluate(self, starts: Array, stops: Array) -> Array:
        """Return the cost of several segments.

        Parameters
        ----------
        starts, stops : array-like of int
            Segment i is ``X[starts[i]:stops[i]]``.

        Returns
        -------
        ndarray of float
            One cost per segment; infinity where it has too few observed rows.
        """
        ends = np.array(np.broadcast_arrays(starts, stops), dtype=np.intp, ndmin=2)
        if ends.min(initial=0) < 0 or ends.max(initial=0) > self.signal.n_rows:
            raise ValueError(
                f"Segments must lie within the {self.signal.n_rows} rows of X."
            )
        if (rows := self.searched.observed_rows) is not None:
            ends = rows.searchsorted(ends)
        costs = np.full(ends.shape[1:], np.inf)
        allowed = ends[1] - ends[0] >= self.min_segment_length
        costs[allowed] = self.observed_costs(*ends[:, allowed])
        return costs

    def observed_costs(self, starts: Array, stops: Array) -> Array:
        """Return the costs of segments that count only the observed rows."""
        return evaluate(self.literal_search.cost, starts, stops)

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k != "literal_search"}

    def search(
        self, scale: Array | None = None, penalty: float | None = None
    ) -> Search:
        """Return the search on the signal, divided by ``scale`` if there is one.

        ``penalty`` says how fine a difference in cost must be resolved.
        """
        raise NotImplementedError

    @cached_property
    def literal_search(self) -> Search:
        """A search whose kernel gives the cost itself, constants included."""
        return self.search()

    def describe(self, changepoints: Array) -> Segmentation:
        """Fit each segment and recompute the cost, in two passes."""
        raise NotImplementedError

    def path(self, changepoints: list[Array], params: dict[str, Any]) -> FullPath:
        """Describe the best segmentation of each size from 1."""
        costs = self.path_costs(changepoints)
        sizes = np.arange(len(changepoints)) + 1
        return (
            SegmentationPath(
                sizes, changepoints, costs, self.log_likelihoods(costs), params
            ),
            lambda i: self.describe(changepoints[i]),
        )

    def path_costs(self, path: Sequence[Array]) -> Array:
        """Return the cost of each of several segmentations."""
        return np.array([self.describe(changepoints).cost for changepoints in path])

    def log_likelihoods(self, costs: Array) -> Array:
        """Convert costs, adding all constants."""
        return -costs / 2

    def errors(self, X: Array, estimates: Mapping[str, Array]) -> Array:
        """Return each cell's error, on the scale of a result's ``residual_scale``."""
        return X - estimates["mean"]

    def scale_for(self, deviation: Array) -> tuple[Array, float]:
        """Return the scale of X and the penalty's unit, for noise of this size."""
        if self.scale_power:
            return deviation ** (2 / self.scale_power), 1.0
        return np.ones(len(deviation)), float(deviation @ deviation / len(deviation))

    def unit_of(self, scale: Array) -> float:
        """Return about how many times the cost of X is that of ``X / scale``."""
        with np.errstate(over="ignore"):
            return float((scale**self.scale_power).sum() / len(scale))

    def jumps(self, before: Mapping[str, Array], after: Mapping[str, Array]) -> Array:
        """Return how far the signal moves from some estimates to others."""
        return after["mean"] - before["mean"]

    def without_prior(self) -> "Cost":
        """Return the cost by which to learn the noise."""
        return self

    def _stabilise(self, values: Array) -> Array:
        """Transform cells so that their noise does not depend on their level."""
        return values

    @classmethod
    def noise(cls, blocks: Sequence[Any]) -> Array:
        """Return each column's noise standard deviation, estimated from nearby rows."""
        raise NotImplementedError

    @classmethod
    def spectrum(cls, blocks: Sequence[Any]) -> Spectrum:
        """Return how the columns' gains from a change add up in noise."""
        return spectrum([block.signal for block in blocks])

    @classmethod
    def bic(cls, blocks: Sequence[Any]) -> float:
        """Return the penalty per change for unit noise."""
        n_parameters = max(block.n_parameters for block in blocks)
        return bic_penalty([block.signal for block in blocks], n_parameters)

    @classmethod
    def complexity(cls, blocks: Sequence[Any]) -> Complexity:
        """Describe the model to a selection rule."""
        size = max(block.n_parameters for block in blocks) * blocks[0].signal.n_columns
        # A cost that no scale of X changes has its units in its noise.
        unit = 1.0 if cls.scale_power else positive(cls.noise(blocks))[0] ** 2
        return Complexity(size, 0, cls.bic(blocks), dispersion=float(unit))
