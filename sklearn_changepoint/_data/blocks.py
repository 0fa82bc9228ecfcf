"""Runs of rows, such as chromosomes, that no segment crosses."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from .._utils.pickles import stored
from .._utils.typing import Array
from .positions import first_disorder
from .signal import bounds_of

HOW_TO_SORT = (
    "Sort the rows by block and position first, for example with "
    "table.sort_values(['chromosome', 'position'])."
)


@stored
@dataclass(frozen=True)
class Blocks:
    """Runs of rows, in the order given."""

    names: Array
    bounds: Array

    @classmethod
    def whole(cls, n_rows: int) -> "Blocks":
        return cls(np.ones(1, dtype=np.int8), bounds_of([], n_rows))

    @classmethod
    def of(cls, labels: pd.Index) -> "Blocks":
        """Check that each block is one run of rows."""
        codes, names = pd.factorize(labels)
        if codes.min() < 0:
            raise ValueError(
                f"blocks has no label in row {codes.argmin()}: it is missing or "
                "masked. Give it one, or drop it."
            )
        names = np.asarray(names)
        # read_csv guesses types in chunks, and so may give both 21 and "21".
        if names.dtype == object and len(set(map(str, names))) < len(names):
            return cls.of(labels.map(str))
        if (row := first_disorder(codes)) is not None:
            raise ValueError(
                f"Block {names.tolist()[codes[row]]!r} is split in two: it starts "
                f"again in row {row}. {HOW_TO_SORT}"
            )
        starts = np.flatnonzero(codes[1:] != codes[:-1]) + 1
        return cls(names, bounds_of(starts, len(codes)))

    @property
    def slices(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise(self.bounds.tolist())]
