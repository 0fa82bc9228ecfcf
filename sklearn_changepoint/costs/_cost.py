"""The parameters of one of the library's costs.

A cost is three things. The public class holds its parameters, and scores held-out
cells. Its ``CostTags`` say what kind of cost it is. ``_bind`` gives the cost on one
signal, a ``BoundCost``, which is what the calibration and the solvers work with.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

from .._data.reading import read_signal
from .._data.signal import Signal
from .._utils.pickles import cost_state, stored_state
from .._utils.sklearn import check_parameters
from .._utils.typing import Array
from ._base import BaseCost
from ._bound import BoundCost, Settings
from ._tags import CostTags


class Cost(BaseCost):
    """A cost with a compiled search."""

    prunable = True
    _on_data: ClassVar[type[BoundCost]]
    _score_kind = "absolute error"  # scores of one kind can be compared

    @property
    def _tags(self) -> CostTags:
        return self._on_data.tags

    def _check(self, signal: Signal) -> None:
        """Refuse a signal with values outside the cost's domain."""

    def _choose(self, blocks: Sequence[Signal]) -> Settings:
        """Estimate, from blocks that passed the check, what the parameters omit."""
        return {}

    def _settings(self, blocks: Sequence[Signal]) -> Settings:
        """Check some blocks, and return the settings that they will all share."""
        for block in blocks:
            self._check(block)
        return self._choose(blocks)

    def _bind(
        self,
        signal: Signal,
        min_length: int | None = None,
        settings: Settings | None = None,
    ) -> Any:
        """Return the cost on a signal, with segments of at least ``min_length`` rows.

        By default the ``settings`` are those that suit this signal.
        """
        self._check(signal)
        settings = self._choose([signal]) if settings is None else settings
        return self._on_data(self, signal, min_length, settings)

    def _bind_all(
        self, blocks: Sequence[Signal], min_length: int | None = None
    ) -> list[BoundCost]:
        """Return the cost on each of some blocks, with the settings that suit all."""
        settings = self._settings(blocks)
        return [self._on_data(self, block, min_length, settings) for block in blocks]

    def _errors(self, X: Array, estimates: Mapping[str, Array]) -> Array:
        """Return each cell's error, on the scale of a result's ``residual_scale``."""
        return X - estimates["mean"]

    def _jumps(self, before: Mapping[str, Array], after: Mapping[str, Array]) -> Array:
        """Return how far the signal moves from some estimates to others."""
        return after["mean"] - before["mean"]

    def fit(self, X: Any, **inputs: Any) -> Any:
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
        self._fitted = fitted = self._bind(read_signal(X, **inputs))
        self._fitted_to = fitted.signal, fitted.settings
        self.n_parameters = fitted.n_parameters
        self.min_segment_length = fitted.min_segment_length
        return self

    @cached_property
    def _fitted(self) -> BoundCost:
        """The cost on the data of ``fit``. A pickle keeps only those data."""
        signal, settings = self._fitted_to
        return self._bind(signal, settings=settings)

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
        return self._fitted.evaluate(starts, stops)

    def __getstate__(self) -> dict[str, Any]:
        return stored_state({k: v for k, v in vars(self).items() if k != "_fitted"})

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(cost_state(state, type(self)))
