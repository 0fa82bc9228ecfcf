"""Estimators built around a segmenter."""

from ._agglomeration import SegmentAgglomeration
from ._blockwise import BlockwiseSegmenter

__all__ = ["BlockwiseSegmenter", "SegmentAgglomeration"]
