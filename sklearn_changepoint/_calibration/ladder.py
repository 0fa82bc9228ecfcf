"""The optima for a range of penalties, explored wherever one could be the best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from .._search.search import Optimum
from .._search.segmentation import NO_CHANGE
from .._utils.typing import Array
from ..costs._searchable import Cost
from .explanation import DRIFT, HIGHER_ORDER, WHITE, Account, Explanation, Judge

CLOSE = 6.0  # a difference of totals that is odds of 20 to 1
MOST_RUNGS = 40  # each costs a search and a judgement
# Correlated noise mimics faint steps, so beyond the first few these compete at a share
# of their price. Strong first-order noise already yields a false change up to three
# quarters of it. An autoregression of high order mimics regular steps even better.
SHARE, SHARE_IF_PERIODIC, AT_FULL_PRICE = 0.8, 0.65, 2
LONG_SEGMENT = 50  # rows, in which memory would show


@dataclass
class Rung:
    """An explanation, and the problem of which it is the optimum."""

    explanation: Explanation
    ladder: "Ladder"
    cost: float
    penalty: float

    @property
    def n_changes(self) -> int:
        return self.explanation.n_changes

    @property
    def total(self) -> float:
        return self.explanation.total + self.ladder.surcharge

    def under(self, noise: str) -> "Rung":
        """Return this rung with one of its simpler accounts as the best."""
        found = self.explanation
        return replace(self, explanation=replace(found, best=getattr(found, noise)))


def least(rungs: Sequence[Rung], noise: str = "best") -> Rung:
    """Return the rung with the least total under one kind of account."""

    def total(rung: Rung) -> tuple[float, int]:
        found = rung.explanation
        return getattr(
            found, noise
        ).deviance + found.price + rung.ladder.surcharge, rung.n_changes

    return min(rungs, key=total)


def choose(rungs: Sequence[Rung]) -> Rung:
    """Return the winner."""
    best = least(rungs)
    found = best.explanation
    if (richest := found.best.filters.max()) == WHITE:
        return best
    if not best.ladder.costs[0].is_gaussian:
        # Filters are scored as Gaussian, which can overstate what following a large
        # step gains. So long segments that leave no memory are believed.
        steps, n_rows = least(rungs, "independent"), best.ladder.judge.prices.n_rows
        is_white = not steps.explanation.best.filters.any()
        if is_white and steps.n_changes * LONG_SEGMENT <= n_rows:
            return steps
    if richest == DRIFT:  # which is, if a step or two do nearly as well, those steps
        steps = least(rungs, "simple").under("simple")
        is_few = 0 < steps.n_changes - best.n_changes <= AT_FULL_PRICE
        return steps if is_few and steps.total < best.total + CLOSE else best
    is_periodic = richest == HIGHER_ORDER and found.autocorrelation.max() < 0.7
    share = SHARE_IF_PERIODIC if is_periodic else SHARE
    for noise in ("simple", "independent"):
        steps = least(rungs, noise).under(noise)
        if (extra := steps.n_changes - best.n_changes) > AT_FULL_PRICE:
            dearer = steps.explanation.price - best.explanation.price
            # Of many columns' price, only the part for the place is in doubt.
            dearer *= best.ladder.judge.prices.place_share(steps.n_changes // 2)
            rebate = (1 - share) * dearer * (1 - AT_FULL_PRICE / extra)
            if steps.total - rebate < best.total:
                return steps
    return best


class Ladder:
    """Optima of some blocks' costs, with each column in units of ``deviation``."""

    def __init__(
        self,
        costs: Sequence[Cost],
        deviation: Array,
        judge: Judge,
        surcharge: float = 0.0,
    ) -> None:
        self.costs, self.deviation = costs, deviation
        self.judge, self.surcharge = judge, surcharge
        scale, self.unit = costs[0].scale_for(deviation)
        self.searches = [
            cost.search(scale, self.unit)
            if cost.searched.n_observed >= cost.min_segment_length
            else None
            for cost in costs
        ]
        whole = sum(search.whole_cost() for search in self.searches if search)
        self.rungs = [
            Rung(judge([NO_CHANGE] * len(costs)), self, whole / self.unit, np.inf)
        ]

    def solve(self, penalty: float) -> Rung:
        """Return the optimum for a penalty, adding it if it is new."""
        optima = [
            s.solve(penalty * self.unit) if s else Optimum(NO_CHANGE, 1, 0.0)
            for s in self.searches
        ]
        n_changes = sum(optimum.n_segments - 1 for optimum in optima)
        for rung in self.rungs:
            if rung.n_changes == n_changes:
                rung.penalty = min(rung.penalty, penalty)
                return rung
        explanation = self.judge([optimum.changepoints for optimum in optima])
        rung = Rung(
            explanation,
            self,
            sum(optimum.cost for optimum in optima) / self.unit,
            penalty,
        )
        self.rungs = sorted([*self.rungs, rung], key=lambda rung: rung.n_changes)
        return rung

    def fair_penalty(self, rung: Rung, account: Account) -> float:
        """Return the price of a rung's next change, for the noise of an account."""
        ratio = np.minimum(account.long_run / self.deviation, 1e100)
        return float(self.judge.prices.next_change(rung.n_changes) * np.mean(ratio**2))

    def _crossing(self, k: int) -> float:
        """Return the penalty at which rungs k and k + 1 tie."""
        few, many = self.rungs[k : k + 2]
        return max((few.cost - many.cost) / (many.n_changes - few.n_changes), 1e-9)

    def _next_penalty(self, closed: set[tuple[int, int]]) -> float | None:
        best, simple, steps = (
            least(self.rungs, noise) for noise in ("best", "simple", "independent")
        )
        finest, most = self.rungs[-1], self.judge.prices.n_rows / 3
        # Go down until the changes found are well past paying, whatever the noise.
        enough = 0.7 * min(
            self.fair_penalty(best, best.explanation.best),
            self.fair_penalty(steps, steps.explanation.independent),
        )
        if best.explanation.best.filters.any():
            enough = min(enough, self.judge.prices.next_change(most / 3))
        if (
            finest.penalty > enough
            and finest.n_changes < most
            and finest.penalty > 1e-6
        ):
            return min(0.65 * finest.penalty, max(enough, finest.penalty / 1e3) * 1.5)
        # Correlated noise, if it comes near, may explain more anywhere above.
        is_open = best.explanation.best.filters.any() or (
            self.rungs[0].total < best.total + best.explanation.price
        )
        for k, (few, many) in enumerate(pairwise(self.rungs)):
            gap = few.n_changes, many.n_changes
            beside = any(
                end is rung for end in (few, many) for rung in (best, simple, steps)
            )
            wide = is_open and gap[1] > 2 * gap[0] + 1
            fine = gap[1] - gap[0] <= max(1, gap[0] // 30)
            if gap not in closed and not fine and (beside or wide):
                closed.add(gap)
                return self._crossing(k)
        return None

    def explore(self) -> "Ladder":
        self.solve(0.68 * float(self.judge.prices.next_change(0)))
        closed: set[tuple[int, int]] = set()
        for _ in range(MOST_RUNGS):
            if (penalty := self._next_penalty(closed)) is None:
                break
            self.solve(penalty)
        return self

    def reach(self, n_changes: int) -> None:
        """Add rungs until one is a little short of so many changes."""
        for _ in range(MOST_RUNGS // 8):
            k = sum(rung.n_changes <= n_changes for rung in self.rungs) - 1
            if self.rungs[k].n_changes < 0.9 * n_changes:
                self.solve(self._crossing(k))

    def penalties_of(self, rung: Rung) -> tuple[float, float]:
        """Return the range of penalties in which a rung beats its neighbours."""
        k = [each.n_changes for each in self.rungs].index(rung.n_changes)
        low = self._crossing(k) if k + 1 < len(self.rungs) else rung.penalty
        return low, self._crossing(k - 1) if k else np.inf

    def penalty_for(self, rung: Rung) -> float:
        """Return the penalty nearest the fair one for which a rung is the optimum."""
        low, high = self.penalties_of(rung)
        margin = min((high / low) ** 0.25, 1.1)  # ties must not decide
        # A short segment sees all of the noise, even if that cancels in the long run.
        found = rung.explanation
        fair = max(self.fair_penalty(rung, a) for a in (found.best, found.independent))
        penalty = float(np.clip(fair, low * margin, high / margin))
        # An optimum that the ladder stepped over may lie there.
        known = rung.penalty
        return penalty if self.solve(penalty).n_changes == rung.n_changes else known
