"""The inputs ``path.*``: the penalties under which each candidate is the optimum."""

import numpy as np

from .names import prefixed
from .paths import TINY, equivalent_gain


def penalty_range(path):
    """Return the lowest and the highest penalty that favour each candidate.

    They are the slopes of the cost, against the number of changes, to the next
    candidate and from the one before. Where the costs are not convex they coincide.
    """
    slopes = -np.diff(path.costs) / np.diff(path.n_changes)
    lowest = np.maximum(np.append(slopes, path.last_penalty), TINY)
    return lowest, np.maximum(np.append(np.inf, lowest[:-1]), lowest)


def noise_variances(path):
    """Return four estimates of the variance by which a gain should be divided.

    The local one comes from differences of neighbours, and is the unit of the costs.
    The others come from each candidate's residuals, and allow for ever longer memory.
    """
    return {
        "local": 1.0,
        "white": path.variances["white"],
        "long_run": path.variances["long_run"],
        "slow": np.maximum(path.variances["slow"], path.variances["long_run"]),
    }


def penalties_in_units(path, variance):
    """Compare penalties and gains with what noise of some variance would gain.

    That is about 2 log(n / k) + 4 for each of k changes. ``highest_penalty`` and
    ``lowest_penalty`` are log ratios to it, so a credible candidate has 0 between them.
    ``net_gain`` is what all its changes gain beyond it, and ``net_gain_lost`` is how
    far that falls short of the path's best.
    """
    context, k = path.context, np.maximum(path.n_changes, 1)
    by_chance = 2 * np.log(context.n_rows / k) + 4
    lowest, highest = penalty_range(path)
    highest[0] = 3 * lowest[0]  # in place of infinity, for the candidate with no change
    mean_gain = (path.costs[0] - path.costs) / k
    lowest, highest, mean_gain = (
        equivalent_gain(x / variance, context) for x in (lowest, highest, mean_gain)
    )
    net_gain = path.n_changes * (mean_gain - by_chance)
    return {
        "highest_penalty": np.log(highest / by_chance),
        "lowest_penalty": np.log(lowest / by_chance),
        "net_gain": np.arcsinh(net_gain / 4),
        "net_gain_lost": np.arcsinh((net_gain.max() - net_gain) / 4),
    }


def bends(path):
    """Measure the elbow of the cost at each candidate, and beside the path's sharpest.

    It is the log width of the range of penalties, which is wide for the candidate that
    has all true changes and no other. The first candidate has no elbow.
    """
    local = penalties_in_units(path, 1.0)
    bend = local["highest_penalty"] - local["lowest_penalty"]
    bend[0] = 0
    return {"bend": bend, "bend_beside_sharpest": bend - bend.max()}


def spacing(path):
    """Give the log number of changes between neighbours, and mark the path's end.

    The two ends of an outlier enter together, and a long path skips many candidates.
    """
    added = np.log(np.diff(path.n_changes))
    return {
        "changes_to_next": np.append(added, 0),
        "changes_from_last": np.append(0, added),
        "is_last": path.n_changes == path.n_changes[-1],
    }


def penalty_statistics(path):
    """Return all statistics of the candidates' places on their path."""
    statistics = bends(path) | spacing(path)
    for name, variance in noise_variances(path).items():
        statistics |= prefixed(name, penalties_in_units(path, variance))
    return statistics


def reported_penalties(path):
    """Return the penalty that a fit would report for each candidate; it is no input.

    Of those that favour the candidate, it is the nearest to one like BIC's for its
    noise, so that it also suits other data. A margin keeps any tie from deciding.
    """
    context, variances = path.context, path.variances
    n_segments = path.n_changes + context.n_fixed + 1
    rarity = 1.5 * np.log(context.n_rows / n_segments) + 3
    # The bound on the gain of noise, where the largest direction pays only 2 * rarity.
    target = (
        2 * rarity * context.largest
        + (context.total - context.largest)
        + 2 * np.sqrt(rarity) * (np.sqrt(context.squares) - context.largest)
    )
    # In hundreds of columns that barely exceeds the mean gain of noise.
    target = np.maximum(target, 1.7 * context.total)
    # A short segment sees all of the noise, even if that cancels in the long run.
    target *= context.caution * np.maximum(variances["white"], variances["long_run"])
    lowest, highest = penalty_range(path)
    margin = np.minimum((highest / lowest) ** 0.4, 1.3)
    return np.clip(target, lowest * margin, highest / margin)
