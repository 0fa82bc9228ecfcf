"""Transformers for pipelines: bins, features of the past, and clipped outliers."""

from ._binner import OptimalBinner
from ._clipper import OutlierClipper
from ._features import ChangeFeatures

__all__ = ["ChangeFeatures", "OptimalBinner", "OutlierClipper"]
