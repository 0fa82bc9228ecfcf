"""Refuse parameters of ``DPSegmenter`` that do not suit its cost or its data."""

from typing import Any

from .._data.signal import Signal
from .._estimator.preferences import require_row_numbers
from .._solvers.min_jump import read_min_jump
from ..costs._tags import CostTags


def check_against_cost(model: Any, tags: CostTags, signal: Signal) -> None:
    """Check a ``DPSegmenter``, given the tags of its cost, or else of the mean."""
    if model.n_segments is not None and not isinstance(model.penalty, str):
        raise ValueError(
            f"n_segments={model.n_segments} and penalty={model.penalty} both "
            "set the number of segments. Give only one of them."
        )
    if not tags.takes_seasons and model._preferences().periods:
        raise ValueError(
            f"period={model.period} needs a cost that can take a season out, and "
            f"{model.cost!r} cannot. Use 'mean', 'trend', 'broken_line' or "
            "'regression', or period=None."
        )
    if model._has_min_jump:
        _check_min_jump(model, tags, signal)
    if model.monotonic:
        _check_monotonic(model, tags, signal)
    if model.known_changes is not None:
        if model.monotonic or tags.is_continuous:
            raise ValueError(
                "known_changes cuts X into pieces that are searched apart, which "
                "monotonic levels and a broken line do not allow. Use cost='trend' for "
                "lines, or leave one of them out."
            )
        require_row_numbers(signal, "known_changes")


def _check_min_jump(model: Any, tags: CostTags, signal: Signal) -> None:
    read_min_jump(model.min_jump, signal)
    if model.n_segments is not None:
        raise ValueError(
            f"min_jump merges segments, so n_segments={model.n_segments} could "
            "not hold. Give only one of them."
        )
    if model._chooses_cost or not tags.has_level:
        raise ValueError(
            f"min_jump needs a cost whose segments are levels, such as 'mean' or "
            f"'poisson', not {model.cost!r}. Name such a cost, or set min_jump=0."
        )


def _check_monotonic(model: Any, tags: CostTags, signal: Signal) -> None:
    if model._chooses_cost or not tags.is_exponential:
        raise ValueError(
            f"monotonic needs the cost 'mean', 'poisson', 'binomial' or 'gamma', "
            f"not {model.cost!r}."
        )
    if signal.n_columns > 1:
        raise ValueError(
            f"monotonic takes one column, and X has {signal.n_columns}. Segment "
            "each alone, with BlockwiseSegmenter(per_series=True)."
        )


def refuse_min_jump(model: Any) -> None:
    """Refuse ``min_jump`` where a path of optima is wanted."""
    if model._has_min_jump:
        raise ValueError(
            "min_jump merges segments after the search, so there is no path of "
            "optima to choose from. Use min_jump=0, or fit without a selector."
        )
