"""Simulated series with known changes, on which the default criterion is trained.

To mend a kind of fault in the defaults, add it to a scenario here, and retrain.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from . import composite, drifts, families, fields, levels, tables, waveforms
from .case import Case, Rng, chance, log_uniform, pick


class Scenario(NamedTuple):
    """A way to draw cases, and how many of them the training takes."""

    draw: Callable[[Rng], Case]
    n_cases: int
    has_steps: bool = False  # in the level, which other costs should find as well


SCENARIOS = {
    "composite": Scenario(composite.composite, 12000),
    "proportional": Scenario(composite.proportional, 2000),
    "jumping_walk": Scenario(composite.jumping_walk, 1500),
    "growth": Scenario(composite.growth, 1500),
    "slipping": Scenario(composite.slipping, 900),
    "long_noise": Scenario(composite.long_noise, 700),
    "clean": Scenario(levels.clean, 8000, True),
    "quiet": Scenario(levels.quiet, 10500, True),
    "dense": Scenario(levels.dense, 10000, True),
    "numerous": Scenario(levels.numerous, 2000, True),
    "plain": Scenario(levels.plain, 17000, True),
    "messy": Scenario(levels.messy, 22000, True),
    "filtered": Scenario(levels.filtered, 1500, True),
    "exact": Scenario(levels.exact, 1500, True),
    "sparse": Scenario(levels.sparse, 1000, True),
    "seasonal": Scenario(levels.seasonal, 4500),
    "walk": Scenario(drifts.walk, 2500),
    "economic": Scenario(drifts.economic, 5000),
    "lines": Scenario(drifts.lines, 3000),
    "copy_number": Scenario(fields.copy_number, 6000, True),
    "amplifications": Scenario(fields.amplifications, 1500),
    "peaks": Scenario(fields.peaks, 1500),
    "timings": Scenario(fields.timings, 4500, True),
    "delays": Scenario(fields.delays, 2000),
    "appliances": Scenario(fields.appliances, 1200, True),
    "layers": Scenario(fields.layers, 1500),
    "behaviour": Scenario(fields.behaviour, 400),
    "activities": Scenario(fields.activities, 400),
    "shared_changes": Scenario(tables.shared_changes, 4500, True),
    "quiet_table": Scenario(tables.quiet_table, 3500),
    "wide": Scenario(tables.wide, 1800),
    "idle_columns": Scenario(tables.idle_columns, 1000),
    "cohort": Scenario(tables.cohort, 500),
    "weighted": Scenario(tables.weighted, 1000, True),
    "variances": Scenario(families.variances, 4500),
    "counts": Scenario(families.counts, 2000),
    "shares": Scenario(families.shares, 1500),
    "waiting_times": Scenario(families.waiting_times, 1000),
    "angles": Scenario(families.angles, 500),
    "dynamics": Scenario(families.dynamics, 1500),
    "correlations": Scenario(families.correlations, 2500),
    "regressions": Scenario(families.regressions, 2000),
    "distributions": Scenario(families.distributions, 3000),
    "waveforms": Scenario(waveforms.spliced, 3000),
    "machines": Scenario(waveforms.machine, 750),
}


def _vary_the_fit(rng: Rng, case: Case) -> None:
    """Choose another cost or least length, as some users would."""
    case.cost = pick(
        rng, mean=84, auto=10, trend=2, biweight=1.5, l1=0.5, huber=0.5, meanvar=1.5
    )
    if case.values.size > 20_000 or len(case.values) < 12:
        case.cost = "mean"
    if case.cost == "meanvar" and case.right_cost is None:
        case.cost = "mean"  # since its noise may have changed in variance
    if case.cost not in ("mean", "auto", "trend") and case.n_seasons:
        case.cost = "mean"
    if len(case.values) > 30 and chance(rng, 0.04):
        case.min_length = int(rng.integers(3, 5))


def _make_positive(rng: Rng, case: Case) -> None:
    """Give any data the look of counts or of sizes, whose costs then compete."""
    values = case.values - case.values.min(axis=0)
    size = np.median(np.abs(np.diff(values, axis=0))) + 1e-3 * values.max() + 1e-9
    values = values / size + log_uniform(rng, 0.3, 100)
    case.values = (
        np.rint(values * log_uniform(rng, 2, 1000)) if chance(rng, 0.6) else values
    )


def draw(name: str, seed: int, index: int) -> Case:
    """Return one case of a scenario."""
    rng = np.random.default_rng([seed, index, *name.encode()])
    case = SCENARIOS[name].draw(rng)
    if SCENARIOS[name].has_steps:
        _vary_the_fit(rng, case)
    if case.cost == "mean" and chance(rng, 0.75):
        case.cost = "default"
    if case.cost == "auto" and case.values.min() < 0 and chance(rng, 0.45):
        _make_positive(rng, case)
    if case.cost != "waveform" and len(case.values) > 30 and chance(rng, 0.05):
        tables.add_gaps(rng, case)
    if case.opinions is None and len(case.values) > 150 and chance(rng, 0.04):
        tables.add_blocks(rng, case)
    return case
