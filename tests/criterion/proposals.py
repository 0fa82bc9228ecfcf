"""Which jumps of a column are put to the classifier, and where exactly they lie.

The rows are the column's observed cells. The bars here only save time: they pass
whatever the classifier could be sure of, and little of plain noise.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

CHUNK = 25  # rows that share a measure of the local noise
TILE = 8  # rows that the kernel tests at once, against the noise at their middle
# By the rows in each of two means, in the order in which they are tried: how many times
# a move between them must exceed the local noise, and the typical move nearby.
BARS = {12: (2, 4), 3: (3, 5)}


class Place(NamedTuple):
    """A proposed jump, with the first estimates of its levels that led to it."""

    row: int  # the first of the new level
    middle: float  # between the two levels
    move: float  # from the old level to the new


def in_grid_steps(x):
    """Return values that lie on a grid as whole numbers, and any others as they are.

    Such values meet many bars exactly, and their units would else decide by rounding.
    """
    steps = np.abs(np.diff(x[:1024]))
    if not steps.any():
        return x
    counts = (x - x[0]) / steps[steps > 0].min()
    is_whole = (np.abs(counts) < 1e9) & (np.abs(counts - np.rint(counts)) <= 1e-6)
    return np.rint(counts) if is_whole.all() else x


def running_median(x):
    """Return the median of five rows, which keeps a jump but drops spikes."""
    return np.pad(np.median(sliding_window_view(x, 5), axis=1), 2, mode="edge")


def local_noise(x):
    """Return the typical size of a difference of neighbours around each row.

    In each chunk it is a median of five medians of five, or the mean where most rows
    are tied. A median over five chunks then discounts one that has a burst.
    """
    steps, chunks = np.abs(np.diff(x)), []
    for start in range(0, len(x), CHUNK):
        start = max(min(start, len(steps) - CHUNK), 0)
        some = np.resize(steps[start:], CHUNK)  # which repeats them if there are few
        chunks.append(np.median(np.median(some.reshape(5, 5), axis=0)) or some.mean())
    starts = np.clip(np.arange(len(chunks)) - 2, 0, max(len(chunks) - 5, 0))
    medians = [np.median(np.resize(chunks[k : k + 5], 5)) for k in starts]
    return np.repeat(medians, CHUNK)[: len(x)]


def by_tile(noise, first):
    """Give each row the noise at the middle of its tile; those begin at ``first``."""
    starts = first + (np.arange(len(noise)) - first) // TILE * TILE
    return noise[np.clip(starts + TILE // 2, 0, len(noise) - 1)]


def running_means(smooth, width):
    """Return the mean of so many rows from each, summed in threes as by the kernel.

    The order of the sums decides between moves that are equal but for rounding.
    """
    threes = (smooth[:-2] + smooth[1:-1] + smooth[2:]) * (1 / 3)
    n_means = len(smooth) - width + 1
    return sum(threes[k : k + n_means] for k in range(0, width, 3)) / (width // 3)


def stands_out(moves, at, width, ratio):
    """Tell whether a move is the largest nearby, and many times the typical one.

    ``moves`` are keyed by row. Of equal ones, the first is taken.
    """
    size, sign, step = abs(moves[at]), np.sign(moves[at]), (width + 1) // 2
    earlier = [sign * moves.get(row, 0) for row in range(at - width + 1, at)]
    later = [sign * moves.get(row, 0) for row in range(at + 1, at + width)]
    rows = [at + k * step for k in range(-13, 14) if abs(k) > 1]
    are_large = [ratio * abs(moves[row]) > size for row in rows if row in moves]
    return max(earlier) < size >= max(later) and 2 * sum(are_large) <= len(are_large)


def best_row(x, near, reach, middle, move):
    """Place a jump by least squares, with values clipped so that no spike decides."""
    first, last = max(near - reach, 3), min(near + reach, len(x) - 3)
    pulls = np.clip((x[first:last] - middle) / move, -1, 1)
    return first + np.append(0, np.cumsum(pulls)).argmin()


def row_for_unequal_noise(x, row, middle, move):
    """Place a jump again if one level is far quieter, and so holds only near values."""
    if not 12 <= row <= len(x) - 12:
        return row
    before = np.median(np.abs(np.diff(x[row - 12 : row - 2])))
    after = np.median(np.abs(np.diff(x[row + 2 : row + 12])))
    if max(before, after) <= max(4 * min(before, after), abs(move) / 12):
        return row
    towards_quiet = 0.3 * move if before > after else -0.3 * move
    return best_row(x, row, 3, middle + towards_quiet, 0.2 * move)


def outstanding_moves(x):
    """Yield the row of each move that passes the bars, and the place of its jump."""
    smooth, noise, n = running_median(x), local_noise(x), len(x)
    caution = np.sqrt(max(np.log(n) / np.log(2000), 1))  # as chance reaches further
    for width, (bar, ratio) in BARS.items():
        means, bars = (
            running_means(smooth, width),
            caution * bar * by_tile(noise, width),
        )
        moves = {at: means[at] - means[at - width] for at in range(width, len(means))}
        for at, move in moves.items():
            if abs(move) > bars[at] and stands_out(moves, at, width, caution * ratio):
                middle = means[at] - move / 2
                row = best_row(x, at, (width + 1) // 2, middle, move)
                row = row_for_unequal_noise(x, row, middle, move)
                yield at, Place(row, middle, move)


def proposed_places(x, evident, is_confirmed):
    """Return the places of the jumps that need judging, in the kernel's order.

    ``evident`` has the first and last row of each jump that the fixed rule has already
    accepted. ``is_confirmed`` takes a closer look at a place.
    """
    taken = {row for first, last in evident for row in range(first - 2, last + 3)}
    places = []
    for at, place in outstanding_moves(x):
        if at not in taken and place.row not in taken and is_confirmed(place):
            taken.add(place.row)
            places.append(place)
    return places
