"""What a fit learns once, and every later call obeys."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._data.units import NO_UNITS, Units
from .._search.segmentation import Segmentation
from .outliers import OutlierRule
from .seasons import Season
from .suitability import LocalSpread


@dataclass(frozen=True)
class Calibration:
    """How to segment any data as the fit segmented its own.

    ``attributes`` has what was learnt, under the names that the estimator shows, such
    as ``penalty_`` and ``scale_``. ``settings`` has what one method alone needs.
    ``found`` may hand back the segmentations that calibrating came by anyway. ``fit``
    drops those, and adds its parameters and units.
    """

    attributes: Mapping[str, Any] = field(default_factory=dict)
    found: Sequence[Segmentation] | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    params: Mapping[str, Any] = field(default_factory=dict)
    units: Units = NO_UNITS
    outlier_rule: OutlierRule | None = None
    seasons: tuple[Season, ...] = ()
    min_length: int | None = None  # of a segment, if the calibration chose that
    density: Any = None  # of changes per row, if their number was chosen
    warning: Any = None  # for ``fit`` to give
    # If it serves a batch, the density and the attributes have an entry per series.
    is_batch: bool = False
    # By label, those of the blocks whose noise is unlike the others'.
    of_blocks: Mapping[Any, "Calibration"] = field(default_factory=dict)
    without_selector: "Calibration | None" = None  # what the segmenter alone would do
    # If changes are found locally too, the factor that the user put on their penalty.
    penalty_scale: float | None = None
    spread: LocalSpread | None = None  # of its data, if other noise calls for a new one

    @property
    def penalty(self) -> Any:
        """The penalty of a change, for the cost of ``X / scale``, or None."""
        return self.attributes.get("penalty_")

    @property
    def is_plain(self) -> bool:
        """Whether a signal is searched as it is given."""
        has_rule = self.outlier_rule is not None or self.penalty_scale is not None
        return not has_rule and not self.seasons

    @property
    def noise(self) -> Any:
        """The NoiseModel of an automatic fit whose cost has residuals; else None."""
        return self.attributes.get("noise_model_")

    @property
    def scale(self) -> Any:
        """What to divide each column by; None if the penalty is for X as given."""
        scale = self.attributes.get("scale_")
        return scale if scale is not None and np.count_nonzero(scale != 1) else None
