"""Segment costs, for ``DPSegmenter(cost=...)``. Each file holds all there is of one."""

from ._autoregressive import Autoregressive
from ._base import BaseCost
from ._binomial import Binomial
from ._broken_line import BrokenLine
from ._circular import Circular
from ._covariance import Covariance
from ._gamma import Gamma
from ._kernel import Kernel
from ._mean import Mean
from ._mean_variance import MeanVariance
from ._poisson import Poisson
from ._rank import Rank
from ._regression import Regression
from ._robust import L1, Biweight, Huber
from ._trend import Trend
from ._waveform import Waveform

__all__ = [
    "L1",
    "Autoregressive",
    "BaseCost",
    "Binomial",
    "Biweight",
    "BrokenLine",
    "Circular",
    "Covariance",
    "Gamma",
    "Huber",
    "Kernel",
    "Mean",
    "MeanVariance",
    "Poisson",
    "Rank",
    "Regression",
    "Trend",
    "Waveform",
]
