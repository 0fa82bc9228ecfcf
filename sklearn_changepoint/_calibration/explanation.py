"""One whole explanation of a signal: its changes, and the noise about them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.scales import positive
from .._kernels.moments.compiled import judge
from .._utils.typing import Array
from ..costs._prices import Spectrum
from ..costs._searchable import Cost
from .noise_model import NoiseModel
from .smoothing import find_smoothing
from .texture import FEW_ROWS, Texture

# The kernel's laws, as bits, and its filters, in its order.
GAUSSIAN, STUDENT, UNEVEN, RESTLESS = 1, 2, 4, 8
WHITE, FIRST_ORDER, HIGHER_ORDER, DRIFT = range(4)
TAILS = {GAUSSIAN: "gaussian", STUDENT: "heavy", UNEVEN: "uneven", RESTLESS: "uneven"}
MEMORIES = np.array(["independent", "correlated", "correlated", "drifting"])
# What each filter pays for being chosen at all, in parameters.
ENTRY = np.array([0, 0, 1, 1])
ROUGH_LAW = 3.0  # more for each change: a tail twice as likely, on two rows
TINY = 2  # rows; a segment this short is no evidence of itself


@dataclass
class Account:
    """The noise that fits some residuals best, per column."""

    deviance: float  # -2 log-likelihood, with the noise's own parameters priced
    long_run: Array  # the deviation
    filters: Array
    laws: Array


@dataclass
class Explanation:
    """A segmentation, with the best account of its noise, and with simpler ones."""

    changepoints: list[Array]  # of each block
    price: float
    best: Account
    simple: Account  # among white and first-order noise
    independent: Account
    spread: Array  # the residuals' deviation
    autocorrelation: Array

    @property
    def n_changes(self) -> int:
        return sum(len(rows) for rows in self.changepoints)

    @property
    def total(self) -> float:
        return self.best.deviance + self.price

    def noise_model(self) -> NoiseModel:
        tails = np.array([TAILS.get(law, "gaussian") for law in self.best.laws])
        rho = np.where(self.best.filters > 0, self.autocorrelation, 0.0)
        return NoiseModel(
            self.spread, self.best.long_run, rho, tails, MEMORIES[self.best.filters]
        )


class Prices:
    """What changes must pay, in -2 log-likelihood, on some blocks."""

    def __init__(self, costs: Sequence[Cost]) -> None:
        signals = [cost.signal for cost in costs]
        self.n_rows = sum(signal.n_observed for signal in signals)
        self.n_places = max(self.n_rows - len(costs), 1)
        self.n_parameters = max(cost.n_parameters for cost in costs)
        self.spectrum = costs[0].spectrum(costs)
        # A parameter of the noise pays log n; less if many columns vouch for its kind.
        log_n, shared = np.log(max(self.n_rows, 2)), self.spectrum.total**-0.5
        self.parameter = log_n * shared + min(log_n, 3) * (1 - shared)

    def _surprise(self, n_changes: Any) -> Any:
        odds = np.maximum((self.n_places - n_changes) / (n_changes + 1), 1)
        return np.log(odds) + 2

    def place_share(self, n_changes: int) -> float:
        """Return the share of the next change's price that one level would pay."""
        return float(2 * self._surprise(n_changes) / self.next_change(n_changes))

    def next_change(self, n_changes: Any) -> Any:
        """Return the price of one more change: the denser they are, the cheaper."""
        x, spectrum = self._surprise(n_changes), self.spectrum
        # One level pays 2 x. More parameters pay what their noise gains beyond one's.
        one = spectrum.largest * (Spectrum().tail(x, 1) - 2 * x)
        return spectrum.tail(x, self.n_parameters) - one

    def total(self, lengths: Array, n_changes: int) -> float:
        """Return the price of a segmentation with these segments."""
        n, q = self.n_rows, self.n_parameters
        n_tiny = np.count_nonzero(lengths <= q + 1) if n_changes else 0
        # On few rows a fitted variance flatters every change (Hurvich and Tsai 1989).
        k, j = (q + 1) * n_changes + 1, q * n_changes
        short = k * (k + 1) / max(n - k - 2, 1)
        short += (self.spectrum.total - 1) * 2 * j * (j + 4) / max(n - j - 2, 1)
        short += min(80 / n, 3) * (n_changes > 0)  # so does misjudging the family
        places = self.next_change(np.arange(n_changes)).sum()
        return float(places + 2 * np.log(max(n, 2)) * n_tiny + short)


