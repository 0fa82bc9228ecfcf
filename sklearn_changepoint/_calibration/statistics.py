"""The named statistics by which the scorer knows a candidate. None has a unit.

Each function returns arrays with one entry per candidate. The candidates of all paths
lie end to end, and each path runs from no change to many.
"""

import numpy as np

from .._kernels.moments.compiled import CHANGE_STATISTICS, RESIDUAL_STATISTICS
from .._utils.runs import Runs
from .._utils.typing import Array
from .summary import FAMILIES, Context, Summary

Named = dict[str, Array]
# The families before this fit X itself, so that their likelihoods can be compared.
N_COMPARABLE = FAMILIES.index("counts")
TINY = 1e-9


def _equivalent(gains: Array, context: Context) -> Array:
    """Return the gain of one parameter that noise would reach as seldom as these.

    This inverts the bound of Laurent and Massart (2000), and is the gain itself if
    there is one parameter.
    """
    total, largest = context.total, context.largest
    slope, excess = np.sqrt(context.squares), np.maximum(gains - total, 0)
    root = excess / (slope + np.sqrt(slope**2 + 2 * largest * excess))
    shortfall = np.minimum(gains - total, 0) / slope
    return np.maximum(1 + 2 * root * (1 + root) + shortfall, 0.05)


def _of_changes(summary: Summary, context: Context) -> Named:
    """Describe each change, and sum up those of each candidate."""
    runs = Runs.of(summary.n_described)
    c = dict(zip(CHANGE_STATISTICS, summary.changes.T.copy(), strict=True))
    spectrum = {
        name: runs.spread(getattr(context, name))
        for name in ("total", "squares", "largest")
    }
    context = context._replace(**spectrum)
    left, right = c["left_length"] + TINY, c["right_length"] + TINY
    weight, jump = c["weight"] + TINY, c["squared_jump"] + TINY
    variance, pooled, unpooled = (
        c[name] / weight + TINY
        for name in ("variance", "pooled_variance", "unpooled_variance")
    )
    gain = np.maximum(c["gain"], TINY)
    size = gain / context.largest * (1 / left + 1 / right)
    shorter = np.minimum(left, right) + 0.5
    each = {
        "gain": np.log(_equivalent(gain / variance, context)),
        "unpooled_gain": np.log(_equivalent(gain / unpooled, context)),
        "size": np.log(size / pooled + 1e-4),
        "made_in_one_row": np.tanh(c["in_one_row"] / jump),
        "made_in_a_quarter": np.tanh(c["in_a_quarter"] / jump),
        "share_of_level": np.tanh(jump / (1 / left + 1 / right) / gain),
        "gap": np.log(c["squared_gap"] / weight / variance + 0.01),
        "variance_contrast": c["variance_contrast"] / weight,
        "columns_involved": np.log(weight**2 / (c["squared_weight"] + TINY**2)),
        "length": np.log(shorter),
    }
    values, weakest = np.column_stack(list(each.values())), runs.argmin(each["gain"])
    summaries = {
        "least": runs.least(values),
        "mean": runs.mean(values),
        "weakest": values[weakest],
    }
    found = {
        f"{summary}_{name}": column
        for summary, columns in summaries.items()
        for name, column in zip(each, columns.T, strict=True)
    }
    # A short step between two long ones, in the same direction, is a slow change.
    goes_on, log_jump = c["next_jump"] > 0, np.log(size + TINY)
    beyond = np.roll(right, -1)
    beyond[runs.starts - 1] = 0
    is_brief = right < 0.3 * np.maximum(left, beyond)
    typical = runs.spread(runs.mean(each["gain"]))
    return found | {
        "most_gain": runs.most(each["gain"]),
        "most_size": runs.most(each["size"]),
        "gain_spread": runs.mean(np.abs(each["gain"] - typical)),
        "jump_range": np.log1p(runs.most(log_jump) - runs.least(log_jump)),
        "jump_spread": runs.mean(np.abs(log_jump - runs.spread(runs.mean(log_jump)))),
        "length_contrast": runs.mean(np.abs(np.log(left / right))),
        "share_tiny": runs.mean(1.0 * (shorter < 4)),
        "share_going_on": runs.mean(1.0 * goes_on),
        "share_slow": runs.mean(1.0 * (goes_on & is_brief)),
    }


