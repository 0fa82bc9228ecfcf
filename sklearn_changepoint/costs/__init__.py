"""Segment costs, for ``DPSegmenter(cost=...)``. Each file holds all there is of one."""

from ._base import BaseCost
from ._mean import Mean
from ._mean_variance import MeanVariance
from ._poisson import Poisson
from ._regression import Regression
from ._trend import Trend

__all__ = ["BaseCost", "Mean", "MeanVariance", "Poisson", "Regression", "Trend"]
