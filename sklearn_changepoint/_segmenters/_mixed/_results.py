"""From a fit on standardised cells back to the user's units and columns."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._data.blocks import bounds_of
from ..._data.signal import Signal
from ..._search.segmentation import NO_CHANGE, Segmentation
from ..._utils.typing import Array
from ...costs._mean import Mean
from ._cells import Cells
from ._likelihood import MixedFit


def _segment_columns(
    cells: Cells, fit: MixedFit, offset: float
) -> list[dict[str, Array]]:
    """Return the fitted columns of each modelled series' table."""
    unit, beta, size = cells.unit, fit.coefficients, fit.n_segments
    structure, p = cells.structure, cells.signal.n_columns
    if not structure.pooled:
        edges = np.cumsum([len(cuts) + 1 for cuts in fit.changepoints])
        means = np.split(beta[:size] * unit, edges[:-1])
        return [
            {"mean": values + cells.centre[j] - offset}
            for j, values in enumerate(means)
        ]
    origin = cells.centre[0] - offset
    if structure.cost == "mean":
        return [{"mean": beta[:size] * unit + origin}] * p
    starts = np.r_[0, fit.changepoints[0]]
    if structure.cost == "slope":
        slope = beta[1 : size + 1] * unit
        first = beta[0] * unit + origin + slope * cells.time[starts]
    else:
        slope, first = beta[size : 2 * size] * unit, beta[:size] * unit + origin
    weights = cells.seen.sum(axis=0)
    middle = np.add.reduceat(weights * cells.elapsed, starts) / np.add.reduceat(
        weights, starts
    )
    mean = first + slope * (middle - cells.elapsed[starts])
    return [{"mean": mean, "slope": slope, "first_value": first, "_level": first}] * p


def describe(
    signal: Signal, modelled: Array, cells: Cells, fit: MixedFit
) -> Segmentation:
    """Assemble the table and the attributes; other columns get one segment."""
    structure, unit = cells.structure, cells.unit
    q = signal.n_covariates
    coef = fit.coefficients[len(fit.coefficients) - q :] * unit / cells.x_unit
    fitted = _segment_columns(cells, fit, float(coef @ cells.x_centre))
    counts = cells.segment_counts(fit.changepoints)
    parts: dict[int, Segmentation] = {}
    for k, j in enumerate(modelled.tolist()):
        bounds = bounds_of(
            fit.changepoints[0 if structure.pooled else k], signal.n_rows
        )
        columns = {"n_observed": counts[k]} | fitted[k]
        parts[j] = Segmentation.shared(
            signal.column(j),
            bounds,
            0.0,
            np.zeros(1),
            **{name: values[:, None] for name, values in columns.items()},
        )
    found = Segmentation.side_by_side(
        [
            parts.get(j) or Mean().bind(signal.column(j)).describe(NO_CHANGE)
            for j in range(signal.n_columns)
        ]
    )

    def widen(values: Array, fill: float) -> Array:
        wide = np.full(signal.n_columns, fill)
        wide[modelled] = values
        return wide

    noise: Any = np.sqrt(fit.variances.noise) * unit
    effect_std = np.sqrt(fit.variances.effect) * unit
    effects = np.zeros((structure.n_groups, signal.n_rows))
    if structure.random_effect == "series":
        effects = widen(fit.effects * unit, 0.0)
    elif structure.random_effect == "position":
        effects = fit.effects.reshape(effects.shape) * unit
    residual_scale = widen(np.hypot(noise, effect_std[structure.groups]), 0.0)
    attributes = {
        "random_effects_": effects,
        "random_effect_std_": effect_std,
        "noise_std_": float(noise[0])
        if structure.noise == "common"
        else widen(noise, 0.0),
        "coef_": coef,
    }
    if structure.pooled:
        attributes["n_segments_"] = fit.n_segments
    found = found.with_columns(_coef=np.tile(coef, (signal.n_columns, 1)))
    if effects.ndim == 1:
        found = found.with_columns(_offset=effects)
    cost = fit.rss * unit * unit
    return replace(
        found, cost=cost, residual_scale=residual_scale, attributes=attributes
    )
