"""The estimators that the common tests run on."""

import numpy as np

import sklearn_changepoint
from sklearn_changepoint import (
    DPSegmenter,
    MarginalLikelihoodSegmenter,
    MixedModelJointSegmenter,
    model_selection,
)
from sklearn_changepoint.base import BaseSegmenter, Calibration
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.costs._names import COSTS
from sklearn_changepoint.model_selection import (
    KinkSelector,
    PenalizedLikelihoodSelector,
)


def _exported(module, base):
    found = (getattr(module, name) for name in module.__all__)
    return [kind for kind in found if isinstance(kind, type) and issubclass(kind, base)]


# A new segmenter, selector or cost joins every common test by being exported.
EXPORTED = _exported(sklearn_changepoint, BaseSegmenter)
SEGMENTERS = [kind for kind in EXPORTED if hasattr(kind(), "n_segments")]
SELECTORS = _exported(model_selection, BaseSegmenter)
ALL = [*EXPORTED, *SELECTORS, BlockwiseSegmenter]
PARTS = [
    *(kind() for kind in SEGMENTERS if kind is not DPSegmenter),
    *(DPSegmenter(cost=name) for name in COSTS),
    MarginalLikelihoodSegmenter(prior="pois-p"),
    MixedModelJointSegmenter(noise="series"),
    MixedModelJointSegmenter(pooled=True),
    MixedModelJointSegmenter(pooled=True, random_effect="series", cost="trend"),
]
MODELS = [
    *PARTS,
    *(kind() for kind in EXPORTED if kind not in SEGMENTERS),
    *(selector() for selector in SELECTORS),
    *(PenalizedLikelihoodSelector(part) for part in PARTS),
    *(BlockwiseSegmenter(part) for part in PARTS),
    BlockwiseSegmenter(KinkSelector(), per_series=True),
]


def innermost(model):
    while getattr(model, "estimator", None) is not None:
        model = model.estimator
    return model


def cost_of(model):
    """The tags of the cost that describes a model's segments."""
    part = innermost(model)
    part = DPSegmenter() if hasattr(part, "estimator") else part
    return part._solver(Calibration()).cost._tags


def changes(model):
    """The change points of the first series."""
    found = model.changepoints_
    return np.asarray(found[0] if isinstance(found, list) else found).tolist()
