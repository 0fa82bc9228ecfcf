"""All inputs of the criterion for each candidate: the kernel's ``STATISTICS``."""

from collections import defaultdict

import numpy as np

from .changes import summary_of_changes
from .context import context_statistics
from .likelihoods import likelihoods_among_paths, likelihoods_within_path
from .names import prefixed, stacked
from .penalties import penalty_statistics


def candidate_statistics(series, chooses_cost):
    """Return each input by name, for the candidates of a series' paths end to end.

    ``chooses_cost`` tells the criterion that the user left the cost to it.
    """
    parts = defaultdict(list)
    for path in series:
        statistics = path_statistics(path, series) | {"chooses_cost": chooses_cost}
        for name, values in statistics.items():
            parts[name].append(values * np.ones(len(path.costs)))
    return {name: np.concatenate(values) for name, values in parts.items()}


def path_statistics(path, series):
    """Return one path's inputs; a single number holds for all of its candidates."""
    changes, penalties = changes_along(path), penalty_statistics(path)
    contexts = [other.context for other in series]
    return {
        **prefixed("residuals", of_changing_columns(path)),
        **prefixed("overall", of_all_columns(path)),
        **prefixed("changes", changes),
        **prefixed("likelihood", likelihoods_within_path(path)),
        **prefixed("likelihood", likelihoods_among_paths(path, series)),
        **prefixed("path", penalties),
        **prefixed("context", context_statistics(path, contexts)),
        **prefixed("next", of_next_candidate(path, changes, penalties)),
        **prefixed("first", of_first_candidate(path)),
        "unexplained": unexplained(path),
    }


def of_changing_columns(path):
    """Describe the residuals where the changes are, as that noise could fake them."""
    return path.pooled | {"count": np.log(path.pooled["count"])}


def of_all_columns(path):
    """Describe them in all columns alike, to show whether the rest are as noisy."""
    names = "log_variance", "autocorrelation_1", "window_fifth", "kurtosis"
    return {name: path.overall[name] for name in names}


def changes_along(path):
    """Sum up each candidate's changes. One that has none gets 0 for everything."""
    summaries = stacked([summary_of_changes(x, path.context) for x in path.changes])
    return {name: np.where(path.n_changes, x, 0) for name, x in summaries.items()}


def of_next_candidate(path, changes, penalties):
    """Show what more changes would bring, to tell whether a candidate stops too soon.

    These are the next candidate's memory, its weakest change, which is most often the
    one that it adds, and its elbow. The last candidate stands in for its own next one.
    """
    memory = "autocorrelation_1", "long_run_variance", "window_fifth"
    traits = "gain", "unpooled_gain", "size", "length"
    traits += "made_in_one_row", "made_in_a_quarter"
    own = {
        **{name: path.pooled[name] for name in memory},
        **{name: changes[f"weakest.{name}"] for name in traits},
        "share_slow": changes["share_slow"],
        "bend": penalties["bend"],
    }
    return {name: np.append(values[1:], values[-1]) for name, values in own.items()}


def of_first_candidate(path):
    """Describe the data as noise alone, since many changes can whiten any drift."""
    names = "log_variance", "autocorrelation_1", "long_run_variance", "window_fifth"
    names += "unit_root", "kurtosis", "slope_gain"
    return {name: path.pooled[name][0] for name in names}


def unexplained(path):
    """Return the residuals' standard deviation, over that with no change."""
    log_variance = path.pooled["log_variance"] + path.pooled["log_scale"]
    return np.exp(np.minimum(log_variance - log_variance[0], 1) / 2)
