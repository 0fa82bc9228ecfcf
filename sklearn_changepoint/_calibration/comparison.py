"""Compare whole explanations of blocks that are short enough to judge many times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._data.blocks import bounds_of
from .._data.scales import moments_of, positive
from .._utils.typing import Array
from ..costs._searchable import Cost
from .cycles import Cycle
from .explanation import GAUSSIAN, Judge
from .ladder import CLOSE, Ladder, Rung, choose, least
from .texture import measure_texture, steady_signals
from .wild import MILD_LIMIT, WildRule, gross_limit, learn_rule, without_cells

# A level wanders if its autocorrelation is this high, and also too near 1, for the
# number of rows, to reject a unit root (Dickey and Fuller 1979).
WANDERING, UNIT_ROOT = 0.9, 20
COHORT_ROWS = 20  # the least mean length of segments that few of the series need
PLATEAU = 3.0  # the ratio of penalties over which one answer stands out


@dataclass
class Verdict:
    """The winning explanation, and how to find its changes again."""

    rung: Rung
    rungs: list[Rung]  # all that were compared
    rule: WildRule
    masks: list[Array]  # the cells of each block that no explanation had to explain
    cycle: Cycle | None = None


def _rebind(costs: Sequence[Cost], masks: Sequence[Array]) -> list[Cost]:
    return [
        cost.rebind(without_cells(cost.signal, cells)) if len(cells) else cost
        for cost, cells in zip(costs, masks, strict=True)
    ]


def _climb(
    costs: Sequence[Cost], deviation: Array, judge: Judge, surcharge: float
) -> list[Rung]:
    """Explore one ladder, and a second if the columns' noise is not as it seemed."""
    rungs = Ladder(costs, deviation, judge, surcharge).explore().rungs
    long_run = choose(rungs).explanation.best.long_run
    if (
        np.ptp(np.log(long_run) - np.log(deviation)) > np.log(1.5)
        and costs[0].scale_power
    ):
        rungs = rungs + Ladder(costs, long_run, judge, surcharge).explore().rungs
    return rungs


def _gains(rung: Rung) -> Array:
    """Return what each change gains in each column's mean, in units of its noise."""
    gains, found = [], rung.explanation
    for cost, rows in zip(rung.ladder.costs, found.changepoints, strict=True):
        signal = cost.signal
        _, weights, means, _ = moments_of(
            signal, bounds_of(rows, signal.n_rows), found.best.long_run
        )
        jumps = np.clip(
            np.nan_to_num(np.diff(means, axis=0) / found.best.long_run), -1e50, 1e50
        )
        gains.append(
            jumps**2 * weights[1:] * weights[:-1] / positive(weights[1:] + weights[:-1])
        )
    return np.concatenate(gains)


def _are_private(gains: Array, n_rows: int) -> bool:
    """Tell whether few of the series that change take part in a typical change."""
    sharing = gains.sum(axis=1) ** 2 / positive(np.sum(gains**2, axis=1))
    # Gaussian jumps in all of them would count as a third.
    return bool(np.median(sharing) < (gains > 2 * np.log(n_rows)).any(axis=0).sum() / 4)


