"""Everything that this package takes from scikit-learn's private modules."""

import inspect
from functools import cache, lru_cache
from itertools import repeat
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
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


ROUTED_METHODS = "fit", "predict", "transform", "score"
SIMPLE_TYPES = frozenset({type(None), bool, int, float, str, np.int64, np.float64})


def check_parameters(estimator: Any) -> None:
    """Check an estimator's parameters against its ``_parameter_constraints``."""
    if not hasattr(estimator, "_parameter_constraints"):
        return
    values = list(map(getattr, repeat(estimator), parameter_names(estimator)))
    is_simple = SIMPLE_TYPES.issuperset(map(type, values))
    (_check_once if is_simple else _check)(type(estimator), *values)


def _check(kind: Any, *values: Any) -> None:
    params = dict(zip(_names_of(kind), values, strict=True))
    validate_parameter_constraints(kind._parameter_constraints, params, kind.__name__)


# The check takes longer than the search of a short series.
_check_once: Any = lru_cache(maxsize=256, typed=True)(_check)
_names_of: Any = cache(lambda kind: tuple(kind._get_param_names()))


def parameter_names(estimator: Any) -> tuple[str, ...]:
    """Return the arguments of ``__init__``, which are slow to inspect each time."""
    return _names_of(type(estimator))


class _DefaultRequests:
    """What the scorers of scikit-learn 1.6 and 1.7 read, in place of the routing.

    scikit-learn also calls it on the class, where nothing is known of the parameters.
    """

    def __get__(self, instance: Any, owner: Any) -> Any:
        parents: Any = super(RoutingMixin, owner)
        inherited = parents._get_default_requests
        if instance is None:
            return inherited
        return lambda: _with_accepted(inherited(), instance)


def _with_accepted(routing: Any, estimator: Any) -> Any:
    accepted = estimator._accepted_inputs()
    for method in (getattr(routing, name) for name in ROUTED_METHODS):
        for name in [key for key, alias in method.requests.items() if alias is None]:
            method.add_request(param=name, alias=name in accepted)
    return routing


class RoutingMixin:
    """Routes to an estimator the keywords that its ``_accepted_inputs`` names."""

    _get_default_requests: Any = _DefaultRequests()

    if hasattr(BaseEstimator, "_get_default_requests"):

        def set_params(self: Any, **params: Any) -> Any:
            """Set parameters, and renew the requests that the former ones implied.

            These versions of scikit-learn store every default once one request is set.
            """
            inherited: Any = super()
            if "_metadata_request" not in vars(self):
                return inherited.set_params(**params)
            before = self._accepted_inputs()
            after = inherited.set_params(**params)._accepted_inputs()
            for name in before ^ after:
                for method in ROUTED_METHODS:
                    requests = getattr(self._metadata_request, method).requests
                    if requests.get(name) is (name in before):
                        requests[name] = name in after
            return self

    def get_metadata_routing(self) -> Any:
        """Request what the model takes, and decline the rest, unless told otherwise.

        Returns
        -------
        MetadataRequest
            For scikit-learn's routers.
        """
        inherited: Any = super()
        return _with_accepted(inherited.get_metadata_routing(), self)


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


def is_scored_by(fold: dict[str, Any], estimator: Any) -> bool:
    """Tell whether a fold will call the ``score`` of ``estimator`` itself."""
    last: Any = fold.get("estimator")
    scorer = fold.get("scorer")
    while hasattr(last, "steps"):
        last = last.steps[-1][1]
    scorers = getattr(scorer, "_scorers", {"score": scorer}).values()
    return last is estimator and any(
        type(each).__name__ == "_PassthroughScorer" for each in scorers
    )


def is_called_by_sklearn() -> bool:
    """Tell whether a pipeline, a search or the like is passing its arguments on."""
    frame = inspect.currentframe()
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        # The wrappers of a method are in scikit-learn too, but pass nothing of their
        # own.
        if module.startswith("sklearn.") and module != "sklearn.utils._set_output":
            return True
        frame = frame.f_back
    return False


def output_library(transformer: Any) -> str:
    """Return what ``set_output`` or the global configuration asks for."""
    return _get_output_config("transform", transformer)["dense"]
