"""What is known of a path of candidates, and the scale on which gains are judged."""

from typing import NamedTuple

import numpy as np

TINY = 1e-9

# These families of costs fit the values themselves, so their likelihoods compare.
COMPARABLE = "level", "line", "regression", "autoregression", "variance", "correlation"
# These fit a transform whose variance is 1 if the model holds.
STABILISED = "counts", "shares", "scale"
# All of them, in the order in which the criterion was trained on them.
FAMILIES = *COMPARABLE, *STABILISED, "ranks", "distribution", "pattern"


class Context(NamedTuple):
    """The data and the cost from which a path was made."""

    family: str
    n_parameters: int  # of a segment, in each column
    caution: float  # the family's factor for the penalty
    n_rows: int
    n_columns: int
    n_blocks: int  # which are segmented apart
    n_fixed: int  # changes that are certain, and so not counted as any candidate's own
    log_noise: float  # the mean log variance of the local noise, the columns' unit
    floor: float  # the least variance in that unit, which is high for rounded values
    discount: float  # the most by which a drifting column is divided
    # What noise gains from a change is a weighted sum of chi-squares. These are the
    # weights' sum, their sum of squares, and the largest.
    total: float
    squares: float
    largest: float
    trimming: int  # of gross outliers (0), or by a stricter rule (1), or of bursts (2)
    excluded: float  # the share of the cells that was trimmed
    n_seasons: int  # that were detected and taken out
    season_evidence: float
    season_length: float
    is_calendar: bool  # whether the seasons follow the dates


class Path(NamedTuple):
    """Candidates from no change to many. Each array has an entry for each of them."""

    context: Context
    n_changes: np.ndarray
    costs: np.ndarray  # in units of the local noise's variance
    last_penalty: float  # under which the search gave the last one
    # These hold the columns' residual statistics by name, averaged in two ways:
    pooled: dict  # by each column's share of the candidate's gain
    overall: dict  # with equal shares
    # The residuals' variance: "white" for one row, "long_run" by the autoregression,
    # and "slow" by windows of a fifth of the mean segment.
    variances: dict
    changes: list  # for each candidate, what ``changes.change_statistics`` returns


def equivalent_gain(gain, context):
    """Return the gain of one parameter that noise would reach as seldom as this one.

    This lets one criterion serve any number of columns and parameters. By Laurent and
    Massart (2000), noise gains over ``total + 2 sqrt(squares x) + 2 largest x`` with a
    probability of at most exp(-x). That is solved for x, and x is put in the bound for
    one chi-square. A gain below the mean keeps its distance in standard deviations.
    """
    excess, slope = gain - context.total, np.sqrt(context.squares)
    discriminant = context.squares + 2 * context.largest * np.maximum(excess, 0)
    root_of_x = (np.sqrt(discriminant) - slope) / (2 * context.largest)
    above, below = 1 + 2 * root_of_x + 2 * root_of_x**2, 1 + excess / slope
    return np.where(excess > 0, above, np.maximum(below, 0.05))
