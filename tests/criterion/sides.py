"""The jump classifier's inputs ``shorter.*`` and ``longer.*``: one side of a jump."""

from typing import NamedTuple

import numpy as np

NEAR = 32  # rows that describe a level
FAR = 128  # rows that describe what else happens on one side


class Side(NamedTuple):
    """Up to ``FAR`` rows on one side of a jump, in order of their distance from it."""

    values: np.ndarray
    smooth: np.ndarray
    length: int  # of the level next to the jump
    level: float


def side_of(values, smooth, middle, move):
    """Follow a level away from the jump, which makes this ``move`` to reach it.

    It has at least three rows, and lasts until the running median comes back across the
    middle or makes a far larger jump. Its height is the mean of its first 16 medians.
    """
    values, smooth = values[:FAR], smooth[:FAR]
    distance = (smooth - middle) / move
    ends = np.flatnonzero((distance <= 0) | (distance >= 2.5))
    length = min(ends[ends >= 3], default=len(values))
    return Side(values, smooth, length, smooth[: min(length, 16)].mean())


def side_statistics(side, rise):
    """Describe a side on the scale where its level is 0 and the other level is -1.

    Below, ``u`` has its values on that scale, and ``m`` their running medians.
    """
    u, m = ((each - side.level) * (1 / rise) for each in (side.values, side.smooth))
    near = min(side.length, NEAR)
    return (
        duration(m, side.length)
        | scatter(u[:near], m[:near])
        | profile(u, m)
        | other_events(u, m)
        | wandering(m)
    )


def faint_log(share):
    """Return the log of a multiple of the jump, bounded for the network's sake."""
    return np.log(min(share, 10) + 3e-3)


def upper_median(values):
    """Return the median, or the larger of the two middle values."""
    return np.sort(values)[len(values) // 2]


def duration(m, length):
    """Measure how long the level lasts, and say how it ends.

    It ``is_last`` if it reaches the column's end, and ``returns`` if it ends towards
    the other level, as a burst does. ``room`` is how far it could have been followed.
    """
    return {
        "length": np.log(length),
        "room": np.log(len(m)),
        "is_last": length == len(m) < FAR,
        "returns": length < len(m) and m[length] < 0,
    }


def scatter(u, m):
    """Measure how flat the level is: in its steps, its values and its medians."""
    return {
        "noise": faint_log(upper_median(np.abs(np.diff(u)))),
        "spread": faint_log(np.minimum(np.abs(u), 1).mean()),
        "extent": faint_log(np.ptp(m)),
    }


def profile(u, m):
    """Trace the mean at four distances: a step stays at 0, but a shock decays."""

    def clipped_mean(values):
        return np.clip(values, -1.5, 1.5).mean() if len(values) else 0.0

    return {
        "first_rows": clipped_mean(u[:3]),
        "next_rows": clipped_mean(u[3:8]),
        "later_rows": clipped_mean(m[16:48]),
        "far_rows": clipped_mean(m[48:]),
    }


def other_events(u, m):
    """Look for anything else of the jump's size, which would make it less singular.

    That is rows back on the other level's side, crossings of the middle, spikes of half
    the jump, and the largest moves: of the values in a row, and of the medians in
    three. The first row may be in transit, and counts as neither back nor a spike.
    """
    is_back, is_spike = m < -0.5, np.abs(u - m) > 0.5
    return {
        "share_back": is_back[1:].sum() / len(m),
        "n_crossings": np.log1p(np.sum(is_back[1:] != is_back[:-1])),
        "share_of_spikes": np.sqrt(is_spike[1:].sum() / len(m)),
        "largest_step": faint_log(np.abs(np.diff(u)).max()),
        "largest_move": faint_log(np.abs(m[3:] - m[:-3]).max(initial=0)),
    }


def wandering(m):
    """Measure the typical move over 4 rows and over 16; a drift's grows with the lag.

    Moves are clipped, so that another jump adds little. Too few rows give 0.
    """

    def typical_move(medians, lag, most):
        moves = np.abs(medians[lag:] - medians[:-lag])
        return faint_log(np.minimum(moves, most).mean()) if len(moves) else 0.0

    return {
        "short_moves": typical_move(m[:64], 4, 0.5),
        "long_moves": typical_move(m, 16, 1),
    }


def is_flat(side, height):
    """Tell whether many rows stay far closer together than a jump, but for spikes.

    The two rows at each end may be in transit.
    """
    near = min(side.length, NEAR)
    values, smooth = side.values[2 : near - 2], side.smooth[2 : near - 2]
    n_spikes = np.sum(np.abs(values - smooth) > height / 3)
    return near >= NEAR // 2 and 9 * n_spikes < near and 4 * np.ptp(smooth) < height
