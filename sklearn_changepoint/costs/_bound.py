"""A cost on one signal: what the calibration and the solvers work with."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from .._data.scales import Spectrum, neighbour_noise, positive, spectrum
from .._data.signal import Signal
from .._kernels.search.driver import evaluate
from .._search.path import FullPath, SegmentationPath
from .._search.search import Search
from .._search.segmentation import Segmentation
from .._utils.typing import Array
from ._penalties import Complexity, bic_penalty
from ._tags import CostTags

Self = TypeVar("Self", bound="BoundCost")
# What a cost estimated from the data, such as a threshold, as numbers and arrays.
Settings = dict[str, Any]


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
    return neighbour_noise([block.response().signal for block in blocks])


class BoundCost:
    """The costs of the segments of one signal.

    A subclass sets ``tags``, and defines ``search``, ``describe`` and ``noise``. The
    class methods take one bound cost for each of the blocks that share a calibration.
    """

    tags: ClassVar[CostTags]
    n_parameters = 1  # that a segment fits to each column
    min_segment_length = 1

    def __init__(
        self, cost: Any, signal: Signal, min_length: int | None, settings: Settings
    ) -> None:
        self.cost, self.signal, self.settings = cost, signal, settings
        self.prepare()
        self.min_segment_length = min_length or self.min_segment_length

    def prepare(self) -> None:
        """Derive what depends on the signal, such as the number of parameters."""

    def rebind(self: Self, signal: Signal, min_length: int | None = None) -> Self:
        """Return the same cost on another signal, such as a part of this one."""
        min_length = min_length or self.min_segment_length
        return type(self)(self.cost, signal, min_length, self.settings)

    def with_fixed(self: Self, fixed: Array | None) -> Self:
        """Return it on the same values, which must change where ``fixed`` holds."""
        twin = copy.copy(self)
        twin.signal = replace(self.signal, fixed=fixed)
        return twin

    @property
    def searched(self) -> Signal:
        """The signal, with gaps in the rows that this cost cannot use."""
        return self.signal

    def capacity(self) -> int:
        """Return the most segments that the signal can hold."""
        return self.searched.capacity(self.min_segment_length)

    # The searches.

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

    def evaluate(self, starts: Array, stops: Array) -> Array:
        """Return the costs of segments; infinity where they have too few rows."""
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

    # The results.

    def describe(self, changepoints: Array) -> Segmentation:
        """Fit each segment and recompute the cost, in two passes."""
        raise NotImplementedError

    def linearised(self, changepoints: Array) -> Array:
        """Return values whose least-squares fit varies as this cost's own fit does."""
        return self.signal.values

    def path(self, changepoints: list[Array]) -> FullPath:
        """Describe the best segmentation of each size from 1."""
        costs = self.path_costs(changepoints)
        sizes = np.arange(len(changepoints)) + 1
        return (
            SegmentationPath(sizes, changepoints, costs, self.log_likelihoods(costs)),
            lambda i: self.describe(changepoints[i]),
        )

    def path_costs(self, path: Sequence[Array]) -> Array:
        """Return the cost of each of several segmentations."""
        return np.array([self.describe(changepoints).cost for changepoints in path])

    def log_likelihoods(self, costs: Array) -> Array:
        """Convert costs, adding all constants."""
        return -costs / 2

    # What the automatic calibration asks.

    def response(self) -> Response:
        """Return the data, on a scale where the noise is alike at every level."""
        return Response(self.signal)

    def stabilise(self, values: Array) -> Array:
        """Transform cells so that their noise does not depend on their level."""
        return values

    def surrogate(self) -> "BoundCost":
        """Return a cost whose penalty path is quick, and stands for this one's."""
        return self

    def surrogate_unit(self) -> float:
        """Return what a penalty of 1 for that cost amounts to for this one."""
        return 1.0

    def automatic_length(self) -> int | None:
        """Return an automatic fit's least segment length, if it is not the default."""
        return None

    def settings_for(self, autocorrelation: float) -> Settings:
        """Return the settings of a fit whose residuals have this autocorrelation."""
        return self.settings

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
        unit = 1.0 if cls.tags.scale_power else positive(cls.noise(blocks))[0] ** 2
        return Complexity(size, 0, cls.bic(blocks), dispersion=float(unit))
