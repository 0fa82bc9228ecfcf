"""The inputs of the jump classifier: the kernel's ``PROPOSAL_STATISTICS``.

They tell a lasting change of level from a burst of spikes, a swing of a drift, or one
of many like it. ``x`` holds a column's observed cells, and ``smooth`` their running
median. Distances are in multiples of the jump, so that none has a unit or a sign.
"""

import math
from typing import NamedTuple

import numpy as np

from .names import prefixed
from .proposals import (
    TILE,
    by_tile,
    in_grid_steps,
    local_noise,
    proposed_places,
    running_median,
)
from .sides import NEAR, Side, is_flat, side_of, side_statistics

FEWEST_ROWS = 12  # of a column that has any proposal
N_SAMPLED = 1024  # rows that describe the whole column
SPIKE = 7.9  # typical differences from the running median


class Jump(NamedTuple):
    """A proposal, with the levels that a closer look gives it."""

    row: int
    before: Side
    after: Side

    @property
    def rise(self):
        return self.after.level - self.before.level


def jump_at(x, smooth, place):
    """Return the two sides of a proposal's place."""
    row, middle, move = place
    before = side_of(x[:row][::-1], smooth[:row][::-1], middle, -move)
    return Jump(row, before, side_of(x[row:], smooth[row:], middle, move))


def proposal_statistics(x, evident):
    """Return the statistics of each proposal of a column, keyed by its row.

    A proposal is dropped unless its levels are over a quarter of its move apart.
    """
    if len(x) < FEWEST_ROWS:
        return {}
    x = in_grid_steps(x)
    smooth = running_median(x)
    places = proposed_places(
        x, evident, lambda place: jump_at(x, smooth, place).rise / place.move > 0.25
    )
    return jump_statistics(x, places)


def jump_statistics(x, places):
    """Describe the jumps at given places, which are all the proposals of a column."""
    smooth = running_median(x)
    jumps = [jump_at(x, smooth, place) for place in places]
    described = [
        both_sides(jump)
        | suddenness(x, smooth, jump)
        | whole_column(x, smooth, abs(jump.rise))
        for jump in jumps
    ]
    others = heights_of_events(x, smooth, jumps, described)
    for jump, statistics in zip(jumps, described, strict=True):
        statistics |= counts_alike(abs(jump.rise), others)
        statistics["is_clear"] = is_clear(len(x), jump, statistics)
        statistics["is_common"] = is_common(len(x), statistics)
    return {jump.row: each for jump, each in zip(jumps, described, strict=True)}


def both_sides(jump):
    """Name the sides by their lengths, so that the direction of time does not matter.

    Of two that are equally long, the more scattered counts as the shorter.
    """
    sides = [
        side_statistics(jump.before, -jump.rise),
        side_statistics(jump.after, jump.rise),
    ]
    shorter, longer = sorted(sides, key=lambda side: (side["length"], -side["spread"]))
    return prefixed("shorter", shorter) | prefixed("longer", longer)


def suddenness(x, smooth, jump):
    """Measure the share of the jump that is made in one row, and in three.

    ``clearance`` is how far the two rows beside it keep to their own sides of the
    middle. If it is small, the change could as well lie a row away.
    """
    row, rise = jump.row, jump.rise
    middle = jump.before.level + rise / 2
    clearance = min((x[row] - middle) / rise, (middle - x[row - 1]) / rise)
    return {
        "in_one_row": np.clip((x[row] - x[row - 1]) / rise, -1, 3),
        "in_three_rows": np.clip((smooth[row + 1] - smooth[row - 2]) / rise, -1, 3),
        "clearance": np.clip(clearance, -1, 1),
    }


def log_share_beyond(differences, bound):
    """Return the log share of large differences, in evenly spread tiles of rows."""
    n_tiles = min(len(differences), N_SAMPLED) // TILE
    starts = (np.linspace(0, len(differences) - TILE, n_tiles) + 0.5).astype(int)
    sample = differences[np.add.outer(starts, np.arange(TILE))]
    return np.log((np.sum(np.abs(sample) > bound) + 0.5) / (sample.size + 1))


def whole_column(x, smooth, height):
    """Measure how often the whole column moves by a good part of the jump.

    Spikes leave the running median, and steps are between neighbours. Moves are of the
    median over three rows, and the slow moves and steps are over twelve.
    """
    steps, slow = np.diff(x), smooth[12:] - smooth[:-12]
    return {
        "n_rows": np.log(len(x)),
        "share_of_spikes": log_share_beyond(x - smooth, height / 2),
        "share_of_steps": log_share_beyond(steps, height / 6),
        "share_of_large_steps": log_share_beyond(steps, height / 3),
        "share_of_moves": log_share_beyond(smooth[3:] - smooth[:-3], height / 2),
        "share_of_slow_moves": log_share_beyond(slow, height / 2),
        "share_of_slow_steps": log_share_beyond(slow, height / 6),
    }


def heights_of_events(x, smooth, jumps, described):
    """List the heights of a column's rare events, which a sample of rows would miss.

    A jump is brief if it returns within twelve rows. A pair of spikes in adjacent rows
    has the height of the lower.
    """
    heights = np.array([abs(jump.rise) for jump in jumps])
    is_brief = [
        each["shorter.returns"] and each["shorter.length"] < np.log(12.5)
        for each in described
    ]
    errors = np.abs(x - smooth)
    is_spike = errors > SPIKE * by_tile(local_noise(x), 0)
    return {
        "jumps": heights,
        "brief_jumps": heights[np.array(is_brief, dtype=bool)],
        "spikes": errors[is_spike],
        "pairs": np.minimum(errors[1:], errors[:-1])[is_spike[1:] & is_spike[:-1]],
    }


def counts_alike(height, events):
    """Count on a log scale the events that are about as large, itself included."""

    def log_count(name, least, most=np.inf):
        is_alike = (least * height <= events[name]) & (events[name] < most * height)
        return math.log1p(is_alike.sum())

    return {
        "n_jumps": log_count("jumps", 0.55),
        "n_brief_jumps": log_count("brief_jumps", 0.55, 1.9),
        "n_spikes": log_count("spikes", 0.55),
        "n_pairs": log_count("pairs", 0.45),
    }


def is_clear(n_rows, jump, statistics):
    """Tell whether only a few spikes keep the jump from being evident by the rule."""
    return (
        jump.before.length + jump.after.length >= 2 * NEAR
        and statistics["share_of_moves"] < np.log(0.02 + 6 / n_rows)  # with its own
        and statistics["share_of_spikes"] < np.log(0.05)
        and is_flat(jump.before, abs(jump.rise))
        and is_flat(jump.after, abs(jump.rise))
    )


def is_common(n_rows, statistics):
    """Tell whether such jumps abound, or spikes could line up to this one by chance.

    A running median makes a level of rows of which three in five are spikes.
    """
    # The kernel recovers the counts from their logs, so rounding decides where one
    # equals its bar, as eight jumps do in 50 rows. Either answer would serve there.
    abound = math.exp(statistics["n_jumps"]) > 8.5 + 0.01 * n_rows
    n_spikes = math.exp(statistics["n_spikes"]) - 1
    n_needed = max(0.6 * math.exp(statistics["shorter.length"]), 3)
    n_by_chance = n_rows * (n_spikes / n_rows) ** n_needed
    return abound or (n_spikes > 2 and n_by_chance > 0.02)
