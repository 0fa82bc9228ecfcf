"""Statistics are kept in dictionaries, under dotted names."""

import numpy as np


def prefixed(prefix, statistics):
    """Return the statistics as members of a group, such as ``changes.mean``."""
    return {f"{prefix}.{name}": value for name, value in statistics.items()}


def stacked(records):
    """Turn records that have the same names into one array for each name."""
    return {name: np.array([each[name] for each in records]) for name in records[0]}
