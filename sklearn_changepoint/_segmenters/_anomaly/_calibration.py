"""Learn the baseline, the noise and the penalties, in turn with the anomalies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._calibration.automatic import Seasons, calibrate, common_seasons
from ..._calibration.frozen import Calibrated, Calibration
from ..._calibration.local_noise import local_noise
from ..._calibration.seasons import as_additive, without_seasons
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
from ._baseline import estimate_baseline, for_tails, gaussian_penalties, spread_of_ties
from ._scores import normal_scores, quantiles_of
from ._slope import fitted_lines, levelled, sloping_columns
from ._solver import AnomalySolver

MOST_ROUNDS = 12  # of finding anomalies and estimating the baseline; two are typical
RAISED = 1.5  # times a Gaussian penalty, beyond which a tail could hide a stretch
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
        self,
        solver: AnomalySolver,
        blocks: Sequence[Signal],
        seasons: Seasons,
        run: Mapper,
    ) -> Calibrated:
        """Calibrate on some blocks, with trial fits by a ``solver``."""
        seasons = as_additive(common_seasons(blocks, seasons))
        plain = [without_seasons(block, seasons) for block in blocks]
        settings: dict[str, Any] = {}
        if self.baseline is None and not self.given:
            longest = max(plain, key=lambda block: block.n_observed)
            if (is_sloping := sloping_columns(longest)).any():
                settings["is_sloping"] = is_sloping
                middle = column_medians(longest.values) * is_sloping
                lines = (fitted_lines(block, is_sloping) for block in plain)
                plain = [
                    levelled(block, first - middle, slopes)
                    for block, (first, slopes) in zip(plain, lines, strict=True)
                ]
        (calibration, trials), has_tails = self._about_a_level(solver, plain, run)
        if has_tails and not self.given and self.baseline is None:
            settings["quantiles"] = quantiles = quantiles_of(plain)
            scores = [normal_scores(block, quantiles) for block in plain]
            second = BaselineModel(False, {}, None)._about_a_level(solver, scores, run)[
                0
            ]
            settings["of_scores"] = second.calibration._showing(point_penalty_=np.inf)
        if not (seasons or settings):
            return Calibrated(calibration, trials)
        settings = {**calibration.settings, **settings}
        return Calibrated(replace(calibration, settings=settings, seasons=seasons))

    def _about_a_level(
        self, solver: AnomalySolver, blocks: Sequence[Signal], run: Mapper
    ) -> tuple[Calibrated, bool]:
        """Do that for a flat baseline, and tell whether the noise has long tails."""
        noise, noise_std, gaussian = self._first_noise(blocks)
        values = np.concatenate([block.values for block in blocks])
        level = column_medians(values) if self.baseline is None else self.baseline
        level = np.array(np.broadcast_to(level, values.shape[1]), dtype=float)
        rounding = ties = 0 * level
        if self.fits_variance:
            whole = Signal.of(values)
            ties = spread_of_ties(values) if noise is not None else ties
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
            least = np.maximum(rounding, ties * noise_std)
            calibration = self._calibration(level, noise_std, penalties, least)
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
        has_tails = penalties.stretch > RAISED * gaussian.stretch
        return Calibrated(calibration._showing(noise_model_=noise), parts), has_tails
