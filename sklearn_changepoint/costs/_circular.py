"""Changes in a direction."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._data.scales import (
    Spectrum,
    moments_of,
    noise_scale,
    positive,
    spectrum,
    spread_rows,
)
from .._data.signal import Signal, bounds_of
from .._data.units import typical_weight
from .._search.search import Search
from .._search.segmentation import Segmentation
from .._utils.parameters import POSITIVE
from .._utils.typing import Array
from ._bound import BoundCost, Response, response_noise
from ._cost import Cost
from ._mean import Mean
from ._tags import CostTags


def _wrapped(angles: Array, period: Any) -> Array:
    """Return the same angles between minus and plus half a period."""
    return (angles + period / 2) % period - period / 2


class BoundCircular(BoundCost):
    """The squares about the mean of each angle's cosine and sine."""

    tags = CostTags(
        "circular",
        scale_power=0,
        changes_at_jumps=False,  # since an angle jumps by a turn without changing
    )
    n_parameters = 2  # where the angles are spread widely; else they gain as one does

    @cached_property
    def angles(self) -> Array:
        period = self.settings["period"]
        return self.signal.values % period * (2 * np.pi / period)

    @cached_property
    def plane(self) -> BoundCost:
        """The mean cost of all cosines, and then all sines."""
        values = np.hstack([np.cos(self.angles), np.sin(self.angles)])
        signal = replace(
            self.signal, values=values, names=np.tile(self.signal.names, 2)
        )
        return Mean()._bind(signal, self.min_segment_length)

    def response(self) -> Response:
        return Response(self.plane.signal, noise=response_noise)

    def search(
        self, scale: Array | None = None, penalty: float | None = None
    ) -> Search:
        return self.plane.search(np.ones(2 * self.signal.n_columns), penalty)

    def observed_costs(self, starts: Array, stops: Array) -> Array:
        return self.plane.observed_costs(starts, stops)

    def _directions(self, bounds: Array) -> tuple[Array, Array, Array, Array]:
        """Return the counts, weights, mean directions and costs: (segment, column)."""
        p, signal = self.signal.n_columns, self.plane.signal
        counts, weights, means, rss = moments_of(signal, bounds, np.ones(2 * p))
        directions = np.arctan2(means[:, p:], means[:, :p])
        return counts[:, :p], weights[:, :p], directions, rss[:, :p] + rss[:, p:]

    def describe(self, changepoints: Array) -> Segmentation:
        bounds = bounds_of(changepoints, self.signal.n_rows)
        period = self.settings["period"]
        counts, _, directions, rss = self._directions(bounds)
        lowest, unit = self.settings["lowest"], period / (2 * np.pi)
        # The margin keeps an angle that rounds to just below 0 from a whole turn.
        means = (directions * unit - lowest + 1e-13 * period) % period
        segmentation = Segmentation.shared(
            self.signal,
            bounds,
            rss.sum(),
            np.sqrt(rss.sum(axis=0) / positive(counts.sum(axis=0))) * unit,
            self.tags.name,
            n_observed=counts,
            mean=np.maximum(means - 1e-13 * period, 0) + lowest,
        )
        return replace(segmentation, for_scoring={"turn": np.full(counts.size, period)})

    def stabilise(self, values: Array) -> Array:
        period = self.settings["period"]
        return (values - self.settings["cut"]) % period * (2 * np.pi / period)

    @classmethod
    def noise(cls, blocks: Sequence[Any]) -> Array:
        # No sine varies more than that of a uniform angle.
        noise = noise_scale([block.plane.signal for block in blocks]).reshape(2, -1)
        stabilised = [
            b.signal.with_values(b.stabilise(b.signal.values)) for b in blocks
        ]
        weight = typical_weight([block.signal for block in blocks])
        chords = np.maximum(
            np.hypot(*noise), np.minimum(noise_scale(stabilised), 2 * np.hypot(*noise))
        )
        return np.minimum(chords, np.sqrt(weight / 2))

    @classmethod
    def spectrum(cls, blocks: Sequence[Any]) -> Spectrum:
        return spectrum(
            [b.signal.with_values(b.stabilise(b.signal.values)) for b in blocks]
        )


class Circular(Cost):
    """Changes in a direction or a phase: ``"circular"``.

    The cost is that of ``"mean"`` on each angle's cosine and sine, so 359 degrees lie
    beside 1. ``segment_means_`` holds angles: from 0, or about 0 if ``X`` has negative
    ones.

    Parameters
    ----------
    period : float, optional
        A full turn, such as 24 for hours. By default 2 pi if no value is beyond that,
        and else 360.

    Examples
    --------
    >>> from sklearn_changepoint import DPSegmenter
    >>> from sklearn_changepoint.costs import Circular
    >>> bearings = [355, 15, 355, 15, 80, 100]
    >>> DPSegmenter(2, cost=Circular()).fit(bearings).segment_means_.round().ravel()
    array([ 5., 90.])
    """

    _on_data = BoundCircular
    _score_kind = "angular error"
    _parameter_constraints: ClassVar[dict[str, Any]] = {"period": [POSITIVE, None]}

    def __init__(self, period: float | None = None) -> None:
        self.period = period

    def _check(self, signal: Signal) -> None:
        if self.period is None and (wrong := np.abs(signal.values) > 360).any():
            raise ValueError(
                f"X holds {signal.locate_cell(wrong)}, which is beyond a turn in "
                "degrees. Mark it as missing with NaN, or give Circular(period=...)."
            )

    def _choose(self, blocks: Sequence[Signal]) -> dict[str, Any]:
        values = np.concatenate([block.values for block in blocks])
        # Rounding may take a full turn in radians to 6.3.
        period = self.period or (360.0 if np.any(np.abs(values) > 6.3) else 2 * np.pi)
        # Where the circle is emptiest, it can be cut open to look for outliers.
        sectors = values[spread_rows(len(values), 10_000)] / period % 1 * 24
        counts = np.array([np.histogram(y[y >= 0], 24, (0, 24))[0] for y in sectors.T])
        crowds = sum(np.roll(counts, k, axis=1) * 0.3 ** abs(k) for k in range(-12, 12))
        return {
            "period": float(period),
            "lowest": -period / 2 * np.any(values < 0, axis=0),
            "cut": (np.argmin(crowds, axis=1) + 0.5) * period / 24,
        }

    def _errors(self, X: Array, estimates: Mapping[str, Array]) -> Array:
        return _wrapped(X - estimates["mean"], estimates["turn"])

    def _jumps(self, before: Mapping[str, Array], after: Mapping[str, Array]) -> Array:
        return self._errors(after["mean"], before)

    def log_density(self, X: Array, estimates: Mapping[str, Array]) -> Array:
        return -np.abs(self._errors(X, estimates))
