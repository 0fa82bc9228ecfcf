"""Fit the classifier of single jumps to those proposed in simulated series."""

import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from sklearn_changepoint._calibration.certain import EVIDENT, PROPOSED
from sklearn_changepoint._calibration.jump_classifier import JumpClassifier
from sklearn_changepoint._kernels.moments.compiled import (
    PROPOSAL_STATISTICS,
    local_findings,
)

from ..simulator import draw
from ..simulator.case import Array, Case, Rng

WIDTHS, N_EPOCHS = (64, 24), 14
MOST_COLUMNS = 4  # of a table
# Of one series. All the false proposals of long noise are wanted, but a series with
# hundreds of changes must not outweigh the others.
MOST_TRUE, MOST_FALSE = 8, 60
LARGE = 10  # standard deviations; such a jump may take a row longer
NOT_JUMPS = "waveform", "circular", "regression", "broken_line"


class Proposals(NamedTuple):
    """The statistics of some proposed jumps, and which of them are changes."""

    statistics: Array
    are_true: Array

    @classmethod
    def join(cls, parts: Iterable["Proposals"]) -> "Proposals":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def _distances(rows: Array, marks: Array) -> Array:
    return np.abs(rows[:, None] - marks).min(axis=1, initial=10**9)


def proposals_in(case: Case, rng: Rng) -> Proposals:
    """Call a proposal true only within a row of a change, as it will not be moved."""
    values = case.values.reshape(len(case.values), -1)[:, :MOST_COLUMNS]
    if case.cost in NOT_JUMPS:
        values = values[:0]
    findings, statistics = local_findings(values.astype(float))
    rows, sizes = findings[findings[:, 0] == PROPOSED][:, [2, -1]].T
    evident = findings[findings[:, 0] == EVIDENT, 2]
    are_true = _distances(rows, case.truth) <= 1 + (sizes > LARGE)
    if case.opinions is not None:
        votes = [_distances(rows, marks) <= 2 for marks in case.opinions]
        are_true = np.mean(votes, axis=0) >= 0.4
    order = rng.permutation(np.flatnonzero(_distances(rows, evident) > 2))
    kept = np.r_[
        order[are_true[order]][:MOST_TRUE], order[~are_true[order]][:MOST_FALSE]
    ]
    return Proposals(statistics[kept].astype(np.float32), are_true[kept])


def proposals_of(scenario: str, seed: int, indices: range) -> Proposals:
    """Return those of some cases of one scenario."""
    rng = np.random.default_rng([seed, indices.start])
    return Proposals.join(proposals_in(draw(scenario, seed, k), rng) for k in indices)


def fit_classifier(proposals: Proposals, seed: int) -> JumpClassifier:
    """Return a trained classifier, which takes the statistics as they are."""
    centre = proposals.statistics.mean(axis=0)
    spread = proposals.statistics.std(axis=0) + 0.05
    standardised = (proposals.statistics - centre) / spread
    model = MLPClassifier(WIDTHS, batch_size=256, random_state=seed, alpha=1e-3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the epochs are counted
        # Each fit starts its steps afresh, so that they can be made smaller.
        for rate, n_epochs in ((2e-3, N_EPOCHS), (4e-4, 4), (5e-5, 2)):
            model.set_params(
                learning_rate_init=rate, max_iter=n_epochs, warm_start=True
            )
            model.fit(standardised, proposals.are_true)
    (first, second, last), biases = model.coefs_, model.intercepts_
    return JumpClassifier(
        np.array(PROPOSAL_STATISTICS),
        first / spread[:, None],
        biases[0] - centre / spread @ first,
        second,
        biases[1],
        last[:, 0],
        biases[2],
    )
