"""What a candidate's changes look like.

Each is measured in every column (the kernel's ``CHANGE_STATISTICS``), those sums give
its traits, and the traits of all changes give the criterion's inputs ``changes.*``.
"""

from math import ceil

import numpy as np

from .names import prefixed, stacked
from .paths import TINY, equivalent_gain

MAX_CHANGES = 200  # of more, an even sample is described
# What stands for a change that no column sees, and for those of a candidate with none.
BLANK = dict.fromkeys(
    (
        *("gain", "left_length", "right_length", "weight", "squared_weight"),
        *("squared_jump", "in_one_row", "in_a_quarter", "next_jump", "squared_gap"),
        *("variance", "pooled_variance", "unpooled_variance", "variance_contrast"),
    ),
    0.0,
)


def change_statistics(fits, rows, gains):
    """Describe the changes at some rows, given the candidate's fit to each column.

    ``gains`` are what the cost would rise by without each of them.
    """
    if not len(rows):
        return [BLANK]
    stride = ceil(len(rows) / MAX_CHANGES)
    sample = zip(rows[::stride], gains[::stride], strict=True)
    return [one_change(fits, row, gain) for row, gain in sample]


def one_change(fits, row, gain):
    """Add up the shares of the columns that are observed on both sides of a change."""
    right = fits[0].bounds.index(row)
    start, _, stop = fits[0].bounds[right - 1 : right + 2]
    shares = [
        share_of_column(fit, right)
        for fit in fits
        if fit.column.weights[start:row].any() and fit.column.weights[row:stop].any()
    ]
    if not shares:
        return BLANK
    sums = {name: values.sum() for name, values in stacked(shares).items()}
    return {"gain": gain, "left_length": row - start, "right_length": stop - row} | sums


def share_of_column(fit, right):
    """Return one column's terms for the change that begins the segment ``right``.

    Moves are multiplied by the jump, so that their sum over the columns is a projection
    on its direction. Variances are multiplied by a weight that favours the columns that
    jump, unless the model has more than a mean, which need not be what changes.
    """
    column, jump = fit.column, fit.means[right] - fit.means[right - 1]
    weight = column.importance
    if column.design is None and not column.fits_variance:
        weight = column.importance * jump**2 + 1e-9
    spreads = variances_around(fit, right) | {"squared_gap": gap(fit, right) ** 2}
    return {
        "weight": weight,
        "squared_weight": weight**2,
        "squared_jump": column.importance * jump**2,
        **{name: column.importance * jump * x for name, x in moves(fit, right).items()},
        **{name: weight * x for name, x in spreads.items()},
    }


