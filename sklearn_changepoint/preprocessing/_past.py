"""What the rows up to each one say of the present segment of one series.

Every step here reads no later row, so each row's result is the same, to the last digit,
whatever follows it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._calibration.held import held_repeats
from .._calibration.seasons import Season
from .._data.positions import Axis, phase_of
from .._data.scales import positive
from .._data.signal import Signal
from .._kernels.ordered.compiled import admit, last_segments
from .._search.fitted_values import FittedValues
from .._utils.pickles import stored
from .._utils.typing import Array

FEATURES = "age", "level", "jump"
# New values belong to the tail up to this many times its farthest one in the fit.
TAIL_MARGIN = 3.0
PHASE_ROWS = 512  # at the start of an array, which show where in its season it begins
FARTHEST_MOVE = 25.0  # in variances; a change or an outlier counts for no more


@stored
@dataclass(frozen=True)
class Tracker:
    """All that a forward pass needs of a fitted segmenter."""

    scale: float
    penalty: float
    min_length: int
    noise: float  # the standard deviation about the segments
    skips_repeats: bool  # whether the readings are held
    window: int  # of the running median; 0 if no value is an outlier
    reach: float  # from that median, beyond which a value may be an outlier
    tail_reach: float  # from the level, within which such a value still enters it
    seasons: tuple[Season, ...]
    components: tuple[Array, ...]  # by phase

    @classmethod
    def of(cls, model: Any, signal: Signal) -> "Tracker":
        """Read a ``DPSegmenter`` that was fitted to one series."""
        calibration, fit = model.calibration_, model._segmentation
        is_automatic = calibration.penalty_scale is not None
        repeats = held_repeats(signal) if is_automatic else None
        window, reach, tail_reach = 0, np.inf, 0.0
        if (rule := calibration.outlier_rule) is not None:
            window, reach = int(rule.window[0]), float(rule.limit[0] * rule.spread[0])
            tail = fit.ignored[:, 0]
            tail = tail if repeats is None else tail[~repeats[tail, 0]]
            if len(tail):
                errors = (signal.values - FittedValues(fit)["mean"])[tail]
                tail_reach = TAIL_MARGIN * float(np.abs(errors).max())
        seasons = tuple(
            Season(
                float(each.length[0]),
                float(each.step[0]),
                n_phases=int(each.n_phases[0]),
                follows_clock=bool(each.follows_clock[0]),
                is_relative=bool(each.is_relative[0]),
            )
            for each in fit.seasons
        )
        return cls(
            float(model.scale_[0]),
            float(model.penalty_),
            int(model.min_segment_length or 1),
            float(positive(fit.residual_scale[0])),
            repeats is not None,
            window,
            reach,
            tail_reach,
            seasons,
            tuple(each.component[0] for each in fit.seasons),
        )

    def continuing(self, signal: Signal, training: Axis) -> Array:
        """Return the features of a signal whose positions are like those of the fit."""
        positions = np.append(training.locate(slice(1)), signal.axis.locate())
        axis = Axis(len(positions), positions, timezone=training.timezone)
        steps = []
        for season in self.seasons:
            if training.positions is None:  # whose positions are its row numbers
                steps.append(positions[1:])
            elif season.step:
                steps.append(season.steps(axis)[1:])
            else:
                steps.append(np.arange(signal.n_rows))
        return self._features(signal, steps)

    def afresh(self, signal: Signal, training: Signal) -> Array:
        """Return the features of a signal whose place beside the fit's is unknown."""
        if not self.seasons:
            return self._features(signal, [])
        for season in self.seasons:
            if abs(season.steps(training.axis)[-1]) > training.n_rows - 0.5:
                raise ValueError(
                    "The season follows the positions, which were uneven in the fit, "
                    "and X has none like them. Give an index or positions= as in fit."
                )
        offsets = self._offsets(signal.values[:PHASE_ROWS, 0], training.values[:, 0])
        offsets = np.pad(offsets, (0, signal.n_rows - len(offsets)), mode="edge")
        features = np.empty((len(FEATURES), signal.n_rows))
        for offset in np.unique(offsets[:PHASE_ROWS]).tolist():
            rows = np.flatnonzero(offsets == offset)
            steps = [offset + np.arange(rows[-1] + 1)] * len(self.seasons)
            prefix = signal.take(slice(rows[-1] + 1))
            features[:, rows] = self._features(prefix, steps)[:, rows]
        return features

    def _offsets(self, values: Array, training: Array) -> Array:
        """Tell, by the rows up to each, how far from the fit's first row they begin.

        The best offset leaves the smoothest series once the seasons are out. The rows
        are likeliest to follow the training rows, or else to begin where those did.
        """
        longest = int(np.ceil(max(season.length for season in self.seasons)))
        offsets = np.append(len(training), np.arange(longest))
        seen = np.flatnonzero(~np.isnan(values))
        steps = [offsets[:, None] + seen] * len(self.seasons)
        moves = np.abs(np.diff(self._without_seasons(values[seen], steps)))
        limit = np.sqrt(2 * FARTHEST_MOVE) * self.noise
        scores = np.zeros((len(offsets), len(values)))
        scores[:, seen[1:]] = FARTHEST_MOVE * (np.minimum(moves, limit) / limit) ** 2
        scores[2:, 0] = 2 * np.log(longest) + 4
        best = offsets[scores.cumsum(axis=1).argmin(axis=0)]
        size = min(len(values), len(training))
        new, old = values[:size], training[:size]
        is_same = (new == old) | (np.isnan(new) & np.isnan(old))
        best[:size][np.logical_and.accumulate(is_same)] = 0
        return best

    def _without_seasons(self, values: Array, steps: list[Array]) -> Array:
        """Take out each season, given each value's steps from the fit's first row."""
        for season, component, own in zip(
            self.seasons, self.components, steps, strict=True
        ):
            own = np.where(own < 0, own % season.length, own)
            effects = component[phase_of(own, season.length, season.size)]
            if season.is_relative:
                values = values / np.maximum(1 + effects, 1e-9)
            else:
                values = values - effects
        return values

    def _features(self, signal: Signal, steps: list[Array]) -> Array:
        """Return the age, the level and the jump at each row, as three rows."""
        raw = signal.values[:, 0]
        rows = (
            np.flatnonzero(~np.isnan(raw)) if signal.has_gaps else np.arange(len(raw))
        )
        if self.skips_repeats:
            rows = rows[np.diff(raw[rows], prepend=np.nan) != 0]
        values = self._without_seasons(raw, steps)
        values = np.ascontiguousarray(values if len(rows) == len(raw) else values[rows])
        if not 0 < self.window <= len(rows):
            return self._of_values(signal, rows, values)
        # The first values have no past to be judged by, until a whole window is there.
        first = values[: self.window]
        far = np.abs(first[: self.window // 2] - np.median(first)) > self.reach
        if not far.any():
            return self._of_values(signal, rows, values)
        rest = (np.delete(each, np.flatnonzero(far)) for each in (rows, values))
        features = self._of_values(signal, *rest)
        early = signal.take(slice(rows[self.window - 1]))
        known = self._of_values(early, rows[: self.window - 1], first[:-1])
        features[:, : early.n_rows] = known
        return features

    def _of_values(self, signal: Signal, rows: Array, values: Array) -> Array:
        """Do that, given the rows of the signal that count, and their values."""
        n = signal.n_rows
        is_kept = is_prompt = np.ones(len(rows), dtype=bool)
        if self.window:
            is_kept, is_prompt = admit(values, self.window, self.reach)
        is_whole = len(rows) == n and is_prompt.all()
        if not is_whole:
            is_left_out = np.ones((n, 1), dtype=bool)
            is_left_out[rows[is_kept]] = False
            signal = signal.without(is_left_out)

        is_barred = None
        if signal.barred is not None:
            is_barred = np.zeros(signal.n_observed, dtype=bool)
            is_barred[signal.barred] = True
        searched = values if is_whole else values[is_kept]
        rules = self.scale, self.penalty, self.min_length, is_barred
        starts, levels, jumps = last_segments(searched, *rules)
        if self.tail_reach and len(rows):
            levels, jumps = self._with_tail(values, is_kept, starts, levels)
        if is_whole:
            return np.array([rows - starts, levels, jumps])

        # Each row reads the search at the last value that was known to be no outlier.
        latest = np.full(n, -1)
        latest[rows[is_prompt]] = np.flatnonzero(is_prompt[is_kept])
        np.maximum.accumulate(latest, out=latest)
        firsts = np.append(np.where(starts, signal.first_rows(starts), 0), 0)
        levels, jumps = np.append(levels, np.nan), np.append(jumps, 0)
        return np.array([np.arange(n) - firsts[latest], levels[latest], jumps[latest]])

    def _with_tail(
        self, values: Array, is_kept: Array, starts: Array, levels: Array
    ) -> tuple[Array, Array]:
        """Put back in the levels the far values that are a tail, or are events."""
        places = np.flatnonzero(is_kept)
        errors = values - levels[is_kept.cumsum() - 1]
        is_counted = is_kept | (np.abs(errors) <= self.tail_reach)
        totals = np.append(0, np.where(is_counted, values - values[0], 0).cumsum())
        counts = np.append(0, is_counted.cumsum())

        def means(firsts: Array, stops: Array) -> Array:
            sizes = np.maximum(counts[stops] - counts[firsts], 1)
            return values[0] + (totals[stops] - totals[firsts]) / sizes

        levels = means(places[starts], places + 1)
        before = means(places[starts[np.maximum(starts - 1, 0)]], places[starts])
        return levels, np.where(starts, levels - before, 0)
