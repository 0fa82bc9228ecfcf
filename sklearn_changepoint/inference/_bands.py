"""A confidence interval for the signal at each row, for the plots."""

from typing import Any

import numpy as np
import pandas as pd

from .._utils.typing import Array
from ._errors import Uncertainty
from ._parameters import parameters_of
from ._problems import segment_again


def signal_band(
    fitted: Any, X: Any, level: float, columns: list[int], rows: slice, inputs: Any
) -> Array:
    """Return how far it reaches on each side, in some series and whole blocks.

    The signal is drawn with the constant covariates at their means, and so it is here.
    """
    model, result, signal = segment_again(fitted, X, inputs)
    reach = np.full((signal.n_rows, len(columns)), np.nan)
    for each in parameters_of(model, result, signal, columns):
        if not len(each.rows) or not rows.start <= each.rows[0] < rows.stop:
            continue
        fit = each.fit
        shown = np.broadcast_to(fit.shared.mean(axis=0), fit.shared.shape).copy()
        of_line = [k for k, term in enumerate(each.shared) if term.segment is not None]
        shown[:, of_line] = fit.shared[:, of_line]
        own = Uncertainty(fit, "auto", None).of_signal(shown).reach(level)
        reach[np.ix_(each.rows, np.equal(columns, each.series))] = own[:, None]
    # A gap takes the width of the row before it.
    return pd.DataFrame(reach[rows]).ffill().bfill().to_numpy()
