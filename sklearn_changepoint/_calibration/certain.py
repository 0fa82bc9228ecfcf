"""The changes that the rows around them make certain, whatever happens elsewhere.

They are found first and stay fixed, so that neither the criterion nor the rule for
outliers can lose them, and so that a huge one cannot blind the criterion to the rest.
A jump is certain if it is evident by a fixed rule (``_kernels/moments/evident.pxi``),
if a trained classifier is sure of it, if it begins or ends a storm (``storms.pxi``), or
if the rate of spikes plainly changes there.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.signal import Signal
from .._kernels.moments.compiled import (
    PROPOSAL_STATISTICS,
    mark_distinct,
)
from .._search.segmentation import NO_CELLS
from .._utils.typing import Array
from ..costs._bound import BoundCost
from .jump_classifier import trained_classifier

# The kernel's kinds of finding. Of two that may be one change, the earlier is kept.
EVIDENT, STORM, PROPOSED, BY_RATE, SPIKE = range(5)
SURE = 2.3  # log odds, or a probability of 91%, for one column
# A jump that only spikes keep from being evident needs no word from the classifier.
IS_CLEAR, FOR_CLEAR = PROPOSAL_STATISTICS.index("is_clear"), 100.0
# Whether a jump among very many like it is a change or noise is no local question.
IS_COMMON = PROPOSAL_STATISTICS.index("is_common")
# The two ends of an event vouch for each other. One may fall this short of sure if the
# other is, and two that are each more likely than not add their odds.
FOR_PAIRED = 4.0
FAINTEST = 4.0  # standard deviations; about the least jump that can be certain
NO_NOISE = 99.0  # the kernel gives a size of 100 to a jump that has none around it
# The least size of a storm in one column, and the most that the kernel gives to any.
LEAST_STORM, LARGEST_STORM = 20.0, 90.0
BRIEF, SAMPLE_ROWS = 13, 1024  # rows


class Certain(NamedTuple):
    """What is certain in a signal."""

    signal: Signal  # with the changes fixed
    spikes: Array = NO_CELLS  # the row and the column of each evident one


def _log_odds(kinds: Array, statistics: Array) -> Array:
    """Return those of a change at each finding; infinite where a rule decides."""
    odds = np.where(kinds == SPIKE, -np.inf, np.inf)
    if len(statistics):
        judged = trained_classifier().log_odds(statistics)
        judged += FOR_CLEAR * statistics[:, IS_CLEAR]
        odds[kinds == PROPOSED] = np.where(statistics[:, IS_COMMON], -np.inf, judged)
    return odds


def _odds_near(cells: Array, odds: Array, others: Array) -> Array:
    """Return the best odds of a finding within two rows of each of some other cells."""
    order = np.argsort(cells, kind="stable")
    ends = cells[order].searchsorted(np.add.outer(others, [-2, 3]))
    best = np.maximum.reduceat(np.append(odds[order], -np.inf), ends.ravel())[::2]
    return np.where(ends[:, 0] < ends[:, 1], best, -np.inf)


def _trust(signal: Signal, rows: Array, columns: Array) -> Array:
    """Return the factor, at most 1, by which unequal weights shrink some jumps."""
    near = np.clip(rows[:, None] + np.arange(-3, 3), 0, signal.n_rows - 1)
    is_seen = ~np.isnan(signal.values[near, columns[:, None]])
    weights = signal.cell_weights[near, columns[:, None]] * is_seen
    sides = weights.reshape(-1, 2, 3).max(axis=2)
    # Beside a long gap one side shows no weight, and is taken on trust.
    ratios = np.where(sides.all(axis=1), sides.min(axis=1) / sides.max(axis=1), 1)
    return np.minimum(2 * np.sqrt(ratios), 1)


def _may_be_chance(signal: Signal, rows: Array, columns: Array) -> Array:
    """Mark the jumps between constant runs that the other columns show to be noise.

    Among many columns of rare events, some have a few in a row and no other. That is
    so if a level beside the jump is brief, and many columns have spikes of its height.
    """
    sample = signal.values[:SAMPLE_ROWS]
    moves = np.diff(sample, axis=0)
    is_spike = (moves[1:] == -moves[:-1]) & (moves[1:] != 0)
    has_spikes = is_spike.any(axis=0)
    if 4 * has_spikes.sum() < max(np.count_nonzero(np.any(moves != 0, axis=0)) - 1, 1):
        return np.zeros(len(rows), dtype=bool)
    height = np.median(np.abs(moves[1:][is_spike]))
    near = np.clip(rows + np.arange(-BRIEF, BRIEF)[:, None], 0, signal.n_rows - 1)
    around = signal.values[near, columns]
    is_brief = np.count_nonzero(np.abs(np.diff(around, axis=0)) > 0, axis=0) > 1
    is_brief |= (rows < BRIEF) | (rows > signal.n_rows - BRIEF)
    return is_brief & (np.fmax.reduce(around) - np.fmin.reduce(around) < 2.5 * height)


def find_certain(
    signal: Signal,
    penalty_scale: float = 1.0,
    separately: bool = False,
    min_length: int = 1,
) -> Certain:
    """Fix the certain changes of all columns together, or of each ``separately``.

    With a ``penalty_scale`` above 1, a jump must be larger by its square root. No
    change is added within ``min_length`` rows of one that the signal already has.
    """
    findings, statistics = signal.local_findings
    if not len(findings):
        return Certain(signal)
    kinds, columns, rows, firsts, lasts, ends = findings[:, :-1].T.astype(np.intp)
    sizes = findings[:, -1]
    spikes = np.column_stack([rows, columns])[kinds == SPIKE]

    # Among many columns, each has to be the surer.
    odds = _log_odds(kinds, statistics)
    n_together = 1 if separately else signal.n_columns
    bar = SURE + np.log(n_together)
    least_storm = min(LEAST_STORM * n_together**0.25, LARGEST_STORM - 1)
    is_certain = (odds > bar) & ((kinds != STORM) | (sizes > least_storm))
    likely = np.flatnonzero(~is_certain & (odds > bar - FOR_PAIRED) & (ends > 0))
    if len(likely):
        offsets = (signal.n_rows + 2) * columns
        support = _odds_near(offsets + rows, odds, (offsets + ends)[likely])
        is_certain[likely] = support + np.maximum(odds[likely], 0) * (support > 0) > bar

    # What the table, the weights and the user's settings say against them.
    exact = np.flatnonzero(is_certain & (sizes > NO_NOISE))
    if len(exact) and n_together > 1:
        is_certain[exact] = ~_may_be_chance(signal, rows[exact], columns[exact])
    if signal.weights is not None:
        trust = _trust(signal, rows, columns)
        sizes = sizes * trust
        is_certain &= (trust == 1) | (sizes > 2 * FAINTEST)
    if penalty_scale > 1:
        is_certain &= sizes > FAINTEST * np.sqrt(penalty_scale)
    if signal.barred is not None:
        is_certain &= np.isin(signal.places_of(rows), signal.barred, invert=True)
    if signal.has_gaps and signal.axis.positions is not None:
        rows = signal.first_rows(signal.places_of(rows))  # which keeps ties together
    if signal.fixed is not None:
        known = signal.places_of(signal.fixed_rows)
        places = signal.places_of(rows)
        is_certain &= known.searchsorted(places - min_length, "right") == (
            known.searchsorted(places + min_length)
        )
    if not is_certain.any():
        return Certain(signal, spikes)

    # Several findings may be of one change. The best placed is taken first.
    order = np.lexsort((-sizes, -odds, lasts - firsts, kinds))
    order = order[is_certain[order]]
    owners = columns * separately
    fixed = np.zeros((signal.n_rows, signal.n_columns if separately else 1), bool, "F")
    if signal.fixed is not None:
        fixed |= signal.fixed
    jumps = np.column_stack([owners, rows, firsts, lasts])[order]
    mark_distinct(jumps, fixed)
    return Certain(replace(signal, fixed=fixed), spikes)


def certain_for(cost: BoundCost, signal: Signal, penalty_scale: float = 1.0) -> Certain:
    """Do that unless the cost's segments can follow a jump, or cannot make one."""
    if not cost.tags.changes_at_jumps:
        return Certain(signal)
    return find_certain(signal, penalty_scale, min_length=cost.min_segment_length)