def _thinned(rung: Rung) -> Rung:
    """Drop the changes that the others make doubtful."""
    if rung.n_changes < 2:
        return rung
    gains, n_rows = _gains(rung), rung.ladder.judge.prices.n_rows
    if rung.n_changes > n_rows / COHORT_ROWS and _are_private(gains, n_rows):
        # The union of many series' own changes is not what they share.
        rung.ladder.reach(n_rows // COHORT_ROWS)
        return least(
            [
                each
                for each in rung.ladder.rungs
                if each.n_changes <= n_rows / COHORT_ROWS
            ]
        )
    # Among large jumps a small one is unlikely: a level's Occam factor is the log of
    # the usual gain, plus 2, where the price had allowed for only 4.
    extra = np.clip(np.log(np.median(gains.max(axis=1)) + 1) + 2 - 4, 0, 4)
    best, least_total = rung, rung.total + extra * rung.n_changes
    for each in rung.ladder.rungs[1:]:
        if (dropped := rung.n_changes - each.n_changes) <= 0:
            break
        low, high = rung.ladder.penalties_of(each)
        total = each.total + extra * each.n_changes
        if high > PLATEAU * low and each.explanation.best.filters.any():
            # Its changes are a class apart, and the rest may be the noise's texture.
            total -= max(PLATEAU - extra, 0) * dropped
        elif dropped > each.n_changes:
            continue
        if total < least_total:
            best, least_total = each, total
    return best


def compare(
    costs: Sequence[Cost],
    n_rows: int,
    surcharge: float = 0.0,
    masks: list[Array] | None = None,
) -> Verdict:
    """Judge the optima with gross cells set aside, and with milder ones too.

    ``n_rows`` is the length of the signal, of which the blocks may be a sample.
    """
    texture, steady = measure_texture(costs), steady_signals(costs)
    rule = learn_rule(steady, texture, gross_limit(n_rows * len(texture.noise)), n_rows)
    rule = replace(rule, sides=costs[0].wild_sides)
    masks = masks or [rule.suspects(block) for block in steady]
    cleaned = _rebind(costs, masks)
    judge = Judge(cleaned, texture)
    rungs = _climb(cleaned, judge.noise, judge, surcharge)
    rung = choose(rungs)
    if (heavy := rung.explanation.best.laws != GAUSSIAN).any():
        mild = replace(rule, limit=np.where(heavy, MILD_LIMIT, rule.limit))
        trimmed = _rebind(costs, [mild.suspects(block) for block in steady])
        ladder = Ladder(trimmed, rung.ladder.deviation, judge, surcharge).explore()
        rungs = rungs + ladder.rungs
        if (rung := choose(rungs)).ladder is ladder:
            rule = mild
    rung = _thinned(rung)
    found = rung.explanation
    is_plain = (found.best.filters == 0) | (costs[0].scale_power < 2)
    spread = np.where(is_plain, texture.noise, np.maximum(found.spread, texture.noise))
    return Verdict(rung, rungs, replace(rule, spread=spread), masks)


def compare_cycles(
    costs: Sequence[Cost], rests: Mapping[Cycle, Sequence[Cost]], n_rows: int
) -> Verdict:
    """Compare no cycle with each of some, given the blocks less its pattern."""
    winner, margin = None, -np.inf
    for cycle, rest in rests.items():
        verdict = compare(rest, n_rows, cycle.price([cost.signal for cost in costs]))
        plain = compare(costs, n_rows, masks=verdict.masks)
        wins = choose(plain.rungs + verdict.rungs).ladder.surcharge > 0
        if wins and (lead := plain.rung.total - verdict.rung.total) > margin:
            winner, margin = replace(verdict, cycle=cycle), lead
    return winner or compare(costs, n_rows)


def wanders(rung: Rung) -> bool:
    """Tell whether no change won only because the level moves all the time."""
    found, n_rows = rung.explanation, rung.ladder.judge.prices.n_rows
    rho = np.median(found.autocorrelation)
    return bool(not found.n_changes and rho > max(WANDERING, 1 - UNIT_ROOT / n_rows))


def largest_shift(rung: Rung) -> Rung:
    """Return the one shift of a wandering series that dwarfs the rest, if it has one.

    People mark such a shift, though a random walk would explain it as well. It must
    gain 24 log n times the variance of the whole series, and no second may.
    """
    ladder, variance = (
        rung.ladder,
        np.mean((rung.explanation.spread / rung.ladder.deviation) ** 2),
    )
    price = ladder.judge.prices.next_change(0)
    shifted = ladder.solve(float(12 * price * variance))
    return shifted if shifted.n_changes == 1 else rung


def doubt(verdict: Verdict) -> str | None:
    """Name the rival explanation if it comes close and would say something else."""
    steps = least(verdict.rungs, "independent").under("independent")
    fewer = [
        rung
        for rung in verdict.rungs
        if rung.n_changes <= min(steps.n_changes - 8, steps.n_changes / 2)
    ]
    if not fewer or abs((best := least(fewer)).total - steps.total) > CLOSE:
        return None
    if np.median(best.explanation.best.long_run / steps.explanation.best.long_run) < 4:
        return None
    slow = f"{best.n_changes} change(s) amid drift or correlated noise"
    sharp = f"{steps.n_changes} changes in independent noise"
    if verdict.rung.n_changes == steps.n_changes:
        return (
            f"The answer is {sharp}, but {slow} explain X about as well. If the level "
            'drifts, use cost="trend"; for its largest shifts alone, give n_segments.'
        )
    return (
        f"The answer is {slow}, but {sharp} explain X about as well. If the noise is "
        'independent, use DPSegmenter(penalty="bic").'
    )
