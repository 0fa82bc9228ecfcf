"""Pictures of a segmentation, a selection and a cohort. They need matplotlib."""

from ._cohort import CohortDisplay
from ._segmentation import SegmentationDisplay
from ._selection import SelectionDisplay

__all__ = ["CohortDisplay", "SegmentationDisplay", "SelectionDisplay"]
