"""The scorer's inputs for several penalty paths, concatenated."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._kernels.moments.compiled import RESIDUAL_STATISTICS
from .._utils.typing import Array


class Family(NamedTuple):
    """How the calibration treats one kind of model."""

    outlier_sides: tuple[int, ...] = (-1, 1)  # below or above its neighbours
    path_depth: float = 1.0  # how many times lower than usual its penalty path ends
    coarseness: float = 1.0  # how many times wider a gap in that path may stay


# In the order in which the scorer was trained on them.
FAMILIES = {
    "level": Family(),  # the mean, and its robust versions
    "line": Family(coarseness=1.5),  # a trend or a broken line
    "regression": Family(),
    "autoregression": Family(),
    # With the mean. Its path is slow, and mostly cuts noise into pairs of rows.
    "variance": Family(coarseness=2.5),
    "correlation": Family(),  # a covariance matrix
    "counts": Family(),
    "shares": Family(),
    "scale": Family(outlier_sides=(1,)),  # values near 0 are usual, but have far logs
    "ranks": Family(),
    "distribution": Family(),  # the mean of many features of each row
    "pattern": Family(path_depth=3),  # waveforms, which cancel in the long run
}


class Context(NamedTuple):
    """The data and the cost that a path was made from: numbers, or arrays of them."""

    n_rows: Any
    n_blocks: Any
    log_noise: Any  # the mean log variance of the local noise
    floor: Any  # the least variance, relative to that
    trimming: Any  # 0 for the rule for gross outliers; 1 or 2 for the stricter ones
    excluded: Any  # the share of the cells
    family: Any = 0  # an index into FAMILIES
    n_columns: Any = 1
    n_parameters: Any = 1
    discount: Any = 1.0  # the most by which a drifting column is divided
    # The noise's spectrum: its eigenvalues' sum, sum of squares, and largest.
    total: Any = 1.0
    squares: Any = 1.0
    largest: Any = 1.0
    n_seasons: Any = 0  # that were found, not given
    season_evidence: Any = 0.0
    season_length: Any = 1.0
    is_calendar: Any = False


class Summary(NamedTuple):
    """Each path runs from no change to many."""

    contexts: Array  # by path and field of Context
    path_sizes: Array  # in candidates
    # These have one entry, or one row of statistics, for each candidate.
    n_changes: Array
    costs: Array
    penalties: Array  # one that gives the candidate
    pooled: Array  # residual statistics, mostly those of the columns that change
    overall: Array  # their plain means over the columns
    variances: Array  # as ``variances_of`` gives them
    n_described: Array  # its rows in ``changes``
    changes: Array  # by change and statistic

    @classmethod
    def join(cls, parts: Sequence["Summary"]) -> "Summary":
        return (
            parts[0]
            if len(parts) == 1
            else cls(*map(np.concatenate, zip(*parts, strict=True)))
        )


def column_of(residuals: Array, name: str) -> Array:
    """Return one of the statistics, which lie along the last axis."""
    return residuals[..., RESIDUAL_STATISTICS.index(name)]


def variances_of(residuals: Array) -> Array:
    """Return the variance of a row, that in the long run, and that of slow waves."""
    white = column_of(residuals, "log_variance")
    long_run, slow = (
        column_of(residuals, name) for name in ("long_run_variance", "window_fifth")
    )
    logs = white[..., None].repeat(3, axis=-1)
    logs[..., 1] += long_run
    logs[..., 2] += slow
    return np.exp(logs)
