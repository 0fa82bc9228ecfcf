"""A penalty learned from labels."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from optional import pl
from sklearn.model_selection import KFold, cross_val_score

from sklearn_changepoint import DPSegmenter, GroupFusedLARS
from sklearn_changepoint.metrics import label_errors
from sklearn_changepoint.model_selection import PenaltyLearner

COLUMNS = ["start", "stop", "min_changes", "max_changes"]


def regions(*rows):
    return pd.DataFrame(rows, columns=COLUMNS)


def labelled(seed, count):
    """Series of mixed length and noise, whose small changes are labelled as none."""
    rng, X, y = np.random.default_rng(seed), [], []
    for _ in range(count):
        width, is_large = int(30 * 12 ** rng.random()), rng.random(5) < 0.4
        jumps = np.where(is_large, rng.uniform(4, 6, 5), rng.uniform(0.8, 1.5, 5))
        levels = np.cumsum(np.append(0, jumps * rng.choice([-1, 1], 5)))
        X.append(rng.normal(np.repeat(levels, width)) * 10 ** rng.uniform(-1, 1))
        starts = width // 2 + width * np.arange(5)
        y.append(regions(*np.c_[starts, starts + width, is_large, is_large]))
    return X, y


def test_learned_penalty_halves_the_errors():
    X, y = labelled(0, 30)
    errors = 150 * (1 - cross_val_score(PenaltyLearner(), X, y, cv=KFold(3)).mean())
    for penalty in ("bic", "auto"):
        found = [DPSegmenter(penalty=penalty).fit(x).changepoints_ for x in X]
        assert errors <= np.sum(list(map(label_errors, y, found))) / 2


def test_true_changes_as_labels_units_and_pickle():
    X, y = labelled(1, 10)
    true = [(t.start + t.stop + 1)[t.min_changes > 0].to_numpy() // 2 for t in y]
    learner = pickle.loads(pickle.dumps(PenaltyLearner().fit(X, true)))
    assert learner.score(X, true) > 0.9
    penalties = learner.predict_penalty(X)
    for x, penalty, rows in zip(X, penalties, learner.predict(X), strict=True):
        assert (
            DPSegmenter(penalty=penalty).fit(x).changepoints_.tolist() == rows.tolist()
        )
    scaled = [1e3 * x for x in X]
    again = PenaltyLearner().fit(scaled, true).predict_penalty(scaled)
    assert_allclose(again, 1e6 * penalties, rtol=1e-3)


def test_label_errors():
    table = regions(
        [0, 10, 0, 0], [10, 20, 1, 1], [20, 30, 2, np.nan], [30, 40, 1, np.inf]
    )
    for form in (table, table.to_dict("list"), table.to_numpy(), pl.from_pandas(table)):
        assert label_errors(form, [9, 10, 20, 30, 31]) == (1, 1)
        assert label_errors(form, []) == (0, 3)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (regions([0, 500, 0, 0]), "series 0.*out of range"),
        (regions([-5, 50, 0, 0]), "whole numbers from 0"),
        (regions([9, 9, 0, 0]), "empty"),
        (regions([0, 50, 2, 1]), "contradicts itself"),
        (regions([0, 50, 0, 0], [10, 20, 1, 1]), "contradict each other"),
        (
            regions([0, 30, 0, 0], [20, 50, 0, 0], [10, 40, 1, 9]),
            "contradict each other",
        ),
        (pd.DataFrame({"start": [1]}), "min_changes"),
        ([200], "holds 200"),
        (regions(), "no region"),
    ],
)
def test_wrong_labels_are_refused(step, labels, message):
    with pytest.raises(ValueError, match=message):
        PenaltyLearner().fit([step], [labels])


def test_wrong_arguments_are_refused(step):
    with pytest.raises(ValueError, match="list of series"):
        PenaltyLearner().fit(step, [[100]])
    with pytest.raises(ValueError, match="one item for each"):
        PenaltyLearner().fit([step, step], [[100]])
    with pytest.raises(TypeError, match="DPSegmenter"):
        PenaltyLearner(GroupFusedLARS()).fit([step], [[100]])
