"""From the estimator's parameters to its random effects."""

from typing import Any

import numpy as np
import pandas as pd

from ..._data.signal import Signal
from ..._utils.typing import Array
from ._cells import Cells, Structure
from ._correlation import read_correlation
from ._design_effects import DesignEffects, find_row_groups
from ._random_effects import Effects, RowEffects, SeriesEffects


def check_effects(model: Any, signal: Signal) -> None:
    """Refuse parameters that do not suit the kind of random effect, or the data."""
    is_design = model.random_effect == "design"
    if is_design and signal.design is None:
        raise ValueError(
            'random_effect="design" needs Z. Pass random_design= to fit, and again '
            "to predict, transform and remove_effects."
        )
    if is_design and model.series_groups is not None:
        raise ValueError(
            "A design's effects are grouped by effect_groups. Unset series_groups."
        )
    for name in ("effect_groups", "effect_correlation"):
        if not is_design and getattr(model, name) is not None:
            raise ValueError(
                f'{name} describes a random_design. Set random_effect="design".'
            )
    effect_labels(model, signal)


def effect_labels(model: Any, signal: Signal) -> Array:
    """Number the group of each effect of a design, or else of each series."""
    name, size, owner = "series_groups", signal.n_columns, "X"
    if model.random_effect == "design":
        name = "effect_groups"
        size = signal.design.matrix.shape[1]
        owner = "random_design"
    if (labels := getattr(model, name)) is None:
        return np.zeros(size, dtype=np.intp)
    if np.shape(labels) != (size,) or np.any(pd.isna(labels)):
        raise ValueError(
            f"{name} has shape {np.shape(labels)}, and {owner} has {size} column(s). "
            "Give each one label, none missing."
        )
    return pd.factorize(np.asarray(labels), sort=True)[0]


def row_groups(model: Any, signal: Signal) -> Array | None:
    """Group the series that share effects of single rows, if any do."""
    if model.random_effect == "design":
        return find_row_groups(signal.design)[0]
    return effect_labels(model, signal) if model.random_effect == "position" else None


def build_effects(
    model: Any, signal: Signal, labels: Array, modelled: Array
) -> Effects:
    """Return the random effects of the modelled series, which ``signal`` holds."""
    kind, correlation = model.random_effect, model.effect_correlation
    structure = Structure(
        kind,
        labels if kind == "design" else labels[modelled],
        labels.max() + 1,
        model.noise,
        model.pooled,
        model.shape,
        None if correlation is None else read_correlation(correlation, len(labels)),
    )
    kinds = {"design": DesignEffects, "position": RowEffects}
    return kinds.get(kind, SeriesEffects)(Cells(signal, structure))
