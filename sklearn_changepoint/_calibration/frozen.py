"""What a fit learns once, and every later call obeys."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._search.segmentation import Segmentation
from .._utils.pickles import stored
from .outliers import OutlierRule
from .seasons import Season
from .suitability import LocalSpread


@stored
@dataclass(frozen=True)
class Calibration:
    """What a fit learnt, and how to segment other data as it segmented its own.

    Attributes
    ----------
    attributes : dict
        What the estimator shows as fitted attributes, such as ``penalty_``.
    settings : dict
        What one method alone needs later. Keep it to numbers and arrays.
    outlier_rule : object or None
        How to find the cells that ``segment`` then gets as gaps.
    seasons : tuple
        The seasons that are taken out of the signal before ``segment`` gets it.
    density : float or None
        The changes per row, if their number was chosen.
    penalty_scale : float or None
        If certain changes are fixed before the search, the factor on their penalty.
    spread : object or None
        The local noise of the data, if other noise calls for a new calibration.

    Examples
    --------
    >>> from sklearn_changepoint.base import Calibration
    >>> Calibration({"penalty_": 12.0}).penalty
    12.0
    """

    attributes: Mapping[str, Any] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    outlier_rule: OutlierRule | None = None
    seasons: tuple[Season, ...] = ()
    density: Any = None
    penalty_scale: float | None = None
    spread: LocalSpread | None = None

    @property
    def penalty(self) -> Any:
        """The penalty of a change, for the cost of ``X / scale``, or None."""
        return self.attributes.get("penalty_")

    @property
    def scale(self) -> Any:
        """What to divide each column by; None if the penalty is for X as given."""
        scale = self.attributes.get("scale_")
        return scale if scale is not None and np.count_nonzero(scale != 1) else None

    @property
    def noise(self) -> Any:
        """The NoiseModel of an automatic fit whose cost has residuals; else None."""
        return self.attributes.get("noise_model_")

    @property
    def _is_plain(self) -> bool:
        """Whether a signal is searched as it is given."""
        has_rule = self.outlier_rule is not None or self.penalty_scale is not None
        return not has_rule and not self.seasons

    def _showing(self, **attributes: Any) -> "Calibration":
        """Return it with further fitted attributes."""
        return replace(self, attributes={**self.attributes, **attributes})


class Calibrated(NamedTuple):
    """A calibration, with each block's segmentation if a trial fit already is that.

    Keeping the last trial saves a default fit about a quarter of its time.
    """

    calibration: Calibration
    segmentations: Sequence[Segmentation] | None = None
