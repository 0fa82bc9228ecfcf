"""The user's say in a calibration: ``period``, ``outliers`` and ``penalty_scale``.

A method calibrates as if they had their defaults. They are applied here, and only here,
so that they mean the same in every segmenter.
"""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._calibration.frozen import Calibrated
from .._calibration.season_grid import given_seasons, grid_step
from .._calibration.seasons import Season
from .._data.signal import Signal
from .._utils.memory import require_memory
from .._utils.sklearn import current_fold

# The seasons that were given, or None if they are to be searched for.
Seasons = tuple[Season, ...] | None


def require_row_numbers(signal: Signal, parameter: str) -> None:
    """Refuse a ``parameter`` that counts rows, in a fold that has skipped some."""
    rows = np.asarray(current_fold().get("train", []))
    if signal.axis.positions is None and np.any(np.diff(rows) > 1):
        raise ValueError(
            f"{parameter} counts rows, and a fold of an array has lost their numbers. "
            "Pass X as a pandas Series or DataFrame, or use CrossValidationSelector."
        )


class Preferences(NamedTuple):
    """The parameters that mean the same in any segmenter, with their defaults."""

    n_segments: int | None = None
    penalty: Any = "auto"
    min_segment_length: int | None = None
    n_jobs: int | None = 1
    period: Any = "auto"
    outliers: str = "auto"
    penalty_scale: float = 1.0

    @classmethod
    def of(cls, segmenter: Any) -> "Preferences":
        """Read those that a segmenter has."""
        defaults = cls._field_defaults
        return cls(*map(vars(segmenter).get, defaults, defaults.values()))

    @property
    def periods(self) -> list[float]:
        """The lengths of the seasons that were given."""
        if self.period is None or isinstance(self.period, str):
            return []
        return np.ravel(self.period).tolist()

    def check(self, signal: Signal) -> None:
        """Refuse given seasons that a signal cannot have."""
        if not (periods := self.periods):
            return
        if not all(isinstance(each, Real) and float(each) >= 2 for each in periods):
            raise ValueError(
                f"period={self.period!r} must hold lengths of at least 2 rows."
            )
        step = grid_step(signal.axis)
        span = abs(signal.axis.elapsed()[-1]) / step + 1 if step else 0
        if max(signal.n_rows, span) < 2 * int(max(periods)):
            raise ValueError(
                f"period={self.period} cannot repeat in {signal.n_rows} rows. Give at "
                "least two seasons, or period=None."
            )
        require_memory(
            64.0 * max(periods) * signal.n_columns,
            f"A season of {max(periods):,.0f} steps in {signal.n_columns} column(s)",
            "period counts the steps between neighbouring rows. Give a shorter one.",
        )
        require_row_numbers(signal, f"period={self.period}")

    def seasons(self, blocks: Sequence[Signal], is_automatic: bool) -> Seasons:
        """Return the seasons of some blocks. Only an automatic fit searches for any."""
        if periods := self.periods:
            return given_seasons(blocks[0], periods)
        return None if self.period is not None and is_automatic else ()

    def applied(self, learnt: Calibrated, seasons: Seasons = ()) -> Calibrated:
        """Adjust a calibration, and drop its trial fits if they no longer follow it."""
        calibration = learnt.calibration
        if seasons and not calibration.seasons:
            calibration = replace(calibration, seasons=seasons)
        if self.outliers == "keep" and calibration.outlier_rule is not None:
            calibration = replace(calibration, outlier_rule=None)
        if self.penalty_scale != 1 and calibration.penalty is not None:
            calibration = replace(
                calibration._showing(penalty_=calibration.penalty * self.penalty_scale),
                penalty_scale=calibration.penalty_scale and self.penalty_scale,
            )
        return learnt if calibration is learnt.calibration else Calibrated(calibration)
