"""The exact anomalies under a calibrated baseline, noise and penalties."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._calibration.frozen import Calibration
from ..._data.scales import (
    moments_of,
    positive,
)
from ..._data.signal import Signal, bounds_of
from ..._search.anomalies import (
    AnomalyPenalties,
    find_anomalies,
    point_costs,
    stretch_costs,
)
from ..._search.components import Anomalies
from ..._search.segmentation import Segmentation, by_series
from ..._solvers.around_outliers import FILL_VALUE
from ..._solvers.solver import Solver
from ..._utils.typing import Array
from ...costs._mean import BoundMean
from ...costs._mean_variance import BoundMeanVariance
from ._baseline import column_penalty
from ._scores import normal_scores
from ._slope import fitted_lines, levelled


@dataclass(frozen=True, kw_only=True)
class AnomalySolver(Solver):
    """A stretch has from ``shortest`` to ``longest`` rows; single rows may leave."""

    shortest: int
    longest: int | None
    verbose: Any

    def leave_whole(self, signal: Signal) -> Segmentation:
        whole = super().leave_whole(signal)
        none = np.zeros(signal.n_columns, dtype=bool)
        anomalies = Anomalies(none, whole.table["stop"], whole.table["mean"])
        return replace(
            whole, table=whole.table | {"anomalous": none}, anomalies=anomalies
        )

    def solve(self, signal: Signal, start: Segmentation | None = None) -> Segmentation:
        signal.check_room()
        if (is_sloping := self.calibration.settings.get("is_sloping")) is None:
            return self._about_a_level(signal)
        # The line is that of this signal, since a later one continues further up it.
        first, slopes = fitted_lines(signal, is_sloping)
        baseline = self.calibration.attributes["baseline_"]
        first = first - baseline * is_sloping
        result = self._about_a_level(levelled(signal, first, slopes))
        table, elapsed = result.table, signal.axis.elapsed()
        series, ends = table["series"], elapsed[[table["start"], table["stop"] - 1]]
        starts = table["mean"] + first[series] + slopes[series] * ends[0]
        means = starts + slopes[series] * (ends[1] - ends[0]) / 2
        result = replace(result, table=table | {"mean": means})
        return result.with_lines(starts, slopes[series])

    def _search(self, signal: Signal) -> tuple[AnomalyPenalties, Array, Array, Array]:
        """Return the penalties as searched, and what ``find_anomalies`` does."""
        learnt, settings = self.calibration.attributes, self.calibration.settings
        ratio = settings["deviation"] / learnt["scale_"]
        # The search wants noise of about 1, also where the penalties are in X's units.
        unit = float(np.sqrt(np.mean((ratio / ratio.max()) ** 2)) * ratio.max())
        penalties = AnomalyPenalties(
            min(learnt["penalty_"] / unit / unit, 1e290),
            learnt["point_penalty_"] / unit / unit,
            *settings["columns"],
        )
        rows, scale = signal.compact(), learnt["scale_"] * unit
        rows = rows.with_values((rows.values - learnt["baseline_"]) / scale)
        if np.fmax.reduce(np.abs(rows.values), None) > FILL_VALUE:
            self.bind(signal).search(scale, penalties.stretch)  # which names the value
        rules = self.shortest, self.longest, settings.get("floor"), self.verbose
        return penalties, *find_anomalies(rows, penalties, *rules)

    def _about_a_level(self, signal: Signal) -> Segmentation:
        calibration = self.calibration
        penalties, inner, is_stretch, points = self._search(signal)
        if (second := calibration.settings.get("of_scores")) is not None:
            scores = normal_scores(signal, calibration.settings["quantiles"])
            _, bounds, is_long, _ = replace(self, calibration=second)._search(scores)
            others = np.column_stack([bounds[:-1], bounds[1:]])[is_long]
            inner, is_stretch, points = _with_stretches(
                inner, is_stretch, points, others
            )
        bounds = bounds_of(signal.first_rows(inner[1:-1]), signal.n_rows)
        return _describe(
            signal, calibration, penalties, bounds, is_stretch[:, None], points
        )


def _with_stretches(
    bounds: Array, is_stretch: Array, points: Array, others: Array
) -> tuple[Array, Array, Array]:
    """Add to some segments the ``others`` (start, stop) that lie in ordinary ones."""
    first, last = (bounds.searchsorted(others - [0, 1], "right") - 1).T
    is_ordinary = ~is_stretch & ~points.any(axis=1)
    others = others[(first == last) & is_ordinary[first]]
    joined = np.union1d(bounds, others.ravel())
    old = bounds.searchsorted(joined[:-1], "right") - 1
    return joined, is_stretch[old] | np.isin(joined[:-1], others[:, 0]), points[old]


def _describe(
    signal: Signal,
    calibration: Calibration,
    penalties: AnomalyPenalties,
    bounds: Array,
    is_stretch: Array,
    is_point: Array,
) -> Segmentation:
    """Fit the segments, and mark the columns that each anomaly affects."""
    level = calibration.attributes["baseline_"]
    noise_std = calibration.settings["deviation"]
    floor = calibration.settings.get("floor")
    counts, weights, means, rss = moments_of(signal, bounds, noise_std)
    shifts = np.nan_to_num(weights * ((means - level) / noise_std) ** 2)
    own = np.where(
        is_point,
        point_costs(rss + shifts, rss, penalties.point, floor),
        stretch_costs(counts, rss, floor),
    )
    gains = rss - own + shifts
    affected = gains > (1 + (floor is not None)) * column_penalty(signal.n_columns)
    all_leave = np.minimum(gains, penalties.column).sum(axis=1) >= penalties.all_columns
    leaves = is_point | is_stretch & (affected | all_leave[:, None])
    affected[np.arange(len(gains)), gains.argmax(axis=1)] = True
    anomalous = is_point | is_stretch & affected
    squares = np.sum(rss + shifts * ~leaves, axis=0)
    # A gap goes to the segment before it, but is no part of an anomaly.
    seen = signal.observed(np.arange(signal.n_rows))
    lengths = seen[seen.searchsorted(bounds[1:]) - 1] + 1 - bounds[:-1]
    columns = {
        "n_observed": counts,
        "mean": np.where(leaves | (counts == 0), means, level),
    }
    scales = np.sqrt(squares / positive(counts.sum(axis=0))) * noise_std
    model = BoundMean.tags.name
    with np.errstate(over="ignore"):
        cost = np.sum(squares * noise_std * noise_std)
    if floor is not None:
        variances = np.where(
            leaves & is_stretch, np.maximum(rss / positive(counts), floor), 1
        )
        columns["std"] = noise_std * np.sqrt(variances * counts / positive(weights))
        columns["std"][counts == 0] = np.nan
        cost = np.where(leaves, own, rss + shifts).sum()
        model = BoundMeanVariance.tags.name
    result = Segmentation.shared(
        signal, bounds, cost, scales, model, weights, **columns, anomalous=anomalous
    )
    extents = np.tile(lengths, signal.n_columns)
    anomalies = Anomalies(by_series(anomalous), extents, by_series(means))
    return replace(result, anomalies=anomalies)
