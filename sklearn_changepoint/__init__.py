"""Exact, fast offline change-point detection for scikit-learn."""

from ._priors import GammaPrior, NormalPrior
from ._segmentation import SegmentationPath
from ._segmenters._dp import DPSegmenter, cost_matrix
from ._segmenters._fused._functions import group_fused_lasso, group_fused_lasso_path
from ._segmenters._fused._lars import GroupFusedLARS
from ._segmenters._fused._lasso import GroupFusedLasso
from ._segmenters._marginal import MarginalLikelihoodSegmenter
from ._segmenters._mixed._estimator import MixedModelJointSegmenter

__version__ = "0.1.0"

__all__ = [
    "DPSegmenter",
    "GammaPrior",
    "GroupFusedLARS",
    "GroupFusedLasso",
    "MarginalLikelihoodSegmenter",
    "MixedModelJointSegmenter",
    "NormalPrior",
    "SegmentationPath",
    "cost_matrix",
    "group_fused_lasso",
    "group_fused_lasso_path",
]
