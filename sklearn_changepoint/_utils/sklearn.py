"""Everything that this package takes from scikit-learn's private modules."""

import inspect
from functools import cache
from typing import Any

import numpy as np
from sklearn.utils._param_validation import (
    HasMethods,
    Interval,
    StrOptions,
    validate_parameter_constraints,
    validate_params,
)
from sklearn.utils._set_output import _get_output_config

__all__ = [
    "HasMethods",
    "Interval",
    "StrOptions",
    "validate_params",
]


def check_parameters(estimator: Any) -> None:
    """Check an estimator's parameters against its ``_parameter_constraints``."""
    if hasattr(estimator, "_parameter_constraints"):
        validate_parameter_constraints(
            estimator._parameter_constraints,
            {name: getattr(estimator, name) for name in parameter_names(estimator)},
            type(estimator).__name__,
        )


_names_of: Any = cache(lambda kind: tuple(kind._get_param_names()))


def parameter_names(estimator: Any) -> tuple[str, ...]:
    """Return the arguments of ``__init__``, which are slow to inspect each time."""
    return _names_of(type(estimator))


class ScorerMixin:
    """What searches ask of a scorer that takes weights, without metadata routing."""

    def _accept_sample_weight(self) -> bool:
        return True


def current_fold() -> dict[str, Any]:
    """Return the variables of the cross-validation that is calling, if one is.

    If scikit-learn renames its function, there merely seems to be none.
    """
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_name != "_fit_and_score":
        frame = frame.f_back
    return {} if frame is None else dict(frame.f_locals)


def is_shuffled(fold: dict[str, Any], estimator: Any) -> bool:
    """Tell whether a fold gives ``estimator`` its rows out of order."""
    rows, outer = fold.get("train"), fold.get("estimator")
    if rows is None or np.asarray(rows).dtype == bool or np.all(np.diff(rows) >= 0):
        return False
    steps: Any = getattr(outer, "get_params", dict)().values()
    return any(estimator is step for step in (outer, *steps))


def output_library(transformer: Any) -> str:
    """Return what ``set_output`` or the global configuration asks for."""
    return _get_output_config("transform", transformer)["dense"]
