"""The scorer: its training, its stored weights, and its score on new simulations."""

import subprocess
import sys
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import benchmarks
from benchmarks.simulator import SCENARIOS
from benchmarks.train.examples import Examples, examples_of, probe
from benchmarks.train.jumps import Proposals, fit_classifier, proposals_of
from benchmarks.train.network import (
    WEIGHTS,
    fit,
    gradients,
    initial_scorer,
    shortfalls,
    softmax,
)
from sklearn_changepoint._calibration.certain import SURE
from sklearn_changepoint._calibration.jump_classifier import trained_classifier
from sklearn_changepoint._calibration.scorer import trained_scorer
from sklearn_changepoint._utils.runs import Runs

NEW_SEED = 10  # the training takes those from 0 to 4


def test_tiny_scorer_learns():
    training, new = (examples_of("plain", seed, range(150)) for seed in (0, NEW_SEED))
    rng = np.random.default_rng(0)
    untrained = initial_scorer(training, (16, 8), rng)
    assert shortfalls(untrained, new).mean() > 0.2
    assert shortfalls(fit(untrained, training, 100, rng), new).mean() < 0.15


def test_tiny_classifier_learns():
    training, new = (proposals_of("composite", s, range(400)) for s in (0, NEW_SEED))
    odds = fit_classifier(training, 0).log_odds(new.statistics)
    assert np.mean((odds > 0) == new.are_true) > 0.9 > np.mean(~new.are_true)


def test_shipped_classifier_is_seldom_sure_and_wrong():
    names = "composite", "plain", "messy", "quiet", "long_noise"
    new = Proposals.join(proposals_of(name, NEW_SEED, range(60)) for name in names)
    is_sure = trained_classifier().log_odds(new.statistics) > SURE
    assert np.mean(new.are_true[is_sure]) > 0.96
    assert np.mean(is_sure[new.are_true]) > 0.55


def test_one_command_writes_both_networks(tmp_path):
    command = [sys.executable, "-m", "benchmarks.train", "--share=0.0001", "--jobs=1"]
    root = Path(benchmarks.__file__).parents[1]
    done = subprocess.run(
        [*command, f"--output={tmp_path}"],
        cwd=root,
        capture_output=True,
        text=True,
        check=True,
    )
    assert "Search 3:" in done.stdout
    for name in ("weights.npz", "jump_weights.npz"):
        with (files("sklearn_changepoint._calibration") / name).open("rb") as shipped:
            shapes = {key: array.shape for key, array in np.load(shipped).items()}
        assert {k: a.shape for k, a in np.load(tmp_path / name).items()} == shapes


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
    assert len(path.read_bytes()) < 200_000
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
    assert shortfalls(trained_scorer(), new).mean() < 0.06
