"""From the winning candidate to its noise model, and a penalty that reproduces it."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from .._data.scales import positive
from .._kernels.moments.compiled import RESIDUAL_STATISTICS
from .._search.blocks import Candidates, penalty_for_count
from .._search.segmentation import Segmentation
from .._utils.typing import Array
from .columns import block_search
from .noise_model import NoiseModel
from .paths import Path
from .scorer import Ratings

N_SHOWN = 10  # candidates
# The scale of a column of pure noise is widened, so that it seldom tips a close call:
# by this much, or by the fourth root of their number, which holds the spread of their
# sum.
WIDENING = 2.0
# A column drifts if it varies this many times more than from row to row, and if the
# test of Dickey and Fuller (1979) cannot reject a unit root. Each change that is cut
# out of a drift, and so is not sudden, raises that test's statistic.
DRIFT_RATIO, UNIT_ROOT, PER_CHANGE = 4.0, 18.0, 22.0
RESCALING = 1e-3, 1e50  # bounds on the long-run noise over the local one, in ``scale_``


def noise_model(
    residuals: Array, unit: Array, n_gradual: Any, spent: Any, is_trimmed: Any
) -> NoiseModel:
    """Read the model of each column's noise from the statistics of its residuals.

    The residuals are in multiples of ``unit``. ``n_gradual`` counts the changes, unless
    they are sudden. ``spent`` is the number of fitted parameters over that of the rows.
    """
    s = dict(zip(RESIDUAL_STATISTICS, residuals.T, strict=True))
    variance = np.exp(s["log_variance"]) / np.maximum(1 - spent, 0.5)
    unit_root = np.minimum(UNIT_ROOT + PER_CHANGE * n_gradual, s["count"] / 4)
    drifts = (variance > DRIFT_RATIO) & (s["unit_root"] < np.log(unit_root))
    drifts &= s["count"] > 3 * UNIT_ROOT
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


class Selection(NamedTuple):
    """One candidate of a path, with its ``Ratings``."""

    path: Path
    number: int  # in that path
    changes: Array  # counted in observed rows; the fixed ones are not among them
    penalty: float  # in the units of the path's search
    score: float
    n_gradual: int  # its number of changes, or 0 if they are sudden


def best_of(paths: Sequence[Path], ratings: Ratings, size: int) -> list[Selection]:
    """Return so many of the paths' candidates, the highest score first."""
    by_candidate = list(zip(*(each.tolist() for each in ratings), strict=True))
    places = [(path, k) for path in paths for k in range(len(path.residuals))]
    best = []
    for i in np.argsort(-ratings.scores, kind="stable")[:size].tolist():
        path, k = places[i]
        best.append(Selection(path, k, path.candidates.changes(k), *by_candidate[i]))
    return best


def noise_of(best: Selection) -> NoiseModel:
    """Return the noise about a candidate's segments, in each column of the response."""
    path, changes = best.path, best.changes
    columns, context = path.columns, path.context
    residuals = path.residuals[best.number]
    if len(residuals) < len(columns.noise):
        alone = Candidates(changes, np.array([0, len(changes)]), *np.zeros((2, 1)))
        every = np.arange(len(columns.noise))
        residuals = columns.describe(path.search, alone, every)[0][0]
    n_fitted = context.n_parameters * (
        len(changes) + context.n_fixed + context.n_blocks
    )
    unit = columns.noise_std if columns.responses[0].fits_variance else columns.noise
    return noise_model(
        residuals, unit, best.n_gradual, n_fitted / context.n_rows, context.trimming > 0
    )


def reproduce(
    best: Selection, noise: NoiseModel | None
) -> tuple[Array, float, list[Array] | None]:
    """Return standard deviations, a penalty, and each block's optimum for them.

    The penalty is matched to the candidate's number of changes, whose rows may differ.
    The optimum is None for a cost that is too slow to try.
    """
    path, cost, used = best.path, best.path.cost, best.path.columns.used
    noise_std, search = path.columns.noise_std, path.search
    factor, n_noise, penalty = 1.0, 0, best.penalty * cost.surrogate_unit()
    if cost.tags.scale_power and noise is not None:
        # Scale and penalty trade off, so make the scale that of the noise.
        ratios = (noise.long_run_scale / noise_std)[used].clip(*RESCALING)
        factor = float(np.sqrt(ratios @ ratios / len(used)))
        if n_noise := len(noise_std) - len(used):
            widening = max(WIDENING, n_noise**0.25) * max(factor, 1)
            noise_std = noise_std * widening
            noise_std[used] = path.columns.noise_std[used]
            penalty += (
                (n_noise > WIDENING**4) * n_noise / widening**2
            )  # their mean gain
    optima = None
    if not cost.tags.is_slow:
        if n_noise or path.columns.costs[0] is not cost:
            search = block_search(path.view.costs, noise_std)
        n_changes = len(best.changes) + search.n_fixed
        penalty, optima = penalty_for_count(search.solve, n_changes, penalty)
    return noise_std * factor, penalty / factor**2, optima


def table_of(
    ranked: Sequence[Selection], scale: Array, penalty: float
) -> dict[str, Any]:
    """List the best distinct candidates, with penalties for ``X / scale``.

    The first has the ``penalty`` given.
    """
    rows: dict[tuple[Any, bytes], tuple[Any, ...]] = {}
    units: dict[int, float] = {}  # of each path's penalties
    for each in ranked:
        path, cost = each.path, each.path.cost
        changes = path.search.in_all_rows(each.changes)
        if (key := (cost.tags.name, changes.tobytes())) in rows:
            continue
        if id(path) not in units:
            own, unit = cost.tags.scale_for(path.columns.noise_std)
            units[id(path)] = unit * cost.tags.unit_of(own / positive(scale))
        penalty = each.penalty * units[id(path)] if rows else penalty
        n_segments = len(changes) + len(path.view.costs)
        rows[key] = n_segments, changes, cost.tags.name, penalty, each.score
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
    table: dict[str, Any], results: Sequence[Segmentation], penalty: float
) -> dict[str, Any]:
    """Put the blocks' results and penalty first, and drop any row that repeats them."""
    starts = accumulate((each.axis.n_rows for each in results), initial=0)
    changepoints = np.concatenate(
        [
            each.changepoints + first
            for each, first in zip(results, starts, strict=False)
        ]
    )
    names = table["cost_name"]
    kept = [
        k
        for k, rows in enumerate(table["changepoints"])
        if not k or names[k] != names[0] or not np.array_equal(rows, changepoints)
    ]
    headed = {
        key: column[kept]
        if isinstance(column, np.ndarray)
        else [column[k] for k in kept]
        for key, column in table.items()
    }
    headed["changepoints"][0], headed["penalty"][0] = changepoints, penalty
    headed["n_segments"][0] = len(changepoints) + len(results)
    return headed
