"""The fitted function: a line in each segment of one feature, plus linear effects."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.pickles import stored
from .._utils.typing import Array

# A parameter's term, segment and estimate, and the fitted values' derivative by it.
Parameter = tuple[Any, int | None, float, Array]


@stored
@dataclass(frozen=True)
class Curve:
    """Its methods take the feature ``x``, and the ``others`` as a table."""

    knots: Array
    # Each line passes through a point within its data, so that it loses no digits
    # where the feature is far from 0, as a timestamp is.
    anchors: Array
    levels: Array
    slopes: Array
    has_slope: Array  # whether a segment's slope was estimated, and is not simply 0
    is_continuous: bool
    coef: Array
    has_coef: Array  # the same; a feature that those before it explain has none

    @property
    def intercepts(self) -> Array:
        return self.levels - self.slopes * self.anchors

    def labels(self, x: Array) -> Array:
        """Return the segment of each value. A knot belongs to the one before it."""
        return self.knots.searchsorted(x)

    def evaluate(self, x: Array, others: Array) -> Array:
        """Return the function's values."""
        k = self.labels(x)
        lines = self.levels[k] + self.slopes[k] * (x - self.anchors[k])
        return lines + others @ self.coef

    def parameters(
        self, x: Array, others: Array, names: Sequence[Any]
    ) -> Iterator[Parameter]:
        """Yield all that was estimated. ``names`` are those of the other features."""
        yield from self._of_broken_line(x) if self.is_continuous else self._of_lines(x)
        for j in np.flatnonzero(self.has_coef).tolist():
            yield names[j], None, self.coef[j], others[:, j]

    def _of_lines(self, x: Array) -> Iterator[Parameter]:
        labels = self.labels(x)
        for k, intercept in enumerate(self.intercepts):
            is_inside = (labels == k) * 1.0
            yield "intercept" if self.has_slope[k] else "mean", k, intercept, is_inside
            if self.has_slope[k]:
                yield "slope", k, self.slopes[k], is_inside * x

    def _of_broken_line(self, x: Array) -> Iterator[Parameter]:
        """Yield the first intercept, and each segment's first knot and its slope.

        Moving a knot shifts all the line after it, by the change in slope there
        (Muggeo 2003).
        """
        yield "intercept", 0, self.intercepts[0], np.ones(len(x))
        ends = np.r_[-np.inf, self.knots, np.inf]
        for k, slope in enumerate(self.slopes):
            if k:
                yield "knot", k, ends[k], (self.slopes[k - 1] - slope) * (x > ends[k])
            if self.has_slope[k]:
                covered = x.clip(ends[k], ends[k + 1]) - (ends[k] if k else 0.0)
                yield "slope", k, slope, covered
