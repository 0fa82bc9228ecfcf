"""Hold a selection rule to what the segmenter's automatic calibration has found.

The published rules take the noise as independent and Gaussian, with one variance, and
without outliers or seasons. Where the calibration contradicts that, or where a rule
would drop changes that are plain, the segmenter's own choice stands.
"""

from typing import Any, NamedTuple

import numpy as np

from .._calibration.noise_model import NoiseModel
from .._search.segmentation import Segmentation
from .._utils.typing import Array
from ..metrics import hausdorff_distance

FAR_SHORT = 0.75  # of the segmenter's own number of changes
UNEQUAL = 3.0  # the ratio of two columns' noise at which one drowns the other
MARGIN = 2  # rows, within which two changes are the same


def all_rows(changepoints: Any) -> Array:
    """Return the change points; those of any series, if each has its own."""
    if isinstance(changepoints, list):
        return np.unique(np.concatenate(changepoints))
    return changepoints


class NullCheck(NamedTuple):
    """The segmenter's own choice, and the noise that it found."""

    segmentation: Segmentation
    noise: NoiseModel
    scale: Array | None  # what it divides each column by, which a path does not

    @property
    def is_rescaled(self) -> bool:
        """Whether it weighs the columns that vary otherwise than a path does."""
        varies = self.segmentation.residual_scale > 0
        if self.scale is None or len(self.scale) != len(varies) or not varies.any():
            return False
        return bool(self.scale[varies].max() > UNEQUAL * self.scale[varies].min())

    @property
    def differs_in_model(self) -> bool:
        """Whether the own fit has anything that a fit with a given K would lack."""
        own = self.segmentation
        return bool(len(own.unsearched) or own.seasons)

    def overrules(self, changepoints: Any, n_segments: int, fewest: int) -> bool:
        """Tell whether a rule's choice, on a path from ``fewest`` segments, must go."""
        own, noise = self.segmentation, self.noise
        chosen, wanted = all_rows(changepoints), all_rows(own.changepoints)
        if (
            n_segments == own.n_segments
            and hausdorff_distance(chosen, wanted) <= MARGIN
        ):
            return self.differs_in_model
        ends = chosen.searchsorted([own.fixed - MARGIN, own.fixed + MARGIN + 1])
        loses_certain = bool(np.any(ends[0] == ends[1]))
        # How many changes correlated series share is a matter of taste, so there a rule
        # may choose fewer.
        if len(noise.scale) > 1 and np.any(noise.memory != "independent"):
            return n_segments > own.n_segments or bool(own.seasons)
        if self.differs_in_model or self.is_rescaled or not noise.is_plain():
            return True
        n_chosen, n_own = n_segments - fewest, own.n_segments - fewest
        is_far_short = n_chosen < FAR_SHORT * n_own and n_own - n_chosen > 1
        return loses_certain or is_far_short or (own.lines is not None and not n_own)
