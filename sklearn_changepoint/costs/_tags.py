"""What is true of a cost whatever its parameters and its data.

The calibration and the solvers read these tags, and so never ask which cost they have.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._utils.typing import Array


@dataclass(frozen=True)
class CostTags:
    """The fixed facts about one kind of cost."""

    name: str | None = None  # by which ``cost=`` asks for it
    model_kind: str = "level"  # one of those that the criterion was trained on
    # The cost of X / s is that of X divided by s ** scale_power, up to a constant.
    scale_power: int = 2
    # A loss that is not a square has a degree of its own, and a change in Gaussian
    # noise gains so much under it, relative to what it gains under squares.
    degree: int | None = None
    gain: float = 1.0
    least_noise: float = 0.0  # of stabilised values, if the model itself sets one
    # Whether the coefficients of all the covariates change, or only those of some.
    covariate_role: Literal["constant", "changing", "partial"] | None = None
    takes_seasons: bool = False
    takes_weights: bool = True
    uses_positions: bool = False
    has_residuals: bool = True  # in the columns of X, which may then have outliers
    is_linear: bool = False  # whether it is the RSS of a regression on a fixed design
    refuses_negatives: bool = False
    has_level: bool = False  # whether a segment's mean is the parameter that changes
    is_exponential: bool = False  # whether it is an exponential family's deviance
    needs_complete_rows: bool = False  # whether it skips a row with any missing cell
    changes_at_jumps: bool = True  # whether a jump in the values changes its model
    is_continuous: bool = False  # whether its segments must meet
    is_slow: bool = False  # whether its search is too slow to try several penalties

    def scale_for(self, noise_std: Array) -> tuple[Array, float]:
        """Return the scale of X and the penalty's unit, for noise of this size."""
        if self.scale_power:
            return noise_std ** (2 / self.scale_power), self.gain
        return np.ones(len(noise_std)), float(noise_std @ noise_std / len(noise_std))

    def unit_of(self, scale: Array) -> float:
        """Return about how many times the cost of X is that of ``X / scale``."""
        with np.errstate(over="ignore"):
            return float(np.mean(scale ** (self.degree or self.scale_power)))