def moves(fit, right):
    """Measure how far the values move across a change, and at the following bound.

    The first move is between two rows, unless one is missing. The second is between the
    means of a quarter of the shorter segment's length on each side. The following bound
    may also be a fixed change, or the start of another block.
    """
    column, (start, row, stop) = fit.column, fit.bounds[right - 1 : right + 2]
    quarter = max(min(row - start, stop - row) // 4, 1)
    before, after = slice(row - quarter, row), slice(row, row + quarter)
    step = column.values[row] - column.values[row - 1]
    following = min(right + 1, len(fit.segments) - 1)
    return {
        "in_one_row": step if column.weights[row - 1 : row + 1].all() else 0.0,
        "in_a_quarter": column.mean(after) - column.mean(before),
        "next_jump": fit.means[following] - fit.means[right],
    }


def variances_around(fit, right):
    """Measure the noise against which a change is judged.

    ``variance`` is the whole column's, and counts for four rows in that of a segment.
    The two segments' variances are pooled as in Student's test, and unpooled as in
    Welch's, where the shorter segment matters more. Their contrast runs from 0 to 1.
    """
    both = [right - 1, right]
    lengths = np.diff(fit.bounds[right - 1 : right + 2])
    variances = (fit.squares[both] + 4 * fit.variance) / (fit.counts[both] + 4)
    before, after = variances * fit.variances[both]  # which undoes a fitted scale
    return {
        "variance": fit.variance,
        "pooled_variance": np.average(variances, weights=lengths),
        "unpooled_variance": np.average(variances, weights=1 / lengths),
        "variance_contrast": abs(after - before) / (after + before),
    }


def gap(fit, right):
    """Return by how much the fitted signal breaks, which is 0 at a mere kink.

    With a design, each side is extended by half a row along its two nearest values.
    """
    start, row, stop = fit.bounds[right - 1 : right + 2]
    if fit.column.design is None or min(row - start, stop - row) < 2:
        return fit.means[right] - fit.means[right - 1]
    far_left, near_left, near_right, far_right = fit.signal[row - 2 : row + 2]
    from_left = near_left + (near_left - far_left) / 2
    from_right = near_right + (near_right - far_right) / 2
    return from_right - from_left


def lengths_of(changes):
    """Return the lengths of the segments before the changes, and after them."""
    return changes["left_length"] + TINY, changes["right_length"] + TINY


def mean_over_columns(changes, name):
    """Turn one of the weighted sums into a weighted mean."""
    return changes[name] / (changes["weight"] + TINY)


def implied_jumps(changes):
    """Return the squares of the jumps in the mean that would gain as much.

    Unlike a gain, this does not grow with the segments, and any cost has one.
    """
    left, right = lengths_of(changes)
    return np.maximum(changes["gain"], TINY) * (1 / left + 1 / right)


def strength(changes, context):
    """Measure on a log scale how significant each change is, and how large.

    ``gain`` is over the variance of all residuals, and ``unpooled_gain`` over Welch's,
    which discounts a short and noisy segment. ``size`` is the squared jump over the
    variance around it, and ``gap`` is the squared break in the fitted signal over the
    variance of all residuals.
    """
    gain = np.maximum(changes["gain"], TINY)
    overall, pooled, unpooled = (
        mean_over_columns(changes, name) + TINY
        for name in ("variance", "pooled_variance", "unpooled_variance")
    )
    return {
        "gain": np.log(equivalent_gain(gain / overall, context)),
        "unpooled_gain": np.log(equivalent_gain(gain / unpooled, context)),
        "size": np.log(implied_jumps(changes) / context.largest / pooled + 1e-4),
        "gap": np.log(mean_over_columns(changes, "squared_gap") / overall + 0.01),
    }


def shape(changes):
    """Measure what kind of change each one is.

    A true step makes all of its jump in one row, while a cut across a drift makes
    little of it even within a quarter of a segment. ``share_of_level`` is the part of
    the gain that the means explain, rather than slopes or variances.
    ``columns_involved`` is the log of the effective number of columns that jump, and
    ``length`` is that of the shorter segment's rows, which are few for an outlier.
    """
    jump, weight = changes["squared_jump"] + TINY, changes["weight"] + TINY
    return {
        "made_in_one_row": np.tanh(changes["in_one_row"] / jump),
        "made_in_a_quarter": np.tanh(changes["in_a_quarter"] / jump),
        "share_of_level": np.tanh(jump / implied_jumps(changes)),
        "variance_contrast": mean_over_columns(changes, "variance_contrast"),
        "columns_involved": np.log(weight**2 / (changes["squared_weight"] + TINY**2)),
        "length": np.log(np.minimum(*lengths_of(changes)) + 0.5),
    }


def diversity(changes, traits, context):
    """Measure how unlike one another the changes are.

    Those that noise gives at one penalty have much the same gain, and true ones seldom
    do. The spreads are mean absolute deviations of logarithms.
    """
    jumps = np.log(implied_jumps(changes) / context.largest + TINY)
    return {
        "most_gain": traits["gain"].max(),
        "most_size": traits["size"].max(),
        "gain_spread": np.abs(traits["gain"] - traits["gain"].mean()).mean(),
        "jump_range": np.log1p(np.ptp(jumps)),
        "jump_spread": np.abs(jumps - jumps.mean()).mean(),
    }


def arrangement(changes):
    """Measure how the changes lie, which betrays outliers, trends and slow changes.

    Outliers make tiny segments between long ones. Along a trend the next jump goes on
    the same way. If it does so after a short step beside a long segment, the two are
    one slow change. The segment beyond is taken to be the one after the next described
    change, which it is not across a fixed change or a block's end, nor in a sample.
    """
    left, right = lengths_of(changes)
    beyond = np.append(right[1:], 0)
    goes_on = changes["next_jump"] > 0
    return {
        "length_contrast": np.abs(np.log(left / right)).mean(),
        "share_tiny": np.mean(np.minimum(left, right) < 3.5),
        "share_going_on": goes_on.mean(),
        "share_slow": np.mean(goes_on & (right < 0.3 * np.maximum(left, beyond))),
    }


def summary_of_changes(described, context):
    """Sum up the changes of a candidate.

    A candidate is only as credible as its worst change, so each trait is given by its
    least value, its mean, and its value for the change with the least gain.
    """
    changes = stacked(described)
    traits = strength(changes, context) | shape(changes)
    weakest = traits["gain"].argmin()
    return {
        **prefixed("least", {name: x.min() for name, x in traits.items()}),
        **prefixed("mean", {name: x.mean() for name, x in traits.items()}),
        **prefixed("weakest", {name: x[weakest] for name, x in traits.items()}),
        **diversity(changes, traits, context),
        **arrangement(changes),
    }
