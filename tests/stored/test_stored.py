"""What each release stored opens, and answers as it did."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pytest
import record
import record_rest
import record_special
from sklearn.base import clone

from sklearn_changepoint import DPSegmenter

pytestmark = [
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
    pytest.mark.skipif(np.__version__ < "2", reason="stored with NumPy 2"),
]


def archives(pattern):
    return {
        path.name: pickle.loads(gzip.decompress(path.read_bytes()))
        for path in sorted(Path(__file__).parent.glob(pattern))
    }


ARCHIVES, SPECIAL = archives("version*.pkl.gz"), archives("special*.pkl.gz")
REST = archives("rest*.pkl.gz")
MODELS = [
    pytest.param(archive, *model[1:], id=f"{name} {model[0]}")
    for name, archive in ARCHIVES.items()
    for model in archive["models"]
]


def assert_holds(found, recorded, where=()):
    """Check that all that was recorded is found; there may be more."""
    if isinstance(recorded, dict):
        for key, value in recorded.items():
            assert_holds(found[key], value, (*where, key))
    elif isinstance(recorded, list):
        assert len(found) == len(recorded), where
        for pair in zip(found, recorded, strict=True):
            assert_holds(*pair, where)
    elif isinstance(recorded, float):
        assert found == pytest.approx(recorded, rel=1e-6, abs=1e-8, nan_ok=True), where
    else:
        assert found == recorded, where


def opened_and_stored_again(stored):
    """Only the first opening migrates, so a fault in either step shows in the end."""
    return pickle.loads(pickle.dumps(pickle.loads(stored)))


def data_of(archive):
    return {
        name: {key: np.array(values) for key, values in inputs.items()}
        for name, inputs in archive["data"].items()
    }


@pytest.mark.parametrize(("archive", "stored", "keys", "recorded"), MODELS)
def test_stored_model_answers_as_recorded(archive, stored, keys, recorded):
    model, data = opened_and_stored_again(stored), data_of(archive)
    assert_holds(record.answers(model, data, keys), recorded)
    X, inputs = record.arguments(data["other"], keys)
    assert clone(model).fit(X, **inputs).n_features_in_ == 3


@pytest.mark.parametrize("name", ARCHIVES)
def test_stored_search_path_and_unfitted_models(name):
    # The default cost was "mean", and stays so in what was stored then.
    archive, default = ARCHIVES[name], "mean" if name < "version4" else None
    X = data_of(archive)["training"]["X"]
    search, labels, score = archive["search"]
    assert pickle.loads(search).score(X, labels) == score
    assert pickle.loads(archive["path"]).changepoints[2].tolist() == [20, 60]
    unfitted = pickle.loads(archive["unfitted"])
    assert vars(unfitted[0]) == vars(DPSegmenter(cost=default))
    for stored, (model, _) in zip(unfitted[:25], record.cases(), strict=False):
        params = model.get_params().items()
        costs = {
            k: default
            for k, value in params
            if k.split("__")[-1] == "cost" and not value
        }
        assert repr(stored) == repr(model.set_params(**costs))


@pytest.mark.parametrize(
    ("stored", "data", "recorded"),
    [
        pytest.param(*model[1:], id=f"{name} {model[0]}")
        for name, archive in (SPECIAL | REST).items()
        for model in archive["models"]
    ],
)
def test_special_fit_answers_as_recorded(stored, data, recorded):
    model = opened_and_stored_again(stored)
    answers = record_special.answers(model, data)
    if "knots='free'" in repr(model):
        # Free knots are a local optimum, which a later release may only improve.
        for name, inputs in data.items():
            key = "transform", name
            new, old = (np.subtract(a[key], inputs["X"]) for a in (answers, recorded))
            assert new @ new <= old @ old and np.allclose(new, old, 0, 1e-4)
            answers[key] = recorded[key]
    assert_holds(answers, recorded)


@pytest.mark.parametrize("archive", SPECIAL.values(), ids=SPECIAL)
def test_stored_learner_and_penalty_path(archive):
    learner, penalties = archive["learner"]
    series = [np.array(each) for each in archive["series"]]
    assert_holds(pickle.loads(learner).predict_penalty(series).tolist(), penalties)
    assert pickle.loads(archive["penalty_path"]).changepoints[-1].tolist() == [50, 90]


@pytest.mark.parametrize("archive", REST.values(), ids=REST)
def test_stored_costs_and_calendars(archive):
    for stored, recorded in archive["costs"]:
        costs = pickle.loads(stored).evaluate(*record_rest.SEGMENTS)
        assert_holds(costs.tolist(), recorded)
    for stored, recorded in archive["dated"]:
        assert pickle.loads(stored).to_frame().to_csv() == recorded


def test_newer_format_is_refused():
    with pytest.raises(ValueError, match=r"format 99.*Upgrade"):
        DPSegmenter().__setstate__({"_version": 99})
