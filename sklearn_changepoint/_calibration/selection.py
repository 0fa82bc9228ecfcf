"""From the winning candidate to its noise model, and a penalty that reproduces it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._data.scales import positive, root_mean_square
from .._kernels.moments.compiled import RESIDUAL_STATISTICS
from .._search.blocks import Candidates
from .._utils.typing import Array
from ..costs._searchable import Cost
from .columns import block_search
from .noise_model import NoiseModel
from .paths import Path

N_SHOWN = 10  # candidates
# A column drifts if it varies this many times more than from row to row, and if the
# test of Dickey and Fuller (1979) cannot reject a unit root. Each of the first few
# changes raises that test's statistic.
DRIFT_RATIO, UNIT_ROOT, PER_CHANGE = 4.0, 17.0, 11.0


def noise_model(
    residuals: Array, unit: Array, n_changes: Any, spent: Any, is_trimmed: Any
) -> NoiseModel:
    """Read the model of each column's noise from the statistics of its residuals.

    The residuals are in multiples of ``unit``. ``spent`` is the number of fitted
    parameters over the number of rows.
    """
    s = dict(zip(RESIDUAL_STATISTICS, residuals.T, strict=True))
    variance = np.exp(s["log_variance"]) / np.maximum(1 - spent, 0.5)
    unit_root = UNIT_ROOT + PER_CHANGE * np.minimum(n_changes, 3)
    drifts = (variance > DRIFT_RATIO) & (s["unit_root"] < np.log(unit_root))
    drifts &= s["count"] > 3 * unit_root
    is_correlated = s["autoregressive_gain"] < 0
    slow = np.where(drifts, s["window_fifth"], -np.inf)
    long_run = np.exp(np.maximum(s["long_run_variance"], slow))
    is_heavy = np.exp(s["kurtosis"]) > 3.3 + 15 / np.sqrt(s["count"])
    tails = np.where(is_heavy | is_trimmed, "heavy", "gaussian")
    is_heteroscedastic = s["variance_by_run"] > np.log(2 + np.exp(s["kurtosis"]))
    dependence = np.where(is_correlated, "correlated", "independent")
    return NoiseModel(
        unit * np.sqrt(variance),
        unit * np.sqrt(variance * long_run),
        np.tanh(s["autocorrelation_1"]) * is_correlated,
        np.where(is_heteroscedastic, "uneven", tails),
        np.where(drifts, "drifting", dependence),
    )


def rescaling(ratios: Array) -> Array:
    """Bound the factor from the local noise to that in the long run, for ``scale_``."""
    return np.clip(ratios, 1e-3, 1e50)


@dataclass(frozen=True)
class Selection:
    """One candidate of a path."""

    path: Path
    index: int
    penalty: float  # in the units of the path's search
    score: float
    is_plain_step: bool  # whether its changes dwarf any drift

    @property
    def cost(self) -> Cost:
        return self.path.view.costs[0]

    @property
    def changes(self) -> Array:
        return self.path.candidates.changes(self.index)

    @cached_property
    def noise(self) -> NoiseModel:
        """The noise about its segments, in each column of the cost's response."""
        path, columns, changes = self.path, self.path.columns, self.changes
        residuals, context = path.residuals[self.index], path.context
        if len(residuals) < len(columns.noise):
            alone = Candidates(changes, np.array([0, len(changes)]), *np.zeros((2, 1)))
            every = np.arange(len(columns.noise))
            residuals = columns.describe(path.search, alone, every)[0][0]
        spent = (
            context.n_parameters * (len(changes) + context.n_blocks) / context.n_rows
        )
        unit = columns.noise_std() if columns.fits_variance else columns.noise
        return noise_model(residuals, unit, len(changes), spent, context.trimming > 0)

    def reproduce(self) -> tuple[Array, float, list[Array] | None]:
        """Return standard deviations, a penalty, and each block's optimum for them.

        The penalty is matched to the number of changes, whose rows may differ. The
        optimum is None for a cost that is too slow to try, as a broken line is.
        """
        path, columns = self.path, self.path.columns
        noise_std = columns.noise_std(with_idle=True)
        search = path.search
        factor = 1.0
        if self.cost.scale_power:
            # Scale and penalty trade off, so make the scale that of the noise.
            ratios = (self.noise.long_run_scale / noise_std)[columns.used]
            factor = float(rescaling(root_mean_square(ratios[:, None]))[0])
        if has_idle := self.cost.scale_power and len(columns.used) < len(noise_std):
            idle = np.setdiff1d(np.arange(len(noise_std)), columns.used)
            noise_std[idle] *= max(factor, 1)
        if has_idle or columns.costs[0] is not self.cost:
            search = block_search(path.view.costs, noise_std)
        wanted = len(self.changes)
        penalty, found = self.cost._matching_penalty(search.solve, wanted, self.penalty)
        if has_idle and found is not None and sum(map(len, found)) != wanted:
            # The idle columns' noise has tipped a close call, so let it count for less.
            noise_std[idle] *= 5
            solve = block_search(path.view.costs, noise_std).solve
            penalty, found = self.cost._matching_penalty(solve, wanted, self.penalty)
        return noise_std * factor, penalty / factor**2, found


def table_of(
    ranked: Sequence[Selection], scale: Array, penalty: float
) -> dict[str, Any]:
    """List the best distinct candidates, with penalties for ``X / scale``.

    The first has the ``penalty`` given.
    """
    rows: dict[tuple[Any, bytes], tuple[Any, ...]] = {}
    units: dict[int, float] = {}
    for each in ranked:
        changes = each.path.search.in_all_rows(each.changes)
        if (key := (each.cost.name, changes.tobytes())) in rows:
            continue
        if rows and id(each.path) not in units:
            own, unit = each.cost.scale_for(each.path.columns.noise_std(with_idle=True))
            units[id(each.path)] = unit * each.cost.unit_of(own / positive(scale))
        penalty = each.penalty * units[id(each.path)] if rows else penalty
        n_segments = len(changes) + len(each.path.view.costs)
        rows[key] = n_segments, changes, each.cost.name, penalty, each.score
        if len(rows) == N_SHOWN:
            break
    sizes, changepoints, names, penalties, scores = zip(*rows.values(), strict=True)
    return {
        "n_segments": np.array(sizes),
        "changepoints": list(changepoints),
        "cost_name": list(names),
        "penalty": np.array(penalties),
        "score": np.array(scores),
    }


def headed_by(
    table: dict[str, Any], changepoints: Array, n_segments: int
) -> dict[str, Any]:
    """Put the fit's own answer in the first row, and drop any other row that has it."""
    names = table["cost_name"]
    kept = [
        k
        for k, rows in enumerate(table["changepoints"])
        if not k or names[k] != names[0] or not np.array_equal(rows, changepoints)
    ]
    found = {
        key: column[kept]
        if isinstance(column, np.ndarray)
        else [column[k] for k in kept]
        for key, column in table.items()
    }
    found["changepoints"][0], found["n_segments"][0] = changepoints, n_segments
    return found
