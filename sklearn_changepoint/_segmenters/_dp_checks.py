"""Refuse parameters of ``DPSegmenter`` that do not suit its cost or its data."""

from numbers import Real
from typing import Any

import numpy as np

from .._calibration.season_grid import grid_step
from .._data.signal import Signal
from .._utils.sklearn import current_fold
from ._min_jump import read_min_jump


def check_periods(model: Any, signal: Signal) -> None:
    """Check the seasons that were given."""
    if not all(isinstance(each, Real) and float(each) >= 2 for each in model._periods):
        raise ValueError(
            f"period={model.period!r} must hold lengths of at least 2 rows."
        )
    if model.get_cost().covariate_role != "constant":
        raise ValueError(
            f"period={model.period} needs a cost that can take a season out, and "
            f"{model.cost!r} cannot. Use 'mean' or 'trend', or period=None."
        )
    step = grid_step(signal.axis)
    span = abs(signal.axis.elapsed()[-1]) / step + 1 if step else 0
    if max(signal.n_rows, span) < 2 * int(max(model._periods)):
        raise ValueError(
            f"period={model.period} cannot repeat in {signal.n_rows} rows. Give at "
            "least two seasons, or period=None."
        )
    rows = np.asarray(current_fold().get("train", []))
    if signal.axis.positions is None and np.any(np.diff(rows) > 1):
        raise ValueError(
            f"period={model.period} counts rows, and a fold of an array has lost "
            "their numbers. Pass X as a pandas Series or DataFrame, or use "
            "CrossValidationSelector."
        )


def check_constraints(model: Any, signal: Signal) -> None:
    """Check ``min_jump`` and ``monotonic``."""
    cost = None if model._chooses_cost else model.get_cost()
    if read_min_jump(model.min_jump, signal).any():
        if model.n_segments is not None:
            raise ValueError(
                f"min_jump merges segments, so n_segments={model.n_segments} could "
                "not hold. Give only one of them."
            )
        if cost is None or not cost._has_level:
            raise ValueError(
                f"min_jump needs a cost whose segments are levels, such as 'mean' or "
                f"'poisson', not {model.cost!r}. Name such a cost, or set min_jump=0."
            )
    if model.monotonic and (cost is None or not cost._is_exponential):
        raise ValueError(
            f"monotonic needs the cost 'mean', 'poisson', 'binomial' or 'gamma', "
            f"not {model.cost!r}."
        )
    if model.monotonic and signal.n_columns > 1:
        raise ValueError(
            f"monotonic takes one column, and X has {signal.n_columns}. Segment "
            "each alone, with BlockwiseSegmenter(per_series=True)."
        )


def check_known_changes(model: Any, signal: Signal) -> None:
    """Check that the search can be cut at ``known_changes``."""
    if model.monotonic or model.get_cost()._is_continuous:
        raise ValueError(
            "known_changes cuts X into pieces that are searched apart, which monotonic "
            "levels and a broken line do not allow. Use cost='trend' for lines, or "
            "leave one of them out."
        )
    rows = np.asarray(current_fold().get("train", []))
    if signal.axis.positions is None and np.any(np.diff(rows) > 1):
        raise ValueError(
            "known_changes counts rows, and a fold of an array has lost their numbers. "
            "Pass X as a pandas Series or DataFrame, or use CrossValidationSelector."
        )


def refuse_min_jump(model: Any) -> None:
    """Refuse ``min_jump`` where a path of optima is wanted."""
    if np.count_nonzero(model.min_jump):
        raise ValueError(
            "min_jump merges segments after the search, so there is no path of "
            "optima to choose from. Use min_jump=0, or fit without a selector."
        )


def is_plain_mean(model: Any) -> bool:
    """Tell whether it fits the mean under a penalty, and nothing more."""
    if model.n_segments or model._chooses_cost:
        return False
    if model._periods or model._is_constrained or model.known_changes is not None:
        return False
    return model.get_cost()._is_plain_mean
