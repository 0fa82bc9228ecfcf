"""A segmentation's signal and effects, at its own cells or at others."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._utils.typing import Array
from .cells import Cells


class FittedValues(Cells, Mapping[str, Array]):
    """The segments' estimates at some cells, by name; "mean" includes the effects.

    This is what a cost's ``log_density`` gets as its ``estimates``.
    """

    def __iter__(self) -> Iterator[str]:
        return iter(self.segmentation.table)

    def __len__(self) -> int:
        return len(self.segmentation.table)

    def __getitem__(self, name: str) -> Array:
        if name == "mean":
            return self.signal() + self.effects()
        columns = self.segmentation.table | self.segmentation.for_scoring
        return self.spread(self.filled(columns[name]))

    def signal(self) -> Array:
        """Return the piecewise signal."""
        segmentation = self.segmentation
        if segmentation.lines:
            return segmentation.lines.evaluate(self)
        if segmentation.regressions and self.covariates is not None:
            return segmentation.regressions.evaluate(self)
        return self.spread(self.filled(segmentation.table["mean"]))

    def effects(self) -> Any:
        """Return what covariates, offsets and seasons add to it; 0 if nothing does."""
        segmentation = self.segmentation
        effects = segmentation.effects.evaluate(self) if segmentation.effects else 0.0
        seasons = [each.evaluate(self) for each in segmentation.seasons]
        if not seasons or not segmentation.seasons[0].is_relative.any():
            return sum(seasons, effects)
        shares = np.prod(1 + np.array(seasons), axis=0) - 1
        is_relative = self.spread(segmentation.seasons[0].is_relative)
        return effects + np.where(is_relative, shares * self.signal(), sum(seasons))
