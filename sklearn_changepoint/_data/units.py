"""The units of a fit's input, in which later input must be read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._utils.messages import warn
from .._utils.pickles import stored
from .positions import Axis
from .signal import Signal


@stored
@dataclass(frozen=True)
class Units:
    """What a calibration assumes of the keywords that come with ``X``."""

    n_covariates: int = 0
    weight: float = 1.0  # of a row of average noise
    weights_vary: bool = False
    named_columns: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, signal: Signal) -> "Units":
        units = cls(signal.n_covariates, named_columns=dict(signal.named_columns))
        if signal.weights is None or not signal.n_observed:
            return units
        weights = signal.observed(signal.weights)
        # Variances average, so weights take the harmonic mean.
        typical = float(weights.max() / np.mean(weights.max() / weights))
        return replace(units, weight=typical, weights_vary=bool(np.ptp(weights)))

    def weigh(self, signal: Signal) -> Signal:
        """Give rows that come without weights the weight of an average training row."""
        if signal.weights is not None:
            return signal
        if self.weights_vary:
            warn(
                "The fit had unequal weights, and these rows have none, so each gets "
                "the average. Pass sample_weight= as in fit.",
            )
        if self.weight == 1:
            return signal
        return replace(signal, weights=np.full((signal.n_rows, 1), self.weight))


NO_UNITS = Units()  # of input that came without keywords


def typical_weight(blocks: Sequence[Signal]) -> float:
    """Return the weight of a row of average noise, in the median block."""
    return float(np.median([Units.of(block).weight for block in blocks]))


def require_order(signal: Signal, training: Axis) -> None:
    """Refuse rows that cannot be sorted, after a fit that had to sort its own."""
    if (
        training.was_sorted
        and signal.axis.positions is None
        and signal.axis.labels is None
    ):
        raise ValueError(
            "The rows of the fit were sorted by their positions, and X has none. Give "
            "it an index or positions= as in fit, even if its rows are in order."
        )


def place(signal: Signal, training: Axis) -> Signal:
    """Give rows that come without positions those that the fit implies."""
    if signal.axis.positions is not None or training.positions is None:
        return signal
    if signal.n_rows == training.n_rows:
        return replace(signal, axis=training)
    steps = np.diff(training.elapsed())
    if not len(steps) or not np.ptp(steps) < 0.15 * abs(steps.mean()):  # as months do
        raise ValueError(
            "The model depends on the positions, which were uneven in the fit, "
            "and X has none. Pass positions= as in fit."
        )
    first = training.positions[0] if training.positions.dtype.kind in "if" else 0
    positions = first + steps.mean() * np.arange(signal.n_rows)
    return replace(signal, axis=Axis(signal.n_rows, positions))
