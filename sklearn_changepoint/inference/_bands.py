"""A confidence interval for the signal at each row, for the plots."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.blocks import Blocks
from .._utils.typing import Array
from ._errors import Uncertainty
from ._parameters import parameters_of
from ._problems import segment_again


def _in_order_of(fit: Blocks | None, blocks: Blocks | None, n_rows: int) -> Array:
    """Return the rows of some ``blocks``, with those in the order of the ``fit``'s.

    The same table may list its blocks in another order once its rows are shuffled.
    """
    if fit is None or blocks is None:
        return np.arange(n_rows)
    ranks = pd.Index(fit.names).get_indexer(pd.Index(blocks.names))
    return np.argsort(ranks.repeat(np.diff(blocks.bounds)), kind="stable")


def signal_band(
    fitted: Any, X: Any, level: float, columns: list[int], rows: slice, inputs: Any
) -> Array:
    """Return how far it reaches on each side, in some series and whole blocks.

    ``rows`` counts those of the fit. The signal is drawn with the constant covariates
    at their means, and so it is here.
    """
    model, result, signal = segment_again(fitted, X, inputs)
    drawn = _in_order_of(model._segmentation.blocks, result.blocks, signal.n_rows)[rows]
    is_drawn = np.zeros(signal.n_rows, dtype=bool)
    is_drawn[drawn] = True
    reach = np.full((signal.n_rows, len(columns)), np.nan)
    for each in parameters_of(model, result, signal, columns):
        if not is_drawn[each.rows].any():
            continue
        fit = each.fit
        shown = np.broadcast_to(fit.shared.mean(axis=0), fit.shared.shape).copy()
        of_line = [k for k, term in enumerate(each.shared) if term.segment is not None]
        shown[:, of_line] = fit.shared[:, of_line]
        own = Uncertainty(fit, "auto", None).of_signal(shown).reach(level)
        reach[np.ix_(each.rows, np.equal(columns, each.series))] = own[:, None]
    # A gap takes its width from its own segment, as another may have far more noise.
    filled = []
    for widths, j in zip(reach[drawn].T, columns, strict=True):
        labels = result.series(j).table["stop"].searchsorted(drawn, "right")
        filled.append(pd.Series(widths).groupby(labels).ffill().groupby(labels).bfill())
    return np.column_stack(filled)
