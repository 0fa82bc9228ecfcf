"""Blocks of rows, such as chromosomes or hosts, that no segment crosses."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from .._utils.pickles import stored
from .._utils.typing import Array
from .signal import bounds_of


@stored
@dataclass(frozen=True)
class Blocks:
    """Runs of sorted rows. With several columns of labels, each name is a tuple."""

    names: Array
    bounds: Array

    @classmethod
    def whole(cls, n_rows: int) -> "Blocks":
        return cls(np.ones(1, dtype=np.int8), bounds_of([], n_rows))

    @property
    def slices(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise(self.bounds.tolist())]

    def labels(self) -> pd.Categorical:
        """Return the label of each row, in a form that sorts as these blocks do."""
        numbers = np.arange(len(self.names)).repeat(np.diff(self.bounds))
        return pd.Categorical.from_codes(numbers, pd.Index(self.names))


def narrowed(codes: Array, n_codes: int) -> Array:
    """Return codes in the smallest type, since NumPy sorts 16 bits in linear time."""
    return codes.astype(np.min_scalar_type(n_codes))


def _factorized(labels: pd.Index) -> tuple[Array, pd.Index]:
    """Return the rank of each label, and the distinct labels in sorted order."""
    codes, names = pd.factorize(labels, sort=True)
    if codes.min() < 0:
        raise ValueError(
            f"blocks has no label in row {codes.argmin()}: it is missing or "
            "masked. Give it one, or drop it."
        )
    # read_csv guesses types in chunks, and so may give both 21 and "21".
    if names.dtype == object and len(set(map(str, names))) < len(names):
        return _factorized(labels.map(str))
    return codes, names


@dataclass(frozen=True)
class Membership:
    """The block of each of the caller's rows, as a rank among the sorted ``names``."""

    codes: Array
    names: Array

    @classmethod
    def whole(cls, n_rows: int) -> "Membership":
        return cls(np.zeros(n_rows, np.uint8), Blocks.whole(n_rows).names)

    @classmethod
    def of(cls, columns: Sequence[pd.Index]) -> "Membership":
        """Make a block of each combination of labels that occurs in some columns."""
        codes, names = _factorized(columns[0])
        if len(columns) == 1:
            return cls(narrowed(codes, len(names)), np.asarray(names))
        keys = [(name,) for name in names.tolist()]
        for column in columns[1:]:
            ranks, names = _factorized(column)
            codes, pairs = pd.factorize(codes * len(names) + ranks, sort=True)
            inner, size = names.tolist(), len(names)
            keys = [(*keys[pair // size], inner[pair % size]) for pair in pairs]
        return cls(narrowed(codes, len(keys)), np.fromiter(keys, object, len(keys)))

    @cached_property
    def is_adjacent(self) -> bool:
        """Whether each block is one run of rows already."""
        return bool(
            len(self.names) == 1
            or np.count_nonzero(self.codes[1:] != self.codes[:-1]) < len(self.names)
        )

    @cached_property
    def rows(self) -> Array | slice:
        """The rows block by block, and otherwise as they came."""
        if len(self.names) == 1:
            return slice(None)
        return np.argsort(self.codes, kind="stable")

    @cached_property
    def continues(self) -> Array:
        """For each two neighbours among those rows, whether they share a block."""
        codes = self.codes[self.rows]
        return codes[1:] == codes[:-1]

    def blocks(self, order: Array | None) -> Blocks:
        """Return the runs that the rows form in an order that keeps blocks together."""
        codes = self.codes if order is None else self.codes[order]
        bounds = bounds_of(np.flatnonzero(codes[1:] != codes[:-1]) + 1, len(codes))
        return Blocks(self.names[codes[bounds[:-1]]], bounds)
