"""What a calibration concluded about the noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._utils.pickles import stored
from .._utils.typing import Array


@stored
@dataclass(frozen=True, repr=False)
class NoiseModel:
    """The noise that a fit's automatic penalty allows for; one entry per column.

    Attributes
    ----------
    scale : ndarray
        The standard deviation about the segments, at weight 1. For a cost that fits the
        variance or counts, it is relative to what the cost expects.
    long_run_scale : ndarray
        The standard deviation of independent noise that would blur a level as much.
    autocorrelation : ndarray
        That of neighbouring rows; 0 if the noise was found independent.
    tails : ndarray of str
        ``"gaussian"``, ``"heavy"``, or ``"uneven"`` if the variance changes.
    memory : ndarray of str
        ``"independent"``, ``"correlated"``, or ``"drifting"`` if the level has a unit
        root.

    Examples
    --------
    >>> from sklearn_changepoint import DPSegmenter
    >>> from sklearn_changepoint.datasets import load_nile
    >>> DPSegmenter().fit(load_nile()).noise_model_
    NoiseModel(scale 128, autocorrelation 0.00, independent, gaussian tails)
    """

    scale: Array
    long_run_scale: Array
    autocorrelation: Array
    tails: Array
    memory: Array

    @classmethod
    def _side_by_side(cls, models: Sequence["NoiseModel"]) -> "NoiseModel":
        """Join the models of separate columns."""
        return cls(
            *map(np.concatenate, zip(*(vars(m).values() for m in models), strict=True))
        )

    def _folded(self, n_columns: int) -> "NoiseModel":
        """Join the entries of one column, such as an angle's cosine and sine."""
        if len(self.scale) <= n_columns:
            return self
        scale, long_run, *rest = (a.reshape(-1, n_columns) for a in vars(self).values())
        loudest = scale.argmax(axis=0), np.arange(n_columns)
        sizes = (np.linalg.norm(each, axis=0) for each in (scale, long_run))
        return NoiseModel(*sizes, *(each[loudest] for each in rest))

    def is_plain(self) -> bool:
        """Tell whether every column is independent and Gaussian."""
        return bool(np.all((self.memory == "independent") & (self.tails == "gaussian")))

    def __repr__(self) -> str:
        def span(values: Array, form: str) -> str:
            ends = (format(end, form) for end in (values.min(), values.max()))
            return " to ".join(dict.fromkeys(ends))

        return (
            f"NoiseModel(scale {span(self.scale, '.3g')}, autocorrelation "
            f"{span(self.autocorrelation, '.2f')}, {'/'.join(np.unique(self.memory))}, "
            f"{'/'.join(np.unique(self.tails))} tails)"
        )


def noise_of_columns(noise: NoiseModel, columns: Array) -> NoiseModel:
    """Return the model of only some columns."""
    return NoiseModel(*(values[columns] for values in vars(noise).values()))
