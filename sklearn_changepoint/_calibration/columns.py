"""The columns of a view in units of their noise, and the residuals left in them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._data.scales import Spectrum, centres, neighbour_noise
from .._data.signal import Signal
from .._kernels.moments.compiled import describe_candidates
from .._search.blocks import BlockSearch, Candidates
from .._utils.typing import Array
from ..costs._bound import BoundCost, Response
from .local_noise import local_noise
from .views import View

SAMPLE_ROWS, SAMPLE_CELLS = 8192, 2**15  # whose residuals are described


def block_search(costs: Sequence[BoundCost], noise_std: Array) -> BlockSearch:
    """Return the search in which noise of these standard deviations gains about 1."""
    scale, unit = costs[0].tags.scale_for(noise_std)
    signals = [cost.searched for cost in costs]
    searches = [
        cost.search(scale, unit).keeping(cost.signal.fixed_rows)
        if rows.n_observed >= cost.min_segment_length
        else None
        for cost, rows in zip(costs, signals, strict=True)
    ]
    return BlockSearch(signals, searches, unit)


def _widened(response: Response, width: int) -> Response:
    """Add columns of zeros, where a kernel has fewer features in some blocks."""
    signal = response.signal
    zeros = np.tile(0 * signal.values[:, :1], width - signal.n_columns)
    values = np.hstack([signal.values, zeros])
    wider = replace(signal, values=values, names=np.arange(width))
    return response._replace(signal=wider)


class Columns(NamedTuple):
    """The responses of a view's blocks, and how much each of their columns counts.

    ``of`` counts the columns alike. ``weighing.py`` does better if there are several.
    """

    costs: Sequence[BoundCost]  # whose searches give the candidates
    responses: Sequence[Response]
    # These have an entry for each column of the response.
    noise: Array  # the local standard deviation at weight 1
    floor: Array  # the least variance, in units of that noise
    importance: Array  # what its noise adds to the gain of a change
    # These have one for each column of X.
    noise_std: Array  # what the cost takes for its noise
    search_scale: Array  # the same, but huge if it is not used
    used: Array  # the columns that are neither constant nor pure noise
    described: Array  # a sample of those
    n_represented: Array  # by each of the sample
    spectrum: Spectrum = Spectrum()  # of their noise
    discount: float = 1.0  # the most by which a drifting column is divided

    @classmethod
    def of(cls, view: View) -> "Columns":
        """Measure the noise of a view."""
        costs = [cost.surrogate() for cost in view.costs]
        responses = [cost.response() for cost in costs]
        width = max(each.signal.n_columns for each in responses)
        responses = [
            each if each.signal.n_columns == width else _widened(each, width)
            for each in responses
        ]
        kind, first = costs[0], responses[0]
        signals = [each.signal for each in responses]
        own = None if first.noise is None else first.noise(costs)
        if (
            not kind.tags.has_residuals
        ):  # then most rows may be gaps, which are slow to skip
            signals = [signal.compact() for signal in signals]
            own = neighbour_noise(signals)
        local = view.noise
        if local is None or len(local.std) != width:
            local = local_noise(signals)
        elif view.has_outliers:
            local = local_noise(signals).after(local)
        noise, floor = local.with_floor(own, first.least_noise)
        if not len(used := local.std.nonzero()[0]):
            used = np.zeros(1, np.intp)
        importance, noise_std = np.ones(width), noise
        if first.fits_variance:
            noise_std = kind.noise(costs)
        elif not kind.tags.scale_power:  # so no column can be rescaled alone
            common = np.mean(noise[used] ** 2)
            importance = noise**2 / common
            noise_std = np.full(kind.signal.n_columns, np.sqrt(common))
        return cls(
            costs,
            responses,
            noise,
            floor,
            importance,
            noise_std,
            search_scale=noise_std,
            used=used,
            described=used,
            n_represented=np.ones(len(used)),
        )

    def _joined(self, arrays: Sequence[Any], columns: Array) -> Array:
        """Return the observed rows of all blocks, with the columns first."""
        whole = 1, len(columns)  # the widths that leave nothing to choose
        parts = [
            cost.searched.observed(
                array if array.shape[1] in whole else array[:, columns]
            )
            for array, cost in zip(arrays, self.costs, strict=True)
        ]
        joined = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return joined.swapaxes(0, 1)

    def describe(
        self, search: BlockSearch, path: Candidates, columns: Array
    ) -> tuple[Array, Array, Array]:
        """Describe the residuals by candidate and column, and also the changes."""
        signals: list[Signal] = [each.signal for each in self.responses]
        designs: list[Any] = [each.design for each in self.responses]
        values = self._joined([signal.values for signal in signals], columns)
        factor = 1 / self.noise[columns, None]
        weights = None
        if signals[0].weights is not None:
            weights = self._joined([signal.weights for signal in signals], columns)
            factor = factor * np.sqrt(weights.mean())
            weights = weights / weights.mean()
        values = np.subtract(values, centres(values.T)[:, None], order="C")
        values *= factor
        if any(s.has_gaps for s in signals) and (gaps := np.isnan(values)).any():
            values[gaps] = 0
            weights = ~gaps * (1.0 if weights is None else weights)
        design = None
        if designs[0] is not None and len({np.shape(d)[1:] for d in designs}) == 1:
            design = np.ascontiguousarray(self._joined(designs, columns))
        residuals, changes, n_described = describe_candidates(
            values,
            None if weights is None else np.ascontiguousarray(weights),
            design,
            self.responses[0].fits_variance,
            self.floor[columns],
            self.importance[columns],
            search.piece_bounds[None].astype(np.intp),
            np.array([[0, len(path.costs)]] * len(columns), np.intp),
            path.rows,
            path.starts,
            search.solver.gains(path.rows, path.starts),
            min(max(SAMPLE_CELLS // len(columns), 1024), SAMPLE_ROWS),
        )
        by_column = residuals.reshape(len(columns), len(path.costs), -1)
        return by_column.swapaxes(0, 1), changes, n_described
