"""Exact, fast offline change-point detection for scikit-learn."""

from ._calibration.noise_model import NoiseModel
from ._partition import optimal_partition
from ._regressor import SegmentedRegressor
from ._search import path as _path
from ._search.path import SegmentationPath
from ._search.penalties import PenaltyPath
from ._segmenters._anomaly import AnomalySegmenter
from ._segmenters._dp import DPSegmenter
from ._segmenters._fused._functions import group_fused_lasso, group_fused_lasso_path
from ._segmenters._fused._lars import GroupFusedLARS
from ._segmenters._fused._lasso import GroupFusedLasso
from ._segmenters._marginal import MarginalLikelihoodSegmenter
from ._segmenters._mixed._estimator import MixedModelJointSegmenter
from ._utils.pickles import keep_importable
from .costs import _priors
from .costs._matrix import cost_matrix
from .costs._priors import GammaPrior, NormalPrior

__version__ = "0.4.0"

keep_importable(__name__, {"_priors": _priors, "_segmentation": _path})

__all__ = [
    "AnomalySegmenter",
    "DPSegmenter",
    "GammaPrior",
    "GroupFusedLARS",
    "GroupFusedLasso",
    "MarginalLikelihoodSegmenter",
    "MixedModelJointSegmenter",
    "NoiseModel",
    "NormalPrior",
    "PenaltyPath",
    "SegmentationPath",
    "SegmentedRegressor",
    "cost_matrix",
    "group_fused_lasso",
    "group_fused_lasso_path",
    "optimal_partition",
]