def _of_likelihoods(
    means: Named, context: Context, n_changes: Array, by_path: Runs, by_series: Runs
) -> Named:
    """Compare penalised likelihoods under four kinds of noise."""
    n, p, freedom = context.n_rows, context.n_columns, context.n_parameters
    rarity = np.log(n / np.maximum(n_changes, 1)) + 2
    more = p * freedom - 1
    penalty = n_changes * (2 * rarity + more + 2 * np.sqrt(more * rarity))
    white = means["log_variance"] + means["log_scale"]
    per_cell = {
        "white": white,
        "first_order": white + means["first_order_gain"],
        "autoregressive": white + means["autoregressive_gain"],
        "laplace": white + 2 * means["mean_size"] + 0.55,
    }
    per_row = p[:, None] * np.column_stack(list(per_cell.values()))
    per_row += (penalty / n)[:, None]
    unit = (means["count"] / np.sqrt(p) / 4)[:, None]
    columns = {
        "within_path": np.arcsinh(unit * by_path.above_least(per_row)),
        "within_noise": np.arcsinh(
            unit * (per_row - by_path.spread(by_path.least(per_row[:, 2:3])))
        ),
    }
    # Views of other data are compared per cell, in the units of X.
    is_comparable = (context.family < N_COMPARABLE)[:, None]
    extra = context.log_noise + more * np.log(n) / n / p
    in_units = np.where(is_comparable, per_row / p[:, None] + extra[:, None], 1e9)
    among = unit * p[:, None] * by_series.above_least(in_units)
    columns["among_paths"] = np.arcsinh(among) * is_comparable
    first = by_series.spread(in_units[by_series.starts])
    columns["below_first"] = np.arcsinh(4 * (first - in_units)) * is_comparable
    found = {
        f"{noise}_{name}": column
        for name, table in columns.items()
        for noise, column in zip(per_cell, table.T, strict=True)
    }
    logs = np.log1p(n_changes)
    for k, noise in enumerate(per_cell):
        best = by_path.argmin(per_row[:, k])
        found[f"changes_beyond_{noise}"] = logs - by_path.spread(logs[best])
    return found


def _of_penalties(summary: Summary, context: Context, runs: Runs) -> Named:
    """Describe the range of penalties over which each candidate is the optimum."""
    costs, n_changes = summary.costs, summary.n_changes
    is_first = n_changes == 0
    is_last = np.roll(is_first, -1)
    added = np.where(is_last, 1, np.roll(n_changes, -1) - n_changes)
    low, high = summary.penalty_ranges()
    high = np.where(is_first, 3 * low, high)
    white, long_run, slow = summary.variances.T
    variances = {
        "local": 1.0,
        "white": white,
        "long_run": long_run,
        "slow": np.maximum(slow, long_run),
    }
    saved = (runs.spread(costs[runs.starts]) - costs) / np.maximum(n_changes, 1)
    bend = np.log(_equivalent(high, context) / _equivalent(low, context)) * ~is_first
    rarity = 2 * np.log(context.n_rows / np.maximum(n_changes, 1)) + 4
    found = {
        "bend": bend,
        "bend_beside_sharpest": bend - runs.spread(runs.most(bend)),
        "changes_to_next": np.log(added),
        "changes_from_last": np.log(np.roll(added, 1)),
        "is_last": 1.0 * is_last,
    }
    for name, variance in variances.items():
        gains = _equivalent(np.array([high, low, saved]) / variance, context)
        found[f"highest_penalty_{name}"], found[f"lowest_penalty_{name}"] = np.log(
            gains[:2] / rarity
        )
        total = n_changes * (gains[2] - rarity)
        found[f"net_gain_{name}"] = np.arcsinh(total / 4)
        found[f"net_gain_{name}_lost"] = np.arcsinh(runs.above_least(-total) / 4)
    return found