class Judge:
    """Scores segmentations of some blocks under every family of noise."""

    def __init__(self, costs: Sequence[Cost], texture: Texture) -> None:
        kind = costs[0]
        self.costs, self.prices = costs, Prices(costs)
        self.noise = (
            positive(kind.noise(costs)) if kind.scale_power < 2 else texture.noise
        )
        # An exact fit must tie with another, whatever rounding leaves of them.
        least = np.maximum(texture.least, 1e-4 * self.noise)
        self.floor = (least / self.noise) ** 2
        self.laws = np.where(
            texture.is_coarse,
            GAUSSIAN,
            GAUSSIAN
            + STUDENT * kind.allows_tails
            + (UNEVEN + RESTLESS) * kind.allows_uneven,
        ).astype(np.intc)
        self.is_grid = (self.laws == GAUSSIAN) & (texture.least > 0) & kind.allows_tails
        self.smoothing = find_smoothing(costs)
        self.offsets = np.cumsum([0, *(cost.signal.n_rows for cost in costs)])
        self.counts = sum(cost.signal.column_counts for cost in costs)
        seen = [cost.signal.observed(np.arange(cost.signal.n_rows)) for cost in costs]
        self.observed = np.concatenate(
            [rows + at for rows, at in zip(seen, self.offsets, strict=False)]
        )

    def _bounds(self, changepoints: list[Array]) -> Array:
        """Return the bounds of the segments, with the blocks laid end to end."""
        starts = (
            np.append(0, rows) + at
            for rows, at in zip(changepoints, self.offsets, strict=False)
        )
        return np.concatenate([*starts, self.offsets[-1:]])

    def __call__(self, changepoints: list[Array]) -> Explanation:
        bounds = self._bounds(changepoints)
        lengths, n_changes = (
            np.diff(self.observed.searchsorted(bounds)),
            len(bounds) - len(self.offsets),
        )
        # The rows of a tiny segment are judged as noise about the level before it.
        merged = changepoints
        has_tiny = lengths.min() <= TINY and self.costs[0].can_jump
        if has_tiny and self.prices.n_rows > FEW_ROWS:
            dropped = bounds[:-1][lengths <= TINY]
            merged = [
                rows[~np.isin(rows + at, dropped)]
                for rows, at in zip(changepoints, self.offsets, strict=False)
            ]
            bounds = self._bounds(merged)
        misfits = [
            cost.misfit(rows, self.noise)
            for cost, rows in zip(self.costs, merged, strict=True)
        ]
        residuals, deviances = zip(*misfits, strict=True)
        is_own = deviances[0] is None  # or else the cost has scaled the residuals
        scores = judge(
            np.concatenate([part.values for part in residuals]),
            np.concatenate([part.cell_weights for part in residuals]),
            bounds,
            self.noise,
            self.floor if is_own else np.full(len(self.noise), 1e-4),
            self.laws,
            is_own,
            self.prices.parameter,
        )
        plain, variance, autocorrelation = scores[:, -1].T
        scores[:, :-1, 0] += self.prices.parameter * ENTRY
        # A t or a grid only roughly fits a tail, whose runs would pass for changes.
        is_rough = (scores[:, :-1, 2] == STUDENT) | self.is_grid[:, None]
        scores[:, :-1, 0] += ROUGH_LAW * n_changes * is_rough / len(scores)
        # Residuals sum to 0 in each segment, which a filter could take for a property
        # of the noise. It pays for the sharper levels that it would imply.
        sharper = np.log(
            np.maximum(variance[:, None] / positive(scores[:, 1:-1, 1]), 1)
        )
        scores[:, 1:-1, 0] += self.prices.n_parameters * (len(bounds) - 1) * sharper
        if is_own:
            scores[:, :-1, 0] += (2 * self.counts * np.log(self.noise))[:, None]
        else:
            scores[:, :-1, 0] += (sum(deviances) - plain)[:, None]
            scores[:, :-1, 1] = np.maximum(scores[:, :-1, 1], 1)
        # The fitted levels have taken their share of the variance.
        spent = self.prices.n_parameters * (len(bounds) - 1)
        unit = self.noise * np.sqrt(
            self.counts / np.maximum(self.counts - spent, self.counts / 2 + 0.5)
        )

        def account(filters: Array) -> Account:
            deviance, long_run, laws = scores[np.arange(len(filters)), filters].T
            return Account(
                deviance.sum(),
                positive(np.sqrt(long_run) * unit),
                filters,
                laws.astype(int),
            )

        if self.smoothing and is_own:
            smoothed = self.smoothing.deviance(merged[0], self.noise, self.floor)
            better = smoothed + 2 * self.prices.parameter < scores[:, HIGHER_ORDER, 0]
            scores[better, HIGHER_ORDER, 0] = (
                smoothed[better] + 2 * self.prices.parameter
            )
        best = scores[:, :-1, 0].argmin(axis=1)
        return Explanation(
            changepoints,
            self.prices.total(lengths, n_changes),
            account(best),
            account(scores[:, :2, 0].argmin(axis=1)),
            account(0 * best),
            np.sqrt(variance) * unit,
            autocorrelation,
        )
