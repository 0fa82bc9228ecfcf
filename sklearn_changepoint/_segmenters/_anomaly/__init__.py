"""Stretches and single rows that leave a baseline (Fisch et al. 2022)."""

# Stored fits name the estimator by this path.
from ._estimator import AnomalySegmenter

__all__ = ["AnomalySegmenter"]
