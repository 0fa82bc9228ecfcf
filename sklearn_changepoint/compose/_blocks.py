"""Cut a signal into blocks, and join their segmentations again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._noise import root_mean_square
from .._positions import first_disorder, index_axis
from .._segmentation import Segmentation, bounds_of, stack_tables
from .._signal import Signal
from .._typing import Array

_HOW_TO_SORT = (
    "Sort the rows by block and position first, for example with "
    "table.sort_values(['chromosome', 'position'])."
)


@dataclass
class Blocks:
    """Runs of rows, in the order given."""

    names: Array
    bounds: Array

    @property
    def slices(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise(self.bounds.tolist())]


def read_blocks(blocks: Any, X: Any, signal: Signal) -> tuple[Signal, Blocks]:
    """Check that each block is one run of rows, with its positions in order."""
    advice = "Pass blocks= if they restart in each chromosome. " * (blocks is None)
    n_rows = signal.n_rows
    if blocks is None:
        blocks = np.ones(n_rows, dtype=np.int8)
    if np.shape(blocks) != (n_rows,):
        raise ValueError(
            f"blocks has shape {np.shape(blocks)}, but X has {n_rows} rows. Give the "
            "label of each row's block."
        )
    own = isinstance(blocks, list | pd.Series | pd.Index)
    codes, names = pd.factorize(
        pd.Series(blocks if own else np.asarray(blocks), copy=False)
    )
    if codes.min() < 0:
        raise ValueError(
            f"blocks has no label in row {codes.argmin()}. Give it one, or drop it."
        )
    names = np.asarray(names)
    if (row := first_disorder(codes)) is not None:
        raise ValueError(
            f"Block {names.tolist()[codes[row]]!r} is split in two: it starts again in "
            f"row {row}. {_HOW_TO_SORT}"
        )
    found = Blocks(
        names, bounds_of(np.flatnonzero(codes[1:] != codes[:-1]) + 1, n_rows)
    )
    if (positions := signal.axis.positions) is not None:
        for name, rows in zip(names.tolist(), found.slices, strict=True):
            if (row := first_disorder(positions[rows])) is not None:
                raise ValueError(
                    f"The positions in block {name!r} are out of order at row "
                    f"{rows.start + row}. {advice}{_HOW_TO_SORT}"
                )
    elif signal.axis.labels is not None:
        signal = replace(signal, axis=index_axis(X.index, found.slices))
    return signal, found


def end_to_end(parts: Sequence[Segmentation], blocks: Blocks) -> Segmentation:
    """Join the segmentations of consecutive blocks."""
    tables = []
    for index, (part, start) in enumerate(zip(parts, blocks.bounds, strict=False)):
        moved = {key: part.table[key] + start for key in ("start", "stop")}
        tables.append(
            part.table | moved | {"block": np.full(len(moved["stop"]), index)}
        )
    table = stack_tables(tables)
    shares = np.sqrt(np.diff(blocks.bounds) * len(parts) / blocks.bounds[-1])
    scales = np.array([part.residual_scale for part in parts]) * shares[:, None]
    starts = np.split(table["start"], np.flatnonzero(table["start"] == 0)[1:])
    changepoints = [own[1:].copy() for own in starts]
    return Segmentation(
        changepoints if isinstance(parts[0].changepoints, list) else changepoints[0],
        table,
        sum(part.cost for part in parts),
        root_mean_square(scales),
    )
