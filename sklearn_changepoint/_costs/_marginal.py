"""Minus the log marginal likelihood of a segment (Du, Kao and Kou 2015)."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import gammaln

from .._noise import positive
from .._priors import GammaPrior, NormalPrior
from .._search import Search
from .._segmentation import Segmentation, bounds_of
from .._signal import Signal, require_counts
from .._sums import EPSILON, precise_products, require_resolution
from .._typing import Array
from ._base import moments_of
from ._function import Function
from ._likelihood import count_sums, log_factorials

LEAD = 8  # a bound from the best parameters is loose on fewer rows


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


class Marginal(ABC):
    """A conjugate model bound to a signal. Constant columns say nothing of changes."""

    def __init__(self, signal: Signal, prior: Any, used: Array) -> None:
        self.signal, self.prior, self.used = signal, prior, used

    def informative(self) -> Signal:
        """Blank out the constant columns, but keep the rows that they observe."""
        if self.used.all():
            return self.signal
        part = self.signal.take(
            columns=np.flatnonzero(self.used) if self.used.any() else slice(1)
        )
        vars(part)["observed_rows"] = self.signal.observed_rows
        return part

    def backwards(self) -> "Marginal":
        """Return the model of the rows in reverse order."""
        return bind_prior(self.signal.with_values(self.signal.values[::-1]), self.prior)

    @abstractmethod
    def search(self, min_length: int) -> Search: ...

    @abstractmethod
    def describe(self, changepoints: Array) -> Segmentation: ...


class NormalMarginal(Marginal):
    """Gaussian segments of unknown mean and variance."""

    def __init__(self, signal: Signal, prior: NormalPrior) -> None:
        self.mean, self.kappa, self.nu, variance = _per_column(
            prior, signal, "variance"
        )
        self.scale = positive(np.sqrt(variance))
        super().__init__(signal, prior, variance > 0)

    @staticmethod
    def count_terms(n: Array, kappa: Array, nu: Array) -> Array:
        """Return the part of the cost that depends on the data only through n."""
        terms = np.log1p(n / kappa) / 2
        # In place, or these temporaries would be the peak of a fit's memory.
        terms += n * (np.log(np.pi) / 2)
        terms -= gammaln((nu + n) / 2)
        terms += gammaln(nu / 2) - nu / 2 * np.log(nu)
        return terms

    def search(self, min_length: int) -> Search:
        used = self.used if self.used.any() else slice(1)
        kappa, nu, scale = self.kappa[used], self.nu[used], self.scale[used]
        signal = self.informative()
        sums = precise_products(signal, scale, nu.min())
        require_resolution(sums, nu.min())
        alike = slice(1 if np.ptp(kappa) == np.ptp(nu) == 0 else None)
        counts = np.arange(signal.n_observed + 1.0)
        table = self.count_terms(counts, kappa[alike, None], nu[alike, None])
        mean = (self.mean[used] - sums.centre) / scale
        return sums.search(
            "normal_marginal",
            min_length,
            tolerance=4 * EPSILON * len(nu) * np.abs(table[:, -1]).max(),
            lead=LEAD,
            parameters=np.column_stack(
                [mean, kappa, nu, nu, np.full(len(nu), sums.error)]
            ),
            table=table,
        )

    def describe(self, changepoints: Array) -> Segmentation:
        bounds = bounds_of(changepoints, self.signal.n_rows)
        n, _, means, rss = moments_of(self.signal, bounds, self.scale)
        shift, trust = np.nan_to_num(means - self.mean), n / (self.kappa + n)
        spread = self.nu + rss + self.kappa * trust * (shift / self.scale) ** 2
        costs = self.count_terms(n, self.kappa, self.nu) + n * np.log(self.scale)
        costs += (self.nu + n) / 2 * np.log(spread)
        std = np.sqrt(spread / (self.nu + n)) * self.scale
        return Segmentation.shared(
            bounds,
            costs[:, self.used].sum(),
            np.sqrt(rss.sum(axis=0) / positive(n.sum(axis=0))) * self.scale,
            n_observed=n,
            mean=np.where(self.used, self.mean + trust * shift, means),
            std=np.where(self.used, std, 1.0 * (not self.used.any()) or np.nan),
        )


class PoissonMarginal(Marginal):
    """Poisson segments of unknown rate."""

    def __init__(self, signal: Signal, prior: GammaPrior) -> None:
        require_counts(signal)
        shape, self.rate = _per_column(prior, signal, "shape")
        self.shape = positive(shape)
        self.constant = gammaln(self.shape) - self.shape * np.log(self.rate)
        super().__init__(signal, prior, shape > 0)

    def search(self, min_length: int) -> Search:
        used = self.used if self.used.any() else slice(1)
        signal = self.informative()
        sums, error = count_sums(signal, np.ones(signal.n_columns))
        parameters = np.column_stack([self.shape, self.rate, self.constant])[used]
        return sums.search(
            "poisson_marginal", min_length, tolerance=8 * error, parameters=parameters
        )

    def describe(self, changepoints: Array) -> Segmentation:
        bounds = bounds_of(changepoints, self.signal.n_rows)
        n, _, means, rss = moments_of(self.signal, bounds, np.ones(len(self.rate)))
        shape, rate = self.shape + n * np.nan_to_num(means), self.rate + n
        costs = shape * np.log(rate) - gammaln(shape) + self.constant
        factorials = log_factorials(self.informative()) if self.used.any() else 0.0
        return Segmentation.shared(
            bounds,
            costs[:, self.used].sum() + factorials,
            np.sqrt(np.sum(rss * rate / shape, axis=0) / positive(n.sum(axis=0))),
            n_observed=n,
            mean=np.where(self.used, shape / rate, means),
        )


class FunctionMarginal(Marginal):
    """A user's own log marginal likelihood."""

    def __init__(self, signal: Signal, prior: Callable[[Array], Any]) -> None:
        super().__init__(signal, prior, np.ones(signal.n_columns, dtype=bool))
        self.cost = Function(signal, lambda rows: np.negative(prior(rows)))

    def backwards(self) -> Marginal:
        signal = self.signal.with_values(self.signal.values[::-1])
        return FunctionMarginal(signal, lambda rows: self.prior(rows[::-1]))

    def search(self, min_length: int) -> Search:
        return self.cost.search(min_length)

    def describe(self, changepoints: Array) -> Segmentation:
        return self.cost.describe(changepoints)


def bind_prior(signal: Signal, prior: Any) -> Marginal:
    """Return the model that a prior, or a user's function, defines."""
    if isinstance(prior, NormalPrior):
        return NormalMarginal(signal, prior)
    if isinstance(prior, GammaPrior):
        return PoissonMarginal(signal, prior)
    return FunctionMarginal(signal, prior)
