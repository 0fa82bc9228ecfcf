"""From a fit on standardised cells back to the user's units and columns."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._data.scales import root_mean_square
from ..._data.signal import Signal
from ..._search.components import RandomEffects
from ..._search.segmentation import NO_CHANGE, Segmentation
from ..._utils.typing import Array
from ...costs._mean import Mean
from ._cells import Cells
from ._fixed_effects import FixedEffects
from ._likelihood import MixedFit


def _run_columns(fixed: FixedEffects, beta: Array, offset: float) -> dict[str, Array]:
    """Return the table's columns for the modelled series."""
    cells, starts = fixed.cells, fixed.starts
    level = beta[fixed.kinds[0][0]] * cells.unit + (cells.centre - offset)[fixed.series]
    table = {
        "start": starts,
        "stop": starts + fixed.lengths,
        "n_observed": fixed.counts,
    }
    if cells.structure.cost == "mean":
        return table | {"mean": level}
    slope = beta[fixed.kinds[1][0]] * cells.unit
    if cells.structure.cost == "slope":
        level = level + slope * cells.time[starts]
    # Pooled series share their mean too, which is over the cells of them all.
    segment, weights = fixed.kinds[1][0], cells.row_weights[None]
    moment, mass = (
        np.bincount(segment, fixed.totals(each))[segment]
        for each in (weights * cells.elapsed, weights)
    )
    mean = level + slope * (moment / mass - cells.elapsed[starts])
    return table | {"mean": mean, "slope": slope, "first_value": level}


def _with_other_columns(
    result: Segmentation, signal: Signal, modelled: Array
) -> Segmentation:
    """Give one segment to each column of a signal that was not ``modelled``."""
    if not len(others := np.delete(np.arange(signal.n_columns), modelled)):
        return result
    whole = Mean()._bind(signal.take(columns=others)).describe(NO_CHANGE)
    joined = Segmentation.side_by_side([result, whole])
    return joined.take(np.argsort(np.concatenate([modelled, others])))


def describe(
    signal: Signal, modelled: Array, cells: Cells, fit: MixedFit
) -> Segmentation:
    """Assemble the table and the attributes of a fit to the modelled columns."""
    structure, unit = cells.structure, cells.unit
    q = signal.n_covariates
    coef = fit.coefficients[len(fit.coefficients) - q :] * unit / cells.x_unit
    fixed = FixedEffects(cells, fit.changepoints)
    columns = _run_columns(fixed, fit.coefficients, float(coef @ cells.x_centre))
    table = {"series": fixed.series} | columns
    result = Segmentation(
        table, table["n_observed"], signal.axis, signal.names[modelled], 0.0,
        np.zeros(len(modelled)), is_shared=False,
    )  # fmt: skip
    if structure.cost != "mean":
        result = result.with_lines(table["first_value"], table["slope"])

    def widen(values: Any, fill: float) -> Array:
        wide = np.full(signal.n_columns, fill)
        wide[modelled] = values
        return wide

    noise: Any = np.sqrt(fit.variances.noise)
    effect_std = np.sqrt(fit.variances.effect) * unit
    both: Any = np.array([fit.effects, np.sqrt(fit.covariance.diagonal)]) * unit
    if structure.random_effect == "design":
        design = fit.covariance.effects
        both *= (effect_std > 0)[structure.groups] / design.units[structure.groups]
        shared = root_mean_square(design.spread(fit.effects).T) * unit
        effect_std = effect_std / design.units
    else:
        shared = effect_std[structure.groups]
        if structure.random_effect == "series":
            both = [widen(each, 0.0) for each in both]
        elif structure.random_effect == "position":
            both = both.reshape(2, structure.n_groups, -1)
        else:
            both = np.zeros((2, structure.n_groups, signal.n_rows))
    noise_std = noise * cells.noise_unit
    attributes = {
        "random_effect_std_": effect_std,
        "noise_std_": widen(noise_std, 0.0),
        "coef_": coef,
    }
    if structure.noise == "common":
        attributes["noise_std_"] = float(noise_std[0])
    groups = widen(structure.groups if structure.random_effect == "position" else 0, 0)
    effects = RandomEffects(
        structure.random_effect, both[0], both[1], groups.astype(np.intp)
    )
    offsets = both[0] if structure.random_effect == "series" else 0.0
    return replace(
        _with_other_columns(result, signal, modelled),
        cost=fit.rss * cells.noise_unit * cells.noise_unit,
        residual_scale=widen(np.hypot(noise * unit, shared), 0.0),
        is_pooled=structure.pooled,
        random_effects=effects,
        attributes=attributes,
    ).with_effects(np.tile(coef, (signal.n_columns, 1)), offsets)
