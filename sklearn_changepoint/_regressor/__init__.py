"""Regression on a function that is piecewise in one feature."""

from ._estimator import SegmentedRegressor

__all__ = ["SegmentedRegressor"]
