"""Changes in the order of the values."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._utils.typing import Array
from ._cost import Cost
from ._embedded import Embedded, centred_ranks


class BoundRank(Embedded):
    """The squares about the mean of the whitened ranks."""

    tags = replace(Embedded.tags, name="rank", model_kind="ranks", has_level=True)

    def embed(self, values: Array) -> tuple[Array, Any]:
        ranks = centred_ranks(values)
        variances, axes = np.linalg.eigh(ranks.T @ ranks / len(ranks))
        kept = variances > 1e-10 * variances[-1]
        if not kept.any():
            return ranks[:, :1], 0.0
        return ranks @ (axes[:, kept] / np.sqrt(variances[kept])), 0.0


class Rank(Cost):
    """Changes in the level, seen in ranks alone: ``"rank"``.

    The cost is that of ``"mean"`` on the columns' ranks, whitened by their covariance
    (Lung-Yut-Fong, Levy-Leduc and Cappe 2015). No rising transform of a column changes
    it. A row that lacks a column's value is skipped, or filled if its gap is long.

    See Also
    --------
    Kernel : Any change in the distribution.

    References
    ----------
    :cite:t:`lung2015`.

    Examples
    --------
    >>> from sklearn_changepoint import DPSegmenter
    >>> from sklearn_changepoint.costs import Rank
    >>> DPSegmenter(2, cost=Rank()).fit([2, 1, 3, 7, 1e9, 5]).changepoints_
    array([3])
    """

    _on_data = BoundRank
