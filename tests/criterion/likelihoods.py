"""The inputs ``likelihood.*``: what classical criteria make of each candidate.

There is a penalised deviance for each of four kinds of noise. Only differences between
candidates mean anything, so each input says how far one is from another.
"""

import numpy as np

from .names import prefixed
from .paths import COMPARABLE

# Laplace noise of mean size b has the deviance 2 log(2 b) + 2, and standard Gaussian
# noise has log(2 pi) + 1. They differ by 2 log(b) and about this.
LAPLACE_OFFSET = 0.55


def deviances(path):
    """Return the deviance per cell under each kind of noise, up to one constant."""
    residuals = path.overall
    white = residuals["log_variance"] + residuals["log_scale"]
    return {
        "white": white,
        "first_order": white + residuals["first_order_gain"],
        "autoregressive": white + residuals["autoregressive_gain"],
        "laplace": white + 2 * residuals["mean_size"] + LAPLACE_OFFSET,
    }


def n_further_parameters(context):
    """Count the parameters of a segment in all columns, beyond the first."""
    return context.n_columns * context.n_parameters - 1


def penalised_deviances(path):
    """Add a penalty per cell for all changes, including the fixed ones.

    Each pays 2 log(n / k) + 4 for its place, if there are k of them, and for its
    further parameters what their chi-square could reach by chance.
    """
    context, further = path.context, n_further_parameters(path.context)
    n_changes = path.n_changes + context.n_fixed
    rarity = np.log(context.n_rows / np.maximum(n_changes, 1)) + 2
    penalty = n_changes * (2 * rarity + further + 2 * np.sqrt(further * rarity))
    n_cells = context.n_rows * context.n_columns
    return {noise: x + penalty / n_cells for noise, x in deviances(path).items()}


def comparable_deviances(path):
    """Put those in the data's units, with BIC's charge for the first segment."""
    context = path.context
    charge = n_further_parameters(context) * np.log(context.n_rows)
    offset = context.log_noise + charge / (context.n_rows * context.n_columns)
    return {noise: x + offset for noise, x in penalised_deviances(path).items()}


def evidence(path, difference):
    """Turn a difference per cell into one for the whole sample, and squash it.

    Columns count by the root of their number, as chance differences grow so.
    """
    size = path.overall["count"] * np.sqrt(path.context.n_columns)
    return np.arcsinh(size * difference / 4)


def likelihoods_within_path(path):
    """Compare each candidate with the best of its own path.

    ``within_path`` is how far it trails the best under the same noise, and
    ``changes_beyond`` is how many more changes it has, as a log ratio. ``within_noise``
    is how far it trails the best under autoregressive noise, and so also compares the
    kinds of noise; for that kind itself, it repeats ``within_path``.
    """
    criteria, statistics = penalised_deviances(path), {}
    autoregressive = criteria["autoregressive"].min()
    n_segments = path.n_changes + 1
    for noise, own in criteria.items():
        statistics |= {
            f"within_path.{noise}": evidence(path, own - own.min()),
            f"within_noise.{noise}": evidence(path, own - autoregressive),
            f"changes_beyond.{noise}": np.log(n_segments / n_segments[own.argmin()]),
        }
    return statistics


def likelihoods_among_paths(path, series):
    """Compare each candidate with those of all paths of its series.

    ``among_paths`` is how far it trails the best of all. ``below_first`` is what it
    saves per cell over the first path's candidate with no change, which is a size of
    effect that does not grow with the rows. Both are 0 for a family that fits a
    transform of the values, whose likelihood cannot be compared.
    """
    criteria = comparable_deviances(path)
    among_paths, below_first = dict.fromkeys(criteria, 0), dict.fromkeys(criteria, 0)
    if path.context.family in COMPARABLE:
        first = comparable_deviances(series[0])
        others = [
            comparable_deviances(other)
            for other in series
            if other.context.family in COMPARABLE
        ]
        for noise, own in criteria.items():
            best = min(other[noise].min() for other in others)
            among_paths[noise] = evidence(path, own - best)
            below_first[noise] = np.arcsinh(4 * (first[noise][0] - own))
    return prefixed("among_paths", among_paths) | prefixed("below_first", below_first)
