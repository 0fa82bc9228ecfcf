"""Exact, fast offline change-point detection for scikit-learn."""

from ._segmentation import SegmentationPath
from ._segmenters._dp import DPSegmenter, cost_matrix

__version__ = "0.1.0"

__all__ = ["DPSegmenter", "SegmentationPath", "cost_matrix"]
