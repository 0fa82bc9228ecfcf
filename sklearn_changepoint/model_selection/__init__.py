"""Choose the number of segments, or any other parameter."""

from ._cross_validation import CrossValidationSelector
from ._elbow import KinkSelector, LavielleSelector
from ._learner import PenaltyLearner
from ._penalized import PenalizedLikelihoodSelector
from ._split import InterleavedKFold

__all__ = [
    "CrossValidationSelector",
    "InterleavedKFold",
    "KinkSelector",
    "LavielleSelector",
    "PenalizedLikelihoodSelector",
    "PenaltyLearner",
]
