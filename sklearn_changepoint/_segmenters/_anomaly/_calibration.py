"""Learn the baseline, the noise and the penalties, in turn with the anomalies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._calibration.automatic import calibrate
from ..._calibration.frozen import Calibrated, Calibration
from ..._calibration.local_noise import local_noise
from ..._data.scales import (
    column_medians,
    noise_scale,
    positive,
    smallest_step,
)
from ..._data.signal import Signal
from ..._search.anomalies import (
    AnomalyPenalties,
)
from ..._utils.typing import Array, Mapper
from ...costs._mean import Mean
from ._baseline import estimate_baseline, for_tails, gaussian_penalties
from ._solver import AnomalySolver

MOST_ROUNDS = 12  # of finding anomalies and estimating the baseline; two are typical
LEAST_VARIANCE = 1e-8  # relative to the baseline's, unless the values are rounded


@dataclass(frozen=True)
class BaselineModel:
    """What the user has said of the model."""

    fits_variance: bool
    given: dict[str, float]  # the penalties that are numbers
    baseline: Any

    def _calibration(
        self,
        level: Array,
        noise_std: Array,
        penalties: AnomalyPenalties,
        rounding: Array,
    ) -> Calibration:
        """Combine what was given with the automatic penalties for unit noise."""
        scale, settings = noise_std, {"deviation": noise_std}
        if self.fits_variance:
            settings["floor"] = np.clip((rounding / noise_std) ** 2, LEAST_VARIANCE, 1)
        elif self.given:
            scale, unit = np.ones(len(level)), 1.0
            if len(self.given) == 1:
                unit = float(np.mean(noise_std**2))
            penalties = AnomalyPenalties(
                penalties.stretch * unit, penalties.point * unit
            )
        if self.given:
            penalties = AnomalyPenalties(*penalties[:2])._replace(**self.given)
        shown = {
            "baseline_": level,
            "scale_": scale,
            "penalty_": float(penalties.stretch),
            "point_penalty_": float(penalties.point),
        }
        return Calibration(
            shown, settings=settings | {"columns": tuple(map(float, penalties[2:]))}
        )

    def _first_noise(
        self, blocks: Sequence[Signal]
    ) -> tuple[Any, Array, AnomalyPenalties]:
        """Return a noise model, a standard deviation, and penalties for it."""
        if len(self.given) == 2:
            return None, positive(noise_scale(blocks)), AnomalyPenalties(0, 0)
        noise = calibrate([Mean()._bind(block) for block in blocks]).calibration.noise
        penalties = gaussian_penalties(blocks, self.fits_variance)
        local = local_noise(blocks)
        # A stretch sees the noise's long run, and a cell only its spread.
        spread = positive(
            np.maximum(noise.scale, np.maximum(0.7 * local.std, local.rounding))
        )
        long_run = np.maximum(noise.long_run_scale, spread)
        ratios = (long_run / spread) ** 2
        if self.fits_variance:
            return (
                noise,
                positive(local.std * ratios**0.25),
                penalties._replace(stretch=penalties.stretch * ratios.max()),
            )
        return noise, long_run, penalties._replace(point=penalties.point / ratios.min())

    def calibrate(
        self, solver: AnomalySolver, blocks: Sequence[Signal], run: Mapper
    ) -> Calibrated:
        """Calibrate on some blocks, with trial fits by a ``solver``."""
        noise, noise_std, gaussian = self._first_noise(blocks)
        values = np.concatenate([block.values for block in blocks])
        level = column_medians(values) if self.baseline is None else self.baseline
        level = np.array(np.broadcast_to(level, values.shape[1]), dtype=float)
        rounding = 0 * level
        if self.fits_variance:
            whole = Signal.of(values)
            # A column with gaps of its own can have a single value in a stretch.
            is_patchy = whole.column_counts < whole.n_observed
            rounding = np.maximum(
                smallest_step(whole) / 12**0.5, is_patchy * noise_std / 10
            )
        penalties, seen = gaussian, set()
        is_fixed = (
            noise is None and self.baseline is not None and not self.fits_variance
        )
        for _ in range(MOST_ROUNDS):
            calibration = self._calibration(level, noise_std, penalties, rounding)
            parts = run(replace(solver, calibration=calibration).solve, blocks)
            answer = tuple(
                part.anomalous_rows(part.anomalies).tobytes() for part in parts
            )
            if is_fixed or answer in seen:
                break
            seen.add(answer)
            estimate = estimate_baseline(blocks, parts)
            level = estimate.level if self.baseline is None else level
            if self.fits_variance:
                noise_std = positive(np.maximum(estimate.spread, 1e-3 * noise_std))
            if noise is not None:
                errors = estimate.errors / noise_std
                shortest = solver.shortest
                penalties = for_tails(
                    gaussian, errors, values.size, shortest, self.fits_variance
                )
        return Calibrated(calibration._showing(noise_model_=noise), parts)
