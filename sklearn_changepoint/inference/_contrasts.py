"""What each change explains in each column, and how that compares with the noise.

A change is compared with one regression over the two segments beside it, its window.
Its contrasts are the regressors after the change, less what that regression explains.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from .._data.scales import positive
from .._utils.regression import regress_segments
from .._utils.runs import Runs
from .._utils.typing import Array
from ._noise import Noise
from ._sandwich import autoregressive, depths, inflation, inverse_root, outer_totals
from ._stack import Stack

LEAST_VARIANCE = 1e-24  # of values that are at most 1; rounding leaves less
UNLIKE = 0.005  # the chance of a variance so far from its series', if it is the same
NEARBY = 25  # cells on each side of a change, which show the noise about it
LOUDER = 0.1  # the same chance for those; a wrong call only makes a test more cautious
FEWEST_QUIET = 10  # degrees of freedom, to believe that a segment has less noise
TAIL_FREEDOM = 2.5  # that each independent row of heavy-tailed noise gives to a mean
ROWS_PER_FREEDOM = 10  # at most, in the long-run variance of correlated noise


class Sides(NamedTuple):
    """The noise about each change in each column."""

    variances: Array  # of the two sides
    rho: Array
    freedom: Array


class Contrasts:
    """Its arrays have an entry for each change of each series of a stack."""

    def __init__(self, stack: Stack) -> None:
        self.stack, segments = stack, stack.segments
        self.later = np.flatnonzero(depths(stack.series))  # the segment after each
        self.pairs = np.column_stack([self.later - 1, self.later])
        self.series = stack.series.owners(self.later)
        self.sizes = segments.sizes[self.pairs]
        self.windows = windows = Runs.of(self.sizes.sum(axis=1))
        self.halves = Runs.of(self.sizes.ravel())
        self.cells = depths(windows) + windows.spread(segments.starts[self.later - 1])
        # About the change's own row, the first coefficient is the jump.
        design = stack.design[self.cells]
        design[:, 1:] -= windows.spread(stack.first_rows[self.later, 1:])
        after = design * self.halves.spread(np.tile([0, 1], len(self.later)))[:, None]
        weights, roots = stack.weights[self.cells], stack.roots[self.cells, None]
        bounds = np.append(windows.starts, len(design))
        self.contrasts = regress_segments(design, after, weights, bounds)[1] * roots
        # The basis makes them orthonormal, so that the scores' squares are the gain.
        self.basis, self.ranks = inverse_root(
            outer_totals(self.contrasts, self.contrasts, windows),
            windows.total((after * roots) ** 2),
        )
        sums = windows.total(self.contrasts * (stack.values[self.cells, None] * roots))
        self.scores = np.einsum("kij,ki->kj", self.basis, sums)

    def _covariance(self, deviations: Array, rho: Array | None = None) -> Array:
        """Return that of the scores, for the noise's deviation at each cell."""
        terms = self.contrasts * deviations[:, None]
        smooth = terms if rho is None else autoregressive(terms, self.windows, rho)
        raw = outer_totals(terms, smooth, self.windows)
        return self.basis.swapaxes(1, 2) @ raw @ self.basis

    @cached_property
    def _from_constants(self) -> Array | float:
        """What the errors of the constant coefficients add to that covariance."""
        stack = self.stack
        if not stack.constants.shape[1]:
            return 0.0
        cells, noise = stack.by_series, stack.noise
        weighted = stack.constants * stack.roots[:, None]
        within = stack.within_segments(stack.constants)
        basis = inverse_root(
            outer_totals(within, within, cells), cells.total(weighted**2)
        )[0]
        terms = within * stack.segments.spread(np.sqrt(noise.variance))[:, None]
        smooth = autoregressive(terms, cells, noise.rho[stack.series.starts])
        inverse = basis @ basis.swapaxes(1, 2)
        covariance = inverse @ outer_totals(terms, smooth, cells) @ inverse
        pulls = outer_totals(self.contrasts, weighted[self.cells], self.windows)
        pulls = self.basis.swapaxes(1, 2) @ pulls
        return pulls @ covariance[self.series] @ pulls.swapaxes(1, 2)

    def covariance(self, sides: Sides) -> Array:
        """Return the covariance of the scores under some noise."""
        deviations = self.halves.spread(np.sqrt(sides.variances).ravel())
        return self._covariance(deviations, sides.rho) + self._from_constants

    @cached_property
    def _white_and_plain(self) -> tuple[Array, Array]:
        """The covariance from each cell's own residual, and from its segment's."""
        stack = self.stack
        own = np.sqrt(stack.noise.variance)[self.pairs].ravel()
        squares = stack.segments.total(stack.residuals**2) / stack.segments.sizes
        factors = own / positive(np.sqrt(squares)[self.pairs].ravel())
        by_cell = stack.residuals[self.cells] * self.halves.spread(factors)
        return self._covariance(by_cell), self._covariance(self.halves.spread(own))

    def unevenness(self, directions: Array) -> Array:
        """Return how much louder the noise is where it matters to some estimates."""
        if (
            directions.shape[1] == 1 and self.stack.weights.min() == 1
        ):  # all matter alike
            return np.ones(len(directions))
        white, plain = (_along(directions, each) for each in self._white_and_plain)
        return np.fmax(white / positive(plain), 1)

    def _pooled_freedom(self, variances: Array, freedoms: Array) -> Array:
        """Return the freedom of a difference of two means (Satterthwaite 1946)."""
        parts = variances / self.sizes
        shares = parts / parts.sum(axis=1, keepdims=True)
        return 1 / np.maximum(np.sum(shares**2 / freedoms, axis=1), 1e-12)

    @cached_property
    def own_sides(self) -> Sides:
        """The noise as the residuals show it, which takes the changes as known."""
        noise = self.stack.noise
        variances = np.maximum(noise.variance, LEAST_VARIANCE)[self.pairs]
        freedom = self._pooled_freedom(variances, noise.freedom[self.pairs])
        freedom = 1 / (1 / freedom + 1 / noise.rho_freedom[self.later])
        return Sides(variances, noise.rho[self.later], freedom)

    def standard_errors(self) -> Array:
        """Return those of the jumps, in the units of the data."""
        jump = self.basis[:, 0]
        variances = _along(jump, self.covariance(self.own_sides)) * self.unevenness(
            jump
        )
        is_seen = self.stack.counts[self.pairs].all(axis=1)
        errors = np.sqrt(np.where(is_seen, np.maximum(variances, 0), np.nan))
        return errors * self.stack.units[self.series]

    def _variance_nearby(self, common: Array, rho: Array) -> Array:
        """Return that of the cells about each change, if it is above the ``common``."""
        stack = self.stack
        cells, firsts = stack.by_series, stack.segments.starts[self.later]
        limits = cells.starts[self.series], (cells.starts + cells.sizes)[self.series]
        low, high = np.clip([firsts - NEARBY, firsts + NEARBY], *limits)
        squares = np.append(stack.residuals**2, 0)
        sums = np.add.reduceat(squares, np.column_stack([low, high]).ravel())[::2]
        spare = np.maximum(high - low - 2, 1)
        sureness = spare / inflation(rho**2)
        above = special.chdtrc(sureness, sureness * sums / spare / common)
        return np.where(above < LOUDER, sums / spare, 0.0)

    def calibrated_sides(self, noises: Sequence[Noise]) -> tuple[Sides, Array]:
        """Return the calibrations' noise, or a side's own where that plainly differs.

        Also return each side's variance over the calibration's.
        """
        stack, sizes = self.stack, self.sizes
        scale = np.concatenate([noise.model.scale for noise in noises])
        common = (scale / stack.units) ** 2 / stack.heaviest
        common = np.maximum(common, LEAST_VARIANCE)[self.series, None]
        rho = np.concatenate([noise.rho for noise in noises])[self.series, None]
        is_heavy, has_spikes = (
            stack.by_segment(flags)[self.later, None]
            for flags in zip(*((n.is_heavy, n.has_spikes) for n in noises), strict=True)
        )

        # Each side's own variance, under the calibration's correlation.
        blur = np.maximum(inflation(rho, sizes), 1)
        spare = np.maximum(sizes - stack.design.shape[1], 0)
        spare = spare * np.maximum(sizes - blur, 0) / np.maximum(sizes - 1, 1)
        squares = stack.segments.total(stack.residuals**2)[self.pairs]
        own = np.where(spare > 0.1, squares / positive(spare), common)
        own = np.maximum(own, LEAST_VARIANCE)
        sureness = spare / np.maximum(inflation(rho**2, sizes), 1)
        sureness = np.maximum(sureness / np.where(is_heavy, 3, 1), 0.1)
        below = special.chdtr(sureness, sureness * own / common)
        is_own = (below > 1 - UNLIKE) | ((below < UNLIKE) & (sureness >= FEWEST_QUIET))
        variances = np.where(is_own, own, common)
        ratios = variances / common
        # One far value drags a mean, and then shows in its segment's variance.
        variances = np.where(is_heavy, np.maximum(variances, own), variances)
        # Skewed noise is quiet where it runs low, so a side cannot vouch for less noise
        # than the longer one has. One that is too short to measure has that about it.
        is_first = sizes[:, :1] > sizes[:, 1:]
        longer = np.where(is_first, variances[:, :1], variances[:, 1:])
        nearby = self._variance_nearby(common[:, 0], rho[:, 0])[:, None]
        nearby = np.where(sizes / blur < 2 * NEARBY, nearby, 0)
        is_measured = is_own & (sureness >= NEARBY)
        least = np.where(
            is_measured, np.minimum(longer, common), np.maximum(longer, nearby)
        )
        variances = np.maximum(variances, least)

        n_cells = stack.series.total(stack.counts - 1)[self.series]
        # An estimated correlation leaves the long-run variance less sure.
        per_freedom = np.minimum(1 + 2 * inflation(rho[:, 0]), ROWS_PER_FREEDOM)
        freedom = np.maximum(n_cells / np.where(rho[:, 0] > 0, per_freedom, 1), 2)
        # A mean of few rows keeps their tails, and a spike may be such a tail.
        of_tails = TAIL_FREEDOM * np.maximum(sizes / blur, 1)
        has_tails = is_heavy | (has_spikes & (sizes == 1))
        by_side = np.where(is_own, np.maximum(sureness, TAIL_FREEDOM), np.inf)
        by_side = np.where(has_tails, of_tails, by_side)
        freedom = np.minimum(freedom, self._pooled_freedom(variances, by_side))
        return Sides(variances, rho[:, 0], freedom), ratios

    def standard_scores(self, sides: Sides) -> Array:
        """Return the scores in units of their noise; their squares sum to Wald's."""
        covariance = np.nan_to_num(self.covariance(sides))
        sizes = np.einsum("kii->k", covariance)[:, None] * np.ones(self.scores.shape)
        standard = np.einsum(
            "kij,ki->kj", inverse_root(covariance, sizes)[0], self.scores
        )
        factor = self.unevenness(self.scores)
        is_chance = factor < 1 + 5 / np.sqrt(self.windows.sizes)
        return standard / np.sqrt(np.where(is_chance, 1, factor))[:, None]

    def step_tails(self) -> Array:
        """Return the chance of so large a move between two neighbouring rows.

        On a drift the means of long segments say little, but a sudden move does.
        """
        stack, segments = self.stack, self.stack.segments
        errors = stack.residuals / positive(stack.roots)
        spreads = 1 / positive(stack.weights) + np.roll(1 / positive(stack.weights), 1)
        spreads *= np.maximum(np.diff(stack.cells, prepend=0), 1)  # a gap hides moves
        moves = (errors - np.roll(errors, 1)) ** 2 / spreads
        firsts = segments.starts[self.later]
        jumps = np.einsum("kj,kj->k", self.basis[:, 0], self.scores)
        squares = (jumps + errors[firsts] - errors[firsts - 1]) ** 2 / spreads[firsts]
        moves[segments.starts] = 0
        totals, counts = segments.total(moves), segments.sizes - 1
        n = np.maximum(stack.series.total(counts), 1)[self.series]
        mean = np.maximum(stack.series.total(totals)[self.series] / n, LEAST_VARIANCE)
        # The tails are those of the t distribution with a high bound on their kurtosis.
        excess = stack.by_series.total(moves**2)[self.series] / n / mean**2 - 3
        freedom = TAIL_FREEDOM + 6 / (np.maximum(excess, 0) + 10 / np.sqrt(n))
        near = totals[self.pairs].sum(axis=1) + 10 * mean
        near /= counts[self.pairs].sum(axis=1) + 10
        return special.fdtrc(1, freedom, squares / np.maximum(near, mean))


def _along(directions: Array, matrices: Array) -> Array:
    return np.einsum("ki,kij,kj->k", directions, matrices, directions)
