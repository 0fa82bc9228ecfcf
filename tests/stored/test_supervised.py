"""Stored regressors, binners and features of changes open, and answer as they did."""

import pickle

import pytest
import test_stored
from record_supervised import answers, features, table_of

pytestmark = test_stored.pytestmark


@pytest.mark.parametrize(
    ("columns", "stored", "names", "form", "recorded"),
    [
        pytest.param(archive["columns"], *model[1:], id=f"{name} {model[0]}")
        for name, archive in test_stored.archives("supervised*.pkl.gz").items()
        for model in archive["models"]
    ],
)
def test_stored_model_answers_as_recorded(columns, stored, names, form, recorded):
    model, X = pickle.loads(stored), features(table_of(columns), names, form)
    for each in (model, pickle.loads(pickle.dumps(model))):
        test_stored.assert_holds(answers(each, X), recorded)
