"""The marginal likelihood's priors and penalty, estimated from the data."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._calibration.noise_model import NoiseModel
from ..._data.scales import moments_of, positive, safe_scale
from ..._data.signal import Signal, bounds_of
from ..._data.units import typical_weight
from ..._utils.typing import Array, Mapper
from ...costs._bound import BoundCost
from ...costs._marginal import marginal_cost
from ...costs._poisson import require_counts
from ...costs._priors import GammaPrior, NormalPrior


def _mean_and_variance(blocks: Sequence[Signal]) -> tuple[Array, Array]:
    whole = blocks[0]
    if len(blocks) > 1:
        weights = [block.weights for block in blocks if block.weights is not None]
        values = np.concatenate([block.values for block in blocks])
        whole = Signal.of(values, np.concatenate(weights) if weights else None)
    unit = safe_scale(whole)
    (n,), _, (mean,), (rss,) = moments_of(whole, bounds_of([], whole.n_rows), unit)
    std = np.sqrt(rss / positive(n - 1)) * unit
    if (wrong := (std > 1e153) | ((std > 0) & (std < 1e-153))).any():
        raise ValueError(
            f"Column {blocks[0].names.tolist()[wrong.argmax()]!r} has a standard "
            "deviation of "
            f"{std[wrong][0]:.3g}, whose square float64 cannot hold. Rescale it."
        )
    return np.nan_to_num(mean), std**2


def _plain(values: Array) -> Any:
    return float(values[0]) if len(values) == 1 else values


def _within_variances(signal: Signal, model: BoundCost, penalty: float) -> Array:
    """Return each segment's sample variance; NaN if it has one value."""
    best = model.rebind(signal).search().penalised(penalty)
    bounds = bounds_of(best.changepoints, signal.n_rows)
    unit = safe_scale(signal)
    n, _, _, rss = moments_of(signal, bounds, unit)
    return rss / np.where(n > 1, n - 1, np.nan) * unit * unit


def estimate_prior(
    prior: Any,
    blocks: Sequence[Signal],
    penalty: float,
    min_length: int | None,
    run: Mapper,
) -> Any:
    """Return the prior, estimated as in the paper if it is named."""
    if not isinstance(prior, str):
        return prior
    mean, variance = _mean_and_variance(blocks)
    if prior == "pois-p":
        for block in blocks:
            require_counts(block)
        rate = 1 / positive(2 * variance)
        return GammaPrior(_plain(mean * rate * (variance > 0)), _plain(rate))
    factor = 2.5 if prior == "norm-b" else 1.0
    weight = typical_weight(blocks)  # kappa counts rows
    normal = NormalPrior(_plain(mean), 0.5 * weight, 3.0, _plain(factor * variance))
    if prior != "norm-c":
        return normal
    model = marginal_cost(normal, blocks[0], min_length)
    first = partial(_within_variances, model=model, penalty=penalty)
    within = np.concatenate(run(first, blocks))
    tau = np.nansum(within, axis=0) / positive((~np.isnan(within)).sum(axis=0))
    tau = np.where(tau > 0, tau, 1e-6 * variance)  # no noise at all
    kappa = weight * positive(5 / 12 * tau / positive(variance))
    return NormalPrior(_plain(mean), _plain(kappa), 3.0, _plain(0.6 * tau))


def prior_from_noise(paper: NormalPrior, noise: NoiseModel, n_rows: int) -> NormalPrior:
    """Return a prior that knows the noise, where Norm-A's takes the jumps for it."""
    variance = np.where(np.asarray(paper.variance) > 0, noise.scale**2, 0.0)
    ratio = 2 * variance / positive(np.asarray(paper.variance))
    kappa = paper.kappa * np.clip(ratio, 1e-30, 1)
    return NormalPrior(
        paper.mean, _plain(kappa), float(max(n_rows, 3)), _plain(variance)
    )
