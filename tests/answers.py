"""What the tests of automatic answers share."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import strategies as st

from sklearn_changepoint import (
    DPSegmenter,
    GroupFusedLARS,
    GroupFusedLasso,
    MarginalLikelihoodSegmenter,
    MixedModelJointSegmenter,
)
from sklearn_changepoint._calibration import certain, scorer
from sklearn_changepoint.compose import BlockwiseSegmenter

SEEDS = st.integers(0, 2**32)
MODELS = [
    DPSegmenter(),
    MarginalLikelihoodSegmenter(),
    GroupFusedLARS(),
    GroupFusedLasso(),
    MixedModelJointSegmenter(),
    BlockwiseSegmenter(),
]


def n_right(is_right):
    return sum(bool(is_right(np.random.default_rng(seed))) for seed in range(20))


def found(X, model=None, **inputs):
    rows = (model or DPSegmenter()).fit(X, **inputs).changepoints_
    return rows[0] if isinstance(rows, list) else rows


def near(rows, expected, margin=0):
    return len(rows) == len(expected) and np.allclose(rows, expected, 0, margin)


@contextmanager
def networks(seed, is_scrambled):
    """Shuffle the scorer's weights, and let the classifier be sure of nothing."""
    rng, trained = np.random.default_rng(seed), scorer.trained_scorer()
    names = "first", "second", "of_means", "last"
    shuffled = {name: rng.permuted(getattr(trained, name)) for name in names}
    mute = replace(certain.trained_classifier(), last_bias=-np.inf)
    with pytest.MonkeyPatch.context() as patch:
        if is_scrambled:
            patch.setattr(
                scorer, "trained_scorer", lambda: replace(trained, **shuffled)
            )
            patch.setattr(certain, "trained_classifier", lambda: mute)
        yield


def decades(rng, low, high):
    return low * (high / low) ** rng.random()
