"""The inputs ``context.*``: the data, the model, and what was done to the data first.

``series`` lists the contexts of all paths that compete. The first is the reference.
"""

import numpy as np

from .paths import COMPARABLE, FAMILIES, STABILISED


def context_statistics(path, series):
    """Return all statistics of the context of a path's candidates."""
    context = path.context
    return {
        **size_of_data(context, series),
        **model(context, series),
        **number_of_changes(path, series),
        **noise(context, series),
        **outliers(context, series),
        **seasons(context, series),
    }


def size_of_data(context, series):
    """Measure how much data there is, which sets how far chance can reach.

    ``inverse_rows`` tells very short series apart. ``log_directions`` is the log of the
    effective number of independent columns and parameters, and ``columns_left`` is that
    of the share of the first path's columns that this one uses.
    """
    return {
        "log_rows": np.log(context.n_rows),
        "inverse_rows": 4 / max(np.sqrt(context.n_rows), 2),
        "log_blocks": np.log(context.n_blocks),
        "log_columns": np.log(context.n_columns),
        "log_directions": np.log(context.total / context.largest),
        "columns_left": np.log(context.n_columns / series[0].n_columns),
    }


def model(context, series):
    """Say which family of costs made the path, and whether another one competes."""
    return {
        **{f"is_family.{k}": context.family == name for k, name in enumerate(FAMILIES)},
        "log_parameters": np.log(context.n_parameters),
        "has_other_costs": len({other.family for other in series}) > 1,
    }


def number_of_changes(path, series):
    """Count the candidate's own changes, and the fixed ones.

    The sizes of the fixed changes are withheld, so that none can hide another.
    ``fixed_beyond_least`` shows that some other path does without a few of them.
    """
    log_fixed = np.log1p(path.context.n_fixed)
    least_fixed = min(other.n_fixed for other in series)
    return {
        "log_changes": np.log1p(path.n_changes),
        "is_whole": path.n_changes == 0,
        "density": np.sqrt(path.n_changes / path.context.n_rows),
        "log_fixed": log_fixed,
        "fixed_beyond_least": log_fixed - np.log1p(least_fixed),
    }


def noise(context, series):
    """Describe the local noise, in the ways that have no unit.

    ``noise_left`` is its log variance beside the first path's, which falls if trimming
    or a season explains some. Where the model sets the variance, ``dispersion`` is the
    log of the excess. ``rounding`` is the least standard deviation that the values
    could show, and ``log_discount`` says how far a drifting column was scaled down.
    """
    left = np.arcsinh(context.log_noise - series[0].log_noise)
    return {
        "noise_left": left if context.family in COMPARABLE else 0,
        "dispersion": np.tanh(context.log_noise) if context.family in STABILISED else 0,
        "rounding": np.sqrt(context.floor),
        "log_discount": np.log(context.discount),
    }


def outliers(context, series):
    """Say how outliers were trimmed, since fewer rows always fit better.

    The root of the excluded share is given for this path, and for the one that excludes
    most, which tells an untrimmed path that there are outliers.
    """
    return {
        "is_trimmed": context.trimming == 1,
        "is_trimmed_of_bursts": context.trimming == 2,
        "excluded": np.sqrt(context.excluded),
        "most_excluded": np.sqrt(max(other.excluded for other in series)),
    }


def seasons(context, series):
    """Describe the seasons that were taken out, since changes could also mimic them.

    ``most_seasons`` tells a path that keeps its seasons that another one does not.
    """
    return {
        "n_seasons": context.n_seasons,
        "most_seasons": max(other.n_seasons for other in series),
        "season_evidence": np.log1p(context.season_evidence),
        "log_season_length": np.log(context.season_length),
        "is_calendar": context.is_calendar,
    }
