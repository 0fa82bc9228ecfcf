"""The automatic penalty, for every estimator."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._data.scales import root_mean_square
from .._data.signal import Signal
from .._search.segmentation import Segmentation
from .._utils.typing import Array, Mapper
from ..costs._searchable import Cost
from .cleaning import segment_cleanly
from .comparison import Verdict, compare, compare_cycles, doubt, largest_shift, wanders
from .cycles import Cycle, likely_cycles
from .explanation import Prices
from .features import calibrate_features
from .frozen import Calibration
from .independent import bic_calibration
from .ladder import Rung
from .long_series import FEWEST_ROWS, is_long, is_staircase, run_means, stretches
from .texture import LOCAL_ROWS
from .wild import WildRule, without_cells

# Segments the blocks under a calibration.
BlockSolver = Callable[[Calibration], list[Segmentation]]
FEW_CHANGES = 10  # too few to be a staircase, or to tell how dense changes are


def without_cycle(costs: Sequence[Cost], cycle: Cycle | None) -> Sequence[Cost]:
    if cycle is None:
        return costs
    return [
        cost.rebind(cycle.remove(cost.signal, cycle.first_pattern(cost.signal)))
        for cost in costs
    ]


def explain(costs: Sequence[Cost], period: Any) -> Verdict:
    signals, sample = [cost.signal for cost in costs], stretches(costs)
    n_rows = sum(signal.n_observed for signal in signals)
    if isinstance(period, Cycle):
        return replace(
            compare(stretches(without_cycle(costs, period)), n_rows), cycle=period
        )
    cycles = []
    if period == "auto" and costs[0].covariate_role == "constant":
        cycles = likely_cycles(signals, [cost.signal for cost in sample])
    rests = {cycle: stretches(without_cycle(costs, cycle)) for cycle in cycles}
    return compare_cycles(sample, rests, n_rows)


def _settle(rung: Rung) -> tuple[Array, float]:
    """Return the columns' deviations, and the penalty, that give a rung's changes."""
    ladder, long_run = rung.ladder, rung.explanation.best.long_run
    penalty = ladder.penalty_for(largest_shift(rung) if wanders(rung) else rung)
    # Only the deviations' ratios are fixed; their size may as well be the noise's.
    factor = min(
        float(root_mean_square((long_run / ladder.deviation)[:, None])[0]), 1e50
    )
    return ladder.deviation * factor, penalty / factor**2


def calibrate(
    costs: Sequence[Cost],
    solve: BlockSolver,
    *,
    outliers: str = "auto",
    period: Any = None,
    penalty_scale: float = 1.0,
) -> Calibration:
    """Compare whole explanations of some blocks, and keep what reproduces the best.

    ``period`` is "auto", None or a Cycle.
    """
    if costs[0].features is not None:
        return calibrate_features(costs, penalty_scale)
    if not costs[0].has_residuals:
        return bic_calibration(costs, penalty_scale)
    verdict = explain(costs, period)
    rung, cycle = verdict.rung, verdict.cycle
    deviation, penalty = _settle(rung)
    noise = rung.explanation.noise_model()
    density = rung.n_changes / rung.ladder.judge.prices.n_rows

    def calibration(
        factor: float = 1.0, rule: WildRule | None = verdict.rule
    ) -> Calibration:
        scale, unit = costs[0].scale_for(deviation)
        return Calibration(
            {
                "scale_": scale,
                "penalty_": factor * penalty * unit,
                "noise_model_": noise,
            },
            settings={
                "wild": rule,
                "cycle": cycle,
                "density": density,
                "doubt": doubt(verdict) or held_values(costs),
            },
        )

    found, changes = None, rung.explanation.changepoints
    prices, long = rung.ladder.judge.prices, is_long([cost.signal for cost in costs])
    if long:
        prices = Prices(costs)
        if rung.n_changes < FEW_CHANGES:  # the sample had fewer places for a change
            penalty = float(prices.next_change(rung.n_changes))
        found = solve(calibration())
        changes = [part.changepoints for part in found]
    n_changes, drifts = sum(map(len, changes)), long and wanders(rung)
    if n_changes >= FEW_CHANGES or drifts:
        cleaned = rung.ladder.costs
        if found:
            cleaned = [
                cost.rebind(without_cells(cost.signal, part.outliers))
                for cost, part in zip(without_cycle(costs, cycle), found, strict=True)
            ]
        if costs[0].can_average and (
            drifts or is_staircase(cleaned, changes, deviation, long)
        ):
            # With two runs to a step, a drift is far larger than what is left of noise.
            n_runs = FEWEST_ROWS if drifts else min(2 * n_changes + 20, FEWEST_ROWS)
            coarse = compare(run_means(cleaned, n_runs), n_runs).rung
            if coarse.explanation.best.filters.any():
                (deviation, penalty), found = _settle(coarse), None
                density = min(density, n_runs / prices.n_rows)
                memory = coarse.explanation.noise_model().memory
                noise = replace(noise, long_run_scale=deviation, memory=memory)
        elif long and (fair := float(prices.next_change(n_changes))) < 0.8 * penalty:
            penalty, found = fair, None
    if penalty_scale == 1 and outliers == "auto":
        return replace(calibration(), found=found)
    # These come last, so that each changes its own part and nothing else.
    return calibration(penalty_scale, verdict.rule if outliers == "auto" else None)


def _exact_optimum(cost: Cost, calibration: Calibration) -> Segmentation:
    def optimise(signal: Signal) -> Segmentation:
        bound, penalty = cost.rebind(signal), calibration.penalty
        search = bound.search(calibration.attributes["scale_"], penalty)
        return bound.describe(search.penalised(penalty).changepoints)

    return segment_cleanly(cost, calibration, optimise)


def exact_optima(
    costs: Sequence[Cost], run: Mapper, calibration: Calibration
) -> list[Segmentation]:
    """Return each block's exact optimum under a calibration."""
    return run(partial(_exact_optimum, calibration=calibration), costs)


def calibrate_costs(costs: Sequence[Cost], run: Mapper, **options: Any) -> Calibration:
    """Calibrate for the exact search of some costs, with ``calibrate``'s options."""
    return calibrate(costs, partial(exact_optima, costs, run), **options)


def held_values(costs: Sequence[Cost]) -> str | None:
    """Say so if a series only repeats each reading, which then looks like a segment."""
    for column in costs[0].signal.values[:LOCAL_ROWS, :20].T:
        moves = np.diff(column[~np.isnan(column)])
        rows = np.flatnonzero(moves)
        if not 2 * FEW_CHANGES <= len(rows) <= len(moves) / 2:
            continue
        runs, sizes = np.diff(rows), np.abs(moves[rows])
        length = int(np.median(runs))
        if (
            length > 1
            and np.mean(runs == length) > 0.8
            and np.ptp(sizes) > sizes.mean()
        ):
            return (
                f"X has held values: each is repeated for {length} rows, and so may "
                f"pass for a segment. If they are one reading, fit X[::{length}]."
            )
    return None
