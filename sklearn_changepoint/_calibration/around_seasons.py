"""Fit segments and seasonal components in turn, until neither moves."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._data.scales import column_medians, positive, root_mean_square
from .._data.signal import Signal
from .._search.fitted_values import FittedValues, season_columns
from .._search.segmentation import Segmentation
from .._utils.typing import Array
from .seasons import (
    Season,
    improve_components,
    relative_columns,
    remove_seasons,
)

MOST_ROUNDS = 30  # of fitting segments and seasons in turn; a handful is usual


def around_seasons(
    signal: Signal,
    seasons: Sequence[Season],
    components: Sequence[Array],
    optimise: Callable[..., Segmentation],
    **given: Any,
) -> Segmentation:
    """Find in turn the best segments, and the best seasonal components."""
    is_relative = np.zeros(signal.n_columns, dtype=bool)
    if seasons[0].is_relative:
        is_relative = relative_columns(signal)
    for _ in range(MOST_ROUNDS):
        rest = remove_seasons(signal, seasons, components)
        used = components
        found = optimise(rest, **given)
        fitted = FittedValues(found, signal.covariates)["mean"]
        residuals = rest.values - fitted
        if is_relative.any():
            # A share of a level near 0 says little of the season, so it is shrunk.
            levels = np.maximum(fitted, rest.values / 2)
            least = positive(column_medians(levels) / 5)
            shares = residuals * levels / np.maximum(levels, least) ** 2
            residuals = np.where(is_relative, shares, residuals)
        errors = signal.with_values(residuals)
        components = improve_components(seasons, used, errors, is_relative)
        # A smaller step changes the cost only in its eighth digit.
        limit = 1e-4 * root_mean_square(residuals)
        if all(
            np.all(np.abs(new - old) <= limit + 1e-12 * np.abs(old).max())
            for new, old in zip(components, used, strict=True)
        ):
            break
    strengths = [-np.sum(root_mean_square(each) / positive(limit)) for each in used]
    periods = []
    for rank, k in enumerate(np.argsort(strengths, kind="stable")):
        season = seasons[k]
        shape = season.length, season.step, season.size, season.follows_clock
        found = found.with_columns(**season_columns(rank, used[k], *shape))
        periods.append(season.period(signal.axis))
    if is_relative.any():
        found = found.with_columns(_is_relative=1.0 * is_relative)
    return found.with_attributes(period_=round(periods[0]), periods_=periods)
