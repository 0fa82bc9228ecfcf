"""The small network that judges a single jump by its surroundings.

``python -m benchmarks.train`` fits it to the jumps proposed in simulated series.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from .._kernels.moments.compiled import PROPOSAL_STATISTICS
from .._utils.typing import Array
from .weights import read_weights


@dataclass(frozen=True)
class JumpClassifier:
    """Two hidden layers, on statistics that are bounded by their definitions."""

    names: Array  # of the statistics
    first: Array
    first_bias: Array
    second: Array
    second_bias: Array
    last: Array
    last_bias: Array

    def log_odds(self, statistics: Array) -> Array:
        """Return for each proposal the log odds of a true change at its very row."""
        first = np.maximum(statistics @ self.first + self.first_bias, 0)
        second = np.maximum(first @ self.second + self.second_bias, 0)
        return second @ self.last + self.last_bias


@cache
def trained_classifier() -> JumpClassifier:
    """Return the classifier whose weights ship with the package."""
    return JumpClassifier(**read_weights("jump_weights.npz", PROPOSAL_STATISTICS))
