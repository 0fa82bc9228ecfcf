"""The scorer: its training, its stored weights, and its score on new simulations."""

from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.simulator import SCENARIOS
from benchmarks.train.examples import Examples, examples_of, probe
from benchmarks.train.network import (
    WEIGHTS,
    fit,
    gradients,
    initial_scorer,
    mean_reward,
    softmax,
)
from sklearn_changepoint._calibration.scorer import trained_scorer
from sklearn_changepoint._utils.runs import Runs

NEW_SEED = 2  # training takes 0, and reports on 1


def test_tiny_scorer_learns():
    training, new = (examples_of("plain", seed, range(150)) for seed in (0, NEW_SEED))
    untrained = initial_scorer(training, (16, 8), np.random.default_rng(0))
    assert mean_reward(untrained, new)[0] < 0.6
    assert mean_reward(fit(training, 100, (16, 8), 0), new)[0] > 0.75


def test_gradients_are_those_of_the_expected_reward():
    batch = examples_of("messy", 0, range(4))
    batch = batch._replace(statistics=batch.statistics.astype(float))
    rng, runs = np.random.default_rng(0), Runs.of(batch.sizes)
    scorer = initial_scorer(batch, (6, 5), rng)
    scorer = replace(
        scorer,
        **{
            k: getattr(scorer, k) + rng.normal(0, 0.01, getattr(scorer, k).shape)
            for k in WEIGHTS
        },
    )

    def loss(scorer):
        scores = scorer.layers(batch.statistics, runs.sizes).scores
        return -np.average(
            runs.total(softmax(scores, runs) * batch.rewards), weights=batch.weights
        )

    for name, gradient in gradients(scorer, batch, 0).items():
        step = rng.normal(0, 1e-7, gradient.shape)
        moved = replace(scorer, **{name: getattr(scorer, name) + step})
        assert_allclose(loss(moved) - loss(scorer), np.sum(gradient * step), rtol=1e-3)


def test_weights_are_in_step_with_the_statistics(monkeypatch):
    """A statistic that is renamed, added or redefined needs new weights."""
    scorer, now = trained_scorer(), probe()
    path = files("sklearn_changepoint._calibration") / "weights.npz"
    assert len(path.read_bytes()) < 100_000
    assert scorer.names.tolist() == list(now)
    assert_allclose(list(now.values()), scorer.probe, atol=0.01)
    monkeypatch.setattr(f"{trained_scorer.__module__}.STATISTICS", ("other",))
    with pytest.raises(RuntimeError, match="Retrain"):
        trained_scorer.__wrapped__()


def test_floor_on_new_simulations():
    quick = [
        name
        for name in SCENARIOS
        if name not in ("behaviour", "activities", "waveforms", "cohort")
    ]
    sizes = {name: SCENARIOS[name].n_cases // 200 for name in quick}
    new = Examples.join(
        [examples_of(name, NEW_SEED, range(size)) for name, size in sizes.items()]
    )
    assert mean_reward(trained_scorer(), new)[0] > 0.86
