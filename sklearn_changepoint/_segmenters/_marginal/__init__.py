"""Segmentation by maximum marginal likelihood (Du, Kao and Kou 2016)."""

# Stored fits name the estimator by this path.
from ._estimator import MarginalLikelihoodSegmenter

__all__ = ["MarginalLikelihoodSegmenter"]