def _of_context(context: Context, n_changes: Array, by_series: Runs) -> Named:
    """Describe the data, the view and the cost."""
    first = by_series.spread(by_series.starts)
    is_comparable = context.family < N_COMPARABLE
    is_stabilised = ~is_comparable & (context.family < FAMILIES.index("ranks"))
    logs = (
        "n_rows",
        "n_blocks",
        "n_columns",
        "n_parameters",
        "discount",
        "season_length",
    )
    found = {f"log_{name}": np.log(getattr(context, name)) for name in logs}
    found |= {
        f"is_{name}": 1.0 * (context.family == k) for k, name in enumerate(FAMILIES)
    }
    return found | {
        "log_changes": np.log1p(n_changes),
        "is_whole": 1.0 * (n_changes == 0),
        "inverse_rows": 4 / np.sqrt(context.n_rows).clip(2),
        "density": np.sqrt(n_changes / context.n_rows),
        "log_directions": np.log(context.total / context.largest),
        "columns_left": np.log(context.n_columns / context.n_columns[first]),
        "noise_left": np.arcsinh(context.log_noise - context.log_noise[first])
        * is_comparable,
        "dispersion": np.tanh(context.log_noise) * is_stabilised,
        "rounding": np.sqrt(context.floor),
        "is_trimmed": 1.0 * (context.trimming == 1),
        "is_trimmed_of_bursts": 1.0 * (context.trimming == 2),
        "excluded": np.sqrt(context.excluded),
        "most_excluded": np.sqrt(by_series.spread(by_series.most(context.excluded))),
        "n_seasons": context.n_seasons,
        "most_seasons": by_series.spread(by_series.most(context.n_seasons)),
        "season_evidence": np.log1p(context.season_evidence),
        "is_calendar": context.is_calendar,
    }


# What a candidate is told of the next on its path, and of the path's first.
_OF_NEXT = (
    "autocorrelation_1", "long_run_variance", "window_fifth", "weakest_gain",
    "weakest_size", "weakest_made_in_one_row", "weakest_made_in_a_quarter",
    "weakest_length", "weakest_unpooled_gain", "share_slow", "bend",
)  # fmt: skip
_OF_FIRST = (
    "log_variance", "autocorrelation_1", "long_run_variance", "window_fifth",
    "unit_root", "kurtosis", "slope_gain",
)  # fmt: skip
_OF_ALL_COLUMNS = "log_variance", "autocorrelation_1", "window_fifth", "kurtosis"


def statistics_of(summary: Summary, by_series: Runs, chooses_cost: bool) -> Named:
    """Return every statistic of the candidates, which compete within each series."""
    by_path, context = Runs.of(summary.path_sizes), summary.by_candidate()
    n_changes = summary.n_changes
    means = dict(zip(RESIDUAL_STATISTICS, summary.overall.T, strict=True))
    found = dict(zip(RESIDUAL_STATISTICS, summary.pooled.T, strict=True))
    del found["count"]
    found |= {f"overall_{name}": means[name] for name in _OF_ALL_COLUMNS}
    has_changes = n_changes > 0
    found |= {k: v * has_changes for k, v in _of_changes(summary, context).items()}
    found |= _of_likelihoods(means, context, n_changes, by_path, by_series)
    found |= _of_penalties(summary, context, by_path)
    found |= _of_context(context, n_changes, by_series)
    following = np.arange(len(n_changes)) + (found["is_last"] == 0)
    found |= {f"next_{name}": found[name][following] for name in _OF_NEXT}
    first = by_path.spread(by_path.starts)
    found |= {f"first_{name}": found[name][first] for name in _OF_FIRST}
    total = found["log_variance"] + found["log_scale"]
    found["unexplained"] = np.exp(np.minimum(total - total[first], 1) / 2)
    found["chooses_cost"] = np.full(len(n_changes), float(chooses_cost))
    return found
