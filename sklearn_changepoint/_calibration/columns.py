"""The columns of a view in units of their noise, and how much each one counts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.blocks import bounds_of
from .._data.scales import centres, moments_of, neighbour_noise
from .._data.signal import Signal
from .._kernels.moments.compiled import describe_candidates
from .._search.blocks import BlockSearch, Candidates
from .._search.segmentation import NO_CHANGE
from .._utils.typing import Array
from ..costs._mean import Mean
from ..costs._penalties import Spectrum, spectrum
from ..costs._searchable import Cost, Response
from .local_noise import local_noise
from .views import View

MOST_DESCRIBED = 16  # columns; half are the most variable, and half stand for the rest
SAMPLE_ROWS, SAMPLE_CELLS = 8192, 2**15  # whose residuals are described
N_RUNS = 30  # whose means show the noise in the long run
IGNORED = 1e6  # multiplies an idle column's scale, so that the search ignores it


def block_search(costs: Sequence[Cost], noise_std: Array) -> BlockSearch:
    """Return the search in which noise of these standard deviations gains about 1."""
    scale, unit = costs[0].scale_for(noise_std)
    searches = [
        cost.search(scale, unit)
        if cost.searched.n_observed >= cost.min_segment_length
        else None
        for cost in costs
    ]
    return BlockSearch([cost.searched for cost in costs], searches, unit)


def _equally_wide(responses: list[Response]) -> list[Response]:
    """Add columns of zeros, where a kernel has fewer features in some blocks."""
    width = max(response.signal.n_columns for response in responses)
    for k, (signal, *_) in enumerate(responses):
        if signal.n_columns < width:
            zeros = np.tile(0 * signal.values[:, :1], width - signal.n_columns)
            values = np.hstack([signal.values, zeros])
            responses[k] = Response(
                replace(signal, values=values, names=np.arange(width))
            )
    return responses


@dataclass(frozen=True)
class Columns:
    """The responses of a view's blocks. Arrays have an entry for each column."""

    costs: Sequence[Cost]  # whose searches give the candidates
    responses: Sequence[Response]
    noise: Array  # the local standard deviation at weight 1
    floor: Array  # the least variance, in units of that noise
    used: Array  # the columns that are neither constant nor idle (plain noise)
    discount: Array  # by which the search divides a column, beyond its noise

    @classmethod
    def of(cls, view: View) -> "Columns":
        costs = [cost._surrogate() for cost in view.costs]
        responses = _equally_wide([cost._response() for cost in costs])
        kind = costs[0]
        signals = [response.signal for response in responses]
        if not kind.has_residuals:  # then most rows may be gaps, which are slow to skip
            signals = [signal.compact() for signal in signals]
        local = view.noise
        if local is None or len(local.usual) != responses[0].signal.n_columns:
            local = local_noise(signals)
        elif view.excluded:
            local = local_noise(signals).after(local)
        own = (
            kind._response_noise(costs)
            if kind.has_residuals
            else neighbour_noise(signals)
        )
        noise, floor = local.with_floor(own, responses[0].least_noise)
        used = np.flatnonzero(local.usual)
        used = used if len(used) else np.zeros(1, np.intp)
        return cls(costs, responses, noise, floor, used, np.ones(len(noise)))

    @property
    def signals(self) -> list[Signal]:
        return [response.signal for response in self.responses]

    @property
    def fits_variance(self) -> bool:
        return self.responses[0].fits_variance

    def noise_std(self, with_idle: bool = False) -> Array:
        """Return what the search takes for the noise of each column of ``X``."""
        kind = self.costs[0]
        if self.fits_variance:
            return kind.noise(self.costs)
        if not kind.scale_power:  # so no column can be rescaled alone
            common = np.sqrt(np.mean(self.noise[self.used] ** 2))
            return np.full(kind.signal.n_columns, common)
        noise_std = self.noise * self.discount
        if not with_idle and len(self.used) < len(noise_std):
            noise_std[np.setdiff1d(np.arange(len(noise_std)), self.used)] *= IGNORED
        return noise_std

    def importance(self) -> Array:
        """Return what each column's noise adds to the gain of a change."""
        if self.costs[0].scale_power or self.fits_variance:
            return self.discount**-2.0
        return self.noise**2 / np.mean(self.noise[self.used] ** 2)

    def spectrum(self) -> Spectrum:
        """Return the spectrum of the noise of the weighted columns."""
        importance = self.importance()[self.used]
        if len(importance) == 1:
            return Spectrum(importance[0], importance[0] ** 2, importance[0])
        if self.fits_variance:
            return self.costs[0].spectrum(self.costs)
        is_all = len(self.used) == len(self.noise)
        signals = [s if is_all else s.take(columns=self.used) for s in self.signals]
        return spectrum(signals, np.sqrt(importance))

    def without_idle(self) -> "Columns":
        """Leave out the columns that are plain noise, alone and together."""
        if not 1 < len(self.used) <= MOST_DESCRIBED or not self._are_levels():
            return self
        idle = np.array([j for j in self.used if self._is_noise(np.array([j]))])
        if not 0 < len(idle) < len(self.used):
            return self
        if len(idle) > 1 and not self._is_noise(idle):
            return self
        return replace(self, used=np.setdiff1d(self.used, idle))

    def _are_levels(self) -> bool:
        cost = self.costs[0]
        return bool(cost.scale_power) and cost.covariate_role != "changing"

    def _is_noise(self, columns: Array) -> bool:
        costs = [Mean().bind(signal.take(columns=columns)) for signal in self.signals]
        search = block_search(costs, self.noise[columns])
        independent = Spectrum(len(columns), len(columns))
        penalty = independent.tail(np.log(max(search.bounds[-1], 2)), 1)
        return not any(map(len, search.solve(penalty)))

    def in_long_run_units(self) -> "Columns | None":
        """Discount the columns that drift, if some do far more than others."""
        signal = max(self.signals, key=lambda signal: signal.n_rows)
        if len(self.used) < 2 or signal.n_rows < 20 or not self._are_levels():
            return None
        bounds = np.linspace(0, signal.n_rows, min(N_RUNS, signal.n_rows // 2) + 1)
        _, weights, means, _ = moments_of(signal, bounds.astype(np.intp), self.noise)
        slow = local_noise([Signal.of(means, weights)]).usual / self.noise
        slow = np.maximum(slow, 1)
        own = slow[self.used]  # among many columns, chance alone spreads these widely
        least = own.min() if len(own) <= MOST_DESCRIBED else 1.6 * np.median(own)
        is_even = own.max() < 2.2 * least
        return None if is_even else replace(self, discount=slow)

    def representatives(self) -> tuple[Array, Array]:
        """Return the columns to describe, and how many each one stands for."""
        most = MOST_DESCRIBED
        if not self.costs[0].has_residuals:  # then every feature matters a little
            n_rows = sum(signal.n_observed for signal in self.signals)
            most = max(most, SAMPLE_CELLS // n_rows)
        if len(self.used) <= most:
            return self.used, np.ones(len(self.used))
        variances = sum(
            moments_of(signal, bounds_of(NO_CHANGE, signal.n_rows), self.noise)[3, 0]
            for signal in self.signals
        )
        order = self.used[np.argsort(-(variances * self.importance())[self.used])]
        half = most // 2
        rest = order[half:][
            ((np.arange(half) + 0.5) * (len(order) / half - 1)).astype(int)
        ]
        counts = np.repeat([1, len(order) / half - 1], half)
        return np.concatenate([order[:half], rest]), counts

    def describe(
        self, search: BlockSearch, path: Candidates, columns: Array
    ) -> tuple[Array, Array, Array]:
        """Describe the residuals by candidate and column, and also the changes."""

        def join(arrays: Sequence[Any]) -> Array:
            """Return the observed rows of all blocks, with the columns first."""
            parts = [
                cost.searched.observed(a if a.shape[1] == 1 else a[:, columns])
                for a, cost in zip(arrays, self.costs, strict=True)
            ]
            joined = parts[0] if len(parts) == 1 else np.concatenate(parts)
            return joined.swapaxes(0, 1)

        first = self.responses[0]
        values = join([s.values for s in self.signals])
        factor = 1 / self.noise[columns, None]
        weights = None
        design = None
        if first.signal.weights is not None:
            weights = join([signal.weights for signal in self.signals])
            factor = factor * np.sqrt(weights.mean())
            weights = weights / weights.mean()
        values = np.subtract(values, centres(values.T)[:, None], order="C")
        values *= factor
        if any(s.has_gaps for s in self.signals) and (gaps := np.isnan(values)).any():
            values[gaps] = 0
            weights = ~gaps * (1.0 if weights is None else weights)
        designs: list[Any] = [response.design for response in self.responses]
        if first.design is not None and len({np.shape(d)[1:] for d in designs}) == 1:
            design = np.ascontiguousarray(join(designs))
        residuals, *changes = describe_candidates(
            values,
            None if weights is None else np.ascontiguousarray(weights),
            design,
            first.fits_variance,
            self.floor[columns],
            self.importance()[columns],
            search.bounds[None].astype(np.intp),
            np.array([[0, len(path.costs)]] * len(columns), np.intp),
            path.rows,
            path.starts,
            search.solver.gains(path.rows, path.starts),
            min(max(SAMPLE_CELLS // len(columns), 1024), SAMPLE_ROWS),
        )
        by_column = residuals.reshape(len(columns), len(path.costs), -1)
        return by_column.swapaxes(0, 1), changes[0], changes[1]
