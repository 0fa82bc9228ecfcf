"""What the displays share: colours, thinning and the marks of blocks."""

from typing import Any

import numpy as np

from .._utils.typing import Array

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
)
COLOURS = (VERMILION, BLUE, GREEN, PURPLE, ORANGE)
GREY = "#8C8C8C"
LETTER_WIDTH = 0.085  # inches, at 8 points
MAX_BINS = 2000  # more than a figure has pixels across


def pyplot() -> Any:
    """Import matplotlib only when something is drawn."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plotting needs matplotlib. Install it with `pip install matplotlib`."
        ) from error
    return plt


def as_text(name: Any) -> str:
    """Keep matplotlib from reading a name as mathematics."""
    return str(name).replace("$", r"\$")


def extreme_rows(values: Array, n_bins: int = MAX_BINS) -> Array:
    """Return the rows of the least and the greatest value in each of many bins."""
    n = len(values)
    if n <= 4 * n_bins:
        return np.arange(n)
    width = -(-n // n_bins)
    rows = [0, n - 1]
    for start in range(0, n, width):
        part = values[start : start + width]
        if not np.isnan(part).all():
            rows += [start + int(np.nanargmin(part)), start + int(np.nanargmax(part))]
    return np.unique(rows)


def mark_blocks(axes: list[Any], edges: Array, names: Array) -> None:
    """Draw the boundaries on all axes, and name the blocks below the last."""
    for ax in axes:
        ax.vlines(
            edges[1:-1], 0, 1, transform=ax.get_xaxis_transform(), color="0.75", lw=0.6
        )
        ax.set_xlim(edges[0], edges[-1])
    # A name that would touch the one before it is left out.
    ax, ticks, labels, free = axes[-1], [], [], -np.inf
    letter = LETTER_WIDTH * ax.figure.dpi / ax.bbox.width * np.ptp(edges)
    for middle, name in zip((edges[1:] + edges[:-1]) / 2, map(str, names), strict=True):
        if middle - letter * len(name) / 2 > free:
            ticks.append(middle)
            labels.append(as_text(name))
            free = middle + letter * (len(name) / 2 + 0.4)
    ax.set_xticks(ticks, labels, fontsize=8)
