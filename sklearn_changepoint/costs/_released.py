"""Names that costs had in version 0.2. They still work, but the library uses none."""

from typing import Any

import numpy as np

from .._data.signal import Signal
from .._search.fitted_values import FittedValues
from .._utils.typing import Array

_SQUARES = {"mean", "trend", "regression", "broken_line"}
_ROBUST = {"biweight", "huber", "l1"}
_FAMILIES = {"poisson", "binomial", "gamma"}


class _ByName:
    """An attribute whose value depends on whether the cost has one of some names."""

    def __init__(self, names: set[str], if_so: Any = True, if_not: Any = False) -> None:
        self.names, self.if_so, self.if_not = names, if_so, if_not

    def __get__(self, instance: Any, owner: Any) -> Any:
        return self.if_so if getattr(owner, "name", None) in self.names else self.if_not


class ReleasedCostNames:
    """Forwards or describes; a new cost need not know of these."""

    allows_tails = _ByName(_SQUARES | _ROBUST | {"meanvar", "covariance"})
    allows_uneven = _ByName(_SQUARES | _ROBUST)
    can_average = _ByName(_ROBUST | _FAMILIES | {"mean", "trend"})
    can_jump = _ByName({"broken_line"}, False, True)
    is_gaussian = _ByName(_FAMILIES | {"circular"}, False, True)
    overlaps = _ByName({"waveform"})
    wild_sides = _ByName({"gamma"}, (1,), (-1, 1))
    repeats = False

    @property
    def least_price(self) -> float:
        return getattr(self, "_least_gain", 0.0)

    def steady(self: Any, values: Array) -> Array:
        """Transform cells so that their noise does not depend on their level."""
        return self._stabilise(values)

    def misfit(
        self: Any, changepoints: Array, noise: Array
    ) -> tuple[Signal, Array | None]:
        """Return the residuals, and each column's deviance unless it is their RSS."""
        signal = self.signal
        estimates = FittedValues(self.describe(changepoints), signal.covariates)
        errors = self.errors(signal.values, estimates)
        if self.score_kind == "absolute error":
            return signal.with_values(errors), None
        densities = signal.cell_weights * self.log_density(signal.values, estimates)
        if "std" in estimates:
            errors = errors / estimates["std"]
        return signal.with_values(errors), -2 * np.nansum(densities, axis=0) / noise**2
