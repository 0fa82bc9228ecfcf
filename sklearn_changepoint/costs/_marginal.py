"""Minus the log marginal likelihood of a segment (Du, Kao and Kou 2016)."""

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import gammaln, xlogy

from .._data.scales import moments_of, positive
from .._data.signal import Signal, bounds_of
from .._data.units import Units
from .._kernels.moments.compiled import SPARE_CELLS
from .._search.search import Search
from .._search.segmentation import Segmentation
from .._search.sums import EPSILON, precise_products, require_resolution
from .._utils.typing import Array
from ._bound import BoundCost
from ._cost import Cost
from ._mean import Mean
from ._mean_variance import MeanVariance
from ._poisson import Poisson, count_sums, require_counts
from ._priors import GammaPrior
from ._tags import CostTags
from ._user import UserCost

# Minus the log prior odds of a change, over log n. Less finds changes in noise, and
# 0.7 already merges short amplifications.
PRIOR_ODDS = 0.6


def _per_column(prior: Any, signal: Signal, may_vanish: str) -> list[Array]:
    """Check a prior's parameters, and give each one entry per column."""
    arrays = []
    for name, given in vars(prior).items():
        value = np.asarray(given, dtype=np.float64)
        signed = name == "mean" or np.all(
            value >= 0 if name == may_vanish else value > 0
        )
        if value.shape not in ((), (signal.n_columns,)) or not (
            signed and np.isfinite(value).all()
        ):
            raise ValueError(
                f"The prior's {name} is {given}. It must be a finite"
                f"{'' if name == 'mean' else ', positive'} number, or "
                f"{signal.n_columns} of them, one per column."
            )
        arrays.append(np.broadcast_to(value, signal.n_columns).copy())
        for j in np.flatnonzero((arrays[-1] == 0) & (name == may_vanish)):
            if np.fmin.reduce(signal.values[:, j]) < np.fmax.reduce(
                signal.values[:, j]
            ):
                raise ValueError(
                    f"The prior's {name} is 0 for column {signal.names.tolist()[j]!r}, "
                    "as for a constant, but that column varies. Fit on data in which "
                    "it varies, or give a prior."
                )
    return arrays


LANES = SPARE_CELLS - 1  # that the kernel reads at once


class Marginal(BoundCost):
    """A conjugate model. Its ``cost`` is the prior.

    Constant columns say nothing of changes.
    """

    tags = CostTags()
    without_prior: ClassVar[Cost] = Mean()  # the cost by which to learn the noise
    scored_by: ClassVar[Cost] = Mean()
    used: Array  # whether each column varies under the prior

    def informative(self) -> Signal:
        """Blank out the constant columns, but keep the rows that they observe."""
        if self.used.all():
            return self.signal
        part = self.signal.take(
            columns=np.flatnonzero(self.used) if self.used.any() else slice(1)
        )
        vars(part)["observed_rows"] = self.signal.observed_rows
        return part

    def backwards(self) -> BoundCost:
        """Return the model of the rows in reverse order."""
        return self.rebind(self.signal.take(slice(None, None, -1)))

    def log_likelihoods(self, costs: Array) -> Array:
        return -costs


class NormalMarginal(Marginal):
    """Gaussian segments of unknown mean and variance."""

    n_parameters = 2
    scored_by = MeanVariance()

    def prepare(self) -> None:
        self.mean, self.kappa, self.nu, variance = _per_column(
            self.cost, self.signal, "variance"
        )
        self.scale = positive(np.sqrt(variance))
        self.used = variance > 0

    @staticmethod
    def count_terms(n: Array, nu: Array) -> Array:
        """Return the part of the cost that depends on the data only through n."""
        if (
            np.min(z := (nu + n) / 2) > 1000
        ):  # Stirling's series is exact here, and quicker
            terms = (
                z
                - (z - 0.5) * np.log(z)
                - (np.log(2 * np.pi) / 2 + (1 - 1 / (30 * z * z)) / (12 * z))
            )
        else:
            terms = -gammaln(z)
        terms += n * (np.log(np.pi) / 2)
        terms += gammaln(nu / 2) - nu / 2 * np.log(nu)
        return terms

    def search(
        self, scale: Array | None = None, penalty: float | None = None
    ) -> Search:
        used = self.used if self.used.any() else slice(1)
        kappa, nu, scale = self.kappa[used], self.nu[used], self.scale[used]
        signal = self.informative()
        sums = precise_products(signal, scale, nu.min())
        require_resolution(sums, nu.min())
        alike = slice(1 if np.ptp(kappa) == np.ptp(nu) == 0 else None)
        counts = np.arange(signal.n_observed + 1.0)
        padded = np.zeros((len(nu[alike]), len(counts) + 2 * LANES))
        table, sizes = padded[:, LANES:-LANES], None
        for first in range(0, len(counts), 8192):  # so that temporaries stay in cache
            n = counts[first : first + 8192]
            own = table[:, first : first + 8192]
            own += self.count_terms(n, nu[alike, None])
            if signal.weights is None:
                own += np.log(1 + n / kappa[alike, None]) / 2
        if signal.weights is not None:
            seen = ~np.isnan(signal.observed(signal.values).T)
            sizes = np.pad(seen, ((0, 0), (1, SPARE_CELLS - 1))).cumsum(1, dtype=float)
        mean = (self.mean[used] - sums.centre) / scale
        # The plain formula subtracts squares of the prior's mean, as of the data.
        is_plain: Any = sums.low is None and np.all(
            4 * EPSILON * kappa * mean**2 <= sums.error
        )
        is_plain &= sizes is None and signal.column_counts.min() == signal.n_observed
        return sums.search(
            "plain_marginal" if is_plain else "normal_marginal",
            self.min_segment_length,
            tolerance=4 * EPSILON * len(nu) * np.abs(table[:, -1]).max(),
            anchor_gap=4,  # a bound from the best parameters is loose on fewer rows
            gains_from_splits=False,
            parameters=np.column_stack(
                [mean, kappa, nu, nu, np.full(len(nu), sums.error)]
            ),
            table=padded if is_plain else np.ascontiguousarray(table),
            sizes=None if sizes is None else np.ascontiguousarray(sizes),
        )

    def describe(self, changepoints: Array) -> Segmentation:
        bounds = bounds_of(changepoints, self.signal.n_rows)
        n, mass, means, rss = moments_of(self.signal, bounds, self.scale)
        shift = np.nan_to_num(means - self.mean)
        trust = mass / (self.kappa + mass)
        spread = self.nu + rss + self.kappa * trust * (shift / self.scale) ** 2
        costs = self.count_terms(n, self.nu) + n * np.log(self.scale)
        costs += ((self.nu + n) * np.log(spread) + np.log1p(mass / self.kappa)) / 2
        if self.signal.weights is not None:
            logs = np.log(positive(self.signal.cell_weights))
            costs[0] -= np.sum(logs, axis=0, where=~np.isnan(self.signal.values)) / 2
        # That of a typical row, as scoring knows no weights.
        std = (
            np.sqrt(spread / (self.nu + n) / Units.of(self.signal).weight) * self.scale
        )
        return Segmentation.shared(
            self.signal,
            bounds,
            costs[:, self.used].sum(),
            np.sqrt(rss.sum(axis=0) / positive(n.sum(axis=0))) * self.scale,
            self.scored_by._tags.name,
            n_observed=n,
            mean=np.where(self.used, self.mean + trust * shift, means),
            std=np.where(self.used, std, 1.0 * (not self.used.any()) or np.nan),
        )


