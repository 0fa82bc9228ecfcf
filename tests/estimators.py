"""The estimators that the common tests run on."""

import numpy as np

from sklearn_changepoint import (
    DPSegmenter,
    GroupFusedLARS,
    GroupFusedLasso,
    MarginalLikelihoodSegmenter,
    MixedModelJointSegmenter,
)
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.model_selection import (
    CrossValidationSelector,
    KinkSelector,
    LavielleSelector,
    PenalizedLikelihoodSelector,
)

SEGMENTERS = [
    DPSegmenter,
    GroupFusedLARS,
    GroupFusedLasso,
    MarginalLikelihoodSegmenter,
    MixedModelJointSegmenter,
]
SELECTORS = [
    LavielleSelector,
    KinkSelector,
    PenalizedLikelihoodSelector,
    CrossValidationSelector,
]
ALL = [*SEGMENTERS, *SELECTORS, BlockwiseSegmenter]


def changes(model):
    """The change points of the first series."""
    found = model.changepoints_
    return np.asarray(found[0] if isinstance(found, list) else found).tolist()
