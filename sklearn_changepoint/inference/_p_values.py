"""A p-value for each change, which allows for how the change was chosen.

The statistic is Wald's, for all the coefficients and columns together. A change that
was given is tested where it is. One that was found is compared with the best split of
noise, given that some change was reported there.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from .._data.scales import column_medians, positive, spread_rows
from .._data.signal import bounds_of
from .._utils.runs import Runs
from .._utils.typing import Array
from ._contrasts import Contrasts
from ._problems import Problem
from ._sandwich import depths
from ._scan import best_of, n_tries
from ._selective import SMALLEST, selective_tail

# Noise is taken to give a change at least this often, however rarely it could beat the
# penalty. Without that floor, the threshold itself would count as no evidence at all.
LEAST_CHANCE = 0.02
ESTABLISHED = 0.05  # the bound below which a change anchors its neighbours' tests
PLAIN = 1e-4  # a bound below this is not worth the searches that would tighten it
FEWEST_EVENTS = 5  # expected in a segment, as in the rule for a chi-squared test


class Evidence(NamedTuple):
    """What the columns together show of each change."""

    squares: Array  # Wald's statistic
    n_terms: Array
    freedom: Array  # of the noise's variance
    step_tails: Array  # for a move between two rows, if the noise drifts; else 1
    gains: Array  # in the solver's own cost
    n_rows: Array  # in its window
    is_known: Array

    def tail(self, squares: Array) -> Array:
        return special.fdtrc(self.n_terms, self.freedom, squares / self.n_terms)


def _rests_on_few_events(values: Array, n_rows: int) -> bool:
    """Tell whether so many rows have too few events for a Gaussian mean."""
    sample = values[spread_rows(len(values), 2000), :20]
    counts = np.count_nonzero(~np.isnan(sample), axis=0)
    shares = 1 - np.count_nonzero(sample == column_medians(sample), axis=0) / positive(
        counts
    )
    is_discrete = (shares > 0) & (shares < 0.75) & (counts * (1 - shares) > 3)
    return bool(np.any(is_discrete & (shares * n_rows < FEWEST_EVENTS)))


def has_few_events(problems: Sequence[Problem], contrasts: Contrasts) -> Array:
    """Mark the changes whose shorter side expects too few values that are not tied."""
    stack = contrasts.stack
    n_ties = stack.by_series.total(1 * (stack.values == np.roll(stack.values, 1)))
    marks, changes = (
        np.zeros(stack.n_changes.sum(), dtype=bool),
        Runs.of(stack.n_changes),
    )
    for i in np.flatnonzero(Runs.of(stack.n_columns).most(n_ties) > 1).tolist():
        values = problems[i].cost.signal.values
        bounds = bounds_of(problems[i].changepoints, len(values))
        for k, (start, row, stop) in enumerate(sliding_window_view(bounds, 3)):
            marks[changes.starts[i] + k] = _rests_on_few_events(
                values[start:stop], min(row - start, stop - row)
            )
    return marks


def _bounds(evidence: Evidence, changes: Runs, speed: Array) -> tuple[Array, Array]:
    """Return each change's chance in noise, and whether its neighbours are anchored.

    Between anchors there is one split to choose. Beside a doubtful neighbour the choice
    was among pairs of rows, or triples, and so the same statistic counts for less.
    """
    squares, n_terms = evidence.squares, evidence.n_terms
    depth = depths(changes)
    is_first, is_last = depth == 0, depth == changes.spread(changes.sizes) - 1
    n = changes.spread(changes.total(evidence.n_rows))  # about twice the rows
    nearby = np.clip(squares - n_terms + 2, 2, 40) / 2
    tries = np.array(
        [
            n_tries(squares, n_terms, evidence.n_rows, speed),
            n * np.minimum(nearby * speed, n / 2),
            n * np.minimum(nearby * speed, n / 2) ** 2,
        ]
    )
    chances = best_of(evidence.tail(squares), tries)
    chances = np.minimum(chances, n * evidence.step_tails)
    is_anchor = evidence.is_known
    while True:
        n_free = (
            2 - (is_first | np.roll(is_anchor, 1)) - (is_last | np.roll(is_anchor, -1))
        )
        chance = chances[n_free, np.arange(len(n_free))]
        more = is_anchor | (chance < ESTABLISHED * LEAST_CHANCE)
        if np.array_equal(more, is_anchor):
            return chance, n_free == 0
        is_anchor = more


def p_values(problems: Sequence[Problem], evidence: Evidence, is_valid: Array) -> Array:
    """Test each change of some problems against none; NaN unless it ``is_valid``."""
    changes = Runs.of([len(problem.changepoints) for problem in problems])
    speed, least_gain, is_sized = (
        changes.spread(np.array(values, dtype=float))
        for values in zip(
            *(
                (1 + p.cost.tags.uses_positions, p.least_gain, p.is_sized)
                for p in problems
            ),
            strict=True,
        )
    )
    squares, n_terms, is_known = evidence.squares, evidence.n_terms, evidence.is_known
    chance, is_anchored = _bounds(evidence, changes, speed)
    tails = np.minimum(chance / LEAST_CHANCE, 1)
    is_doubtful = (tails >= ESTABLISHED) & ~is_known

    # Under a penalty, a change between anchors is reported if its gain is enough.
    is_penalised = is_anchored & ~np.isnan(least_gain)
    least = squares * np.nan_to_num(least_gain) / positive(evidence.gains)
    tries = n_tries(least, n_terms, evidence.n_rows, speed)
    reported = np.maximum(best_of(evidence.tail(least), tries), LEAST_CHANCE)
    tails = np.where(is_penalised, np.minimum(chance / reported, 1), tails)

    # With a given number, the last change to be placed is the best split of any
    # segment.
    n_others = changes.spread(changes.total(1 * is_doubtful)) - is_doubtful
    is_forced = (is_sized > 0) & (n_others == 0) & is_anchored
    n_segments = changes.spread(changes.sizes)
    n_rows = changes.spread(changes.total(evidence.n_rows)) / n_segments
    tries = n_segments * n_tries(squares, n_terms, n_rows, speed)
    tails = np.where(
        is_forced, np.minimum(best_of(evidence.tail(squares), tries), tails), tails
    )

    tails = np.where(is_known, evidence.tail(squares), tails)
    is_open = is_valid & ~(is_known | is_penalised | is_forced) & (squares > 1e-12)
    doubtful = np.flatnonzero(is_open & (tails > PLAIN))
    for i, owner in zip(
        doubtful.tolist(), changes.owners(doubtful).tolist(), strict=True
    ):
        test = np.sqrt(squares[i]), n_terms[i], evidence.freedom[i]
        exact = selective_tail(problems[owner], i - changes.starts[owner], *test)
        tails[i] = min(tails[i], exact)
    return np.where(is_valid, np.maximum(tails, SMALLEST), np.nan)