class PoissonMarginal(Marginal):
    """Poisson segments of unknown rate."""

    without_prior = scored_by = Poisson()

    def prepare(self) -> None:
        require_counts(self.signal)
        shape, self.rate = _per_column(self.cost, self.signal, "shape")
        self.shape, self.used = positive(shape), shape > 0
        self.constant = gammaln(self.shape) - self.shape * np.log(self.rate)

    def search(
        self, scale: Array | None = None, penalty: float | None = None
    ) -> Search:
        used = self.used if self.used.any() else slice(1)
        signal = self.informative()
        sums, error = count_sums(signal, np.ones(signal.n_columns))
        parameters = np.column_stack([self.shape, self.rate, self.constant])[used]
        return sums.search(
            "poisson_marginal",
            self.min_segment_length,
            gains_from_splits=False,
            tolerance=8 * error,
            parameters=parameters,
        )

    def describe(self, changepoints: Array) -> Segmentation:
        bounds = bounds_of(changepoints, self.signal.n_rows)
        n, mass, means, rss = moments_of(self.signal, bounds, np.ones(len(self.rate)))
        shape = self.shape + mass * np.nan_to_num(means)
        rate = self.rate + mass
        costs = shape * np.log(rate) - gammaln(shape) + self.constant
        exposures = self.signal.cell_weights[:, self.used]
        events = exposures * self.signal.values[:, self.used]
        factorials = np.nansum(gammaln(events + 1) - xlogy(events, exposures))
        return Segmentation.shared(
            self.signal,
            bounds,
            costs[:, self.used].sum() + factorials,
            np.sqrt(np.sum(rss * rate / shape, axis=0) / positive(n.sum(axis=0))),
            self.scored_by._tags.name,
            n_observed=n,
            mean=np.where(self.used, shape / rate, means),
        )


class FunctionMarginal(Marginal):
    """A user's own log marginal likelihood."""

    tags = CostTags(takes_weights=False)

    def prepare(self) -> None:
        self.used = np.ones(self.signal.n_columns, dtype=bool)

    @cached_property
    def negated(self) -> BoundCost:
        cost = UserCost(lambda rows: np.negative(self.cost(rows)))
        return cost._bind(self.signal, self.min_segment_length)

    def backwards(self) -> BoundCost:
        signal = self.signal.take(slice(None, None, -1))
        return FunctionMarginal(
            lambda rows: self.cost(rows[::-1]), signal, self.min_segment_length, {}
        )

    def search(
        self, scale: Array | None = None, penalty: float | None = None
    ) -> Search:
        return self.negated.search()

    def describe(self, changepoints: Array) -> Segmentation:
        return replace(
            self.negated.describe(changepoints), scored_by=self.scored_by._tags.name
        )


def marginal_model(prior: Any) -> type[Marginal]:
    """Return the model that a prior, its name or a user's function defines."""
    if callable(prior):
        return FunctionMarginal
    counts = isinstance(prior, GammaPrior) or prior == "pois-p"
    return PoissonMarginal if counts else NormalMarginal


def marginal_cost(prior: Any, signal: Signal, min_length: int | None) -> Marginal:
    """Return that model on a signal, with segments of at least ``min_length`` rows."""
    return marginal_model(prior)(prior, signal, min_length, {})
