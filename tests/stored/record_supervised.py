"""Pickle the regressor, the binner and the features of changes, with their answers.

    PYTHONPATH=tests python tests/stored/record_supervised.py \
        tests/stored/supervised4.pkl.gz

Run it once for each version of the stored format, and never replace a file.
"""

import gzip
import pickle
import sys

import numpy as np
import pandas as pd
from record import attributes, plain

from sklearn_changepoint import DPSegmenter, SegmentedRegressor
from sklearn_changepoint.preprocessing import ChangeFeatures, OptimalBinner

ROWS = np.arange(120)
N_TRAINING = 90


def draw(rng):
    """Return the columns of all the cases, as lists."""
    dose, treated = rng.uniform(0, 10, len(ROWS)), ROWS % 2
    levels = 20 + 8 * (ROWS >= 50) - 6 * (ROWS >= 105)
    columns = {
        "dose": dose,
        "treated": treated,
        "gappy": np.where(ROWS % 11, dose, np.nan),
        "response": rng.normal(np.minimum(dose, 6) + 2 * treated, 0.3),
        "weekly": rng.normal(levels - 9 * (ROWS % 7 > 4)) + 60 * (ROWS % 33 == 32),
        "steps": rng.normal(levels),
        "held": rng.normal(levels[::4]).repeat(4),
    }
    return plain({name: values.round(3) for name, values in columns.items()})


def table_of(columns):
    table = pd.DataFrame(columns)
    table["day"] = pd.date_range("2021-03-01", periods=len(ROWS), tz="Europe/Paris")
    return table.assign(is_high=np.where(table["response"] > 5, "yes", "no"))


def cases():
    """Yield each estimator, with its columns, its target, and how its X is held."""
    Regressor, Binner = SegmentedRegressor, OptimalBinner
    plateau = Regressor(feature="dose", flat="last")
    yield plateau, ["treated", "dose"], "response", "frame"
    yield Regressor(2, cost="trend", flat="first"), ["dose"], "response", "array"
    yield Regressor(cost="mean"), ["day"], "steps", "frame"
    yield Binner(), ["gappy", "treated"], "response", "array"
    yield Binner(encode="onehot-dense", monotonic="auto"), ["gappy"], "is_high", "frame"
    yield Binner(3, strategy="kmeans"), ["dose", "day"], None, "frame"
    yield ChangeFeatures(), ["weekly", "held"], None, "dated"
    yield ChangeFeatures(), ["weekly"], None, "array"
    yield ChangeFeatures(), ["weekly"], None, "falling labels"
    segmenter = DPSegmenter(penalty=12, min_segment_length=3)
    yield ChangeFeatures(segmenter), ["steps"], None, "frame"


def features(table, names, form):
    if form == "dated":
        return table.set_index("day")[names]
    if form == "falling labels":
        return table[names].set_axis(ROWS[::-1])
    return table[names].to_numpy() if form == "array" else table[names]


def answers(model, X):
    """Return a model's attributes, and what it says of the rows after its fit."""
    later, fitted = X[N_TRAINING:], attributes(model)
    if not isinstance(model, SegmentedRegressor):
        names = model.get_feature_names_out()
        return fitted | plain({"transform": model.transform(later), "names": names})
    knots = model.knots_
    if knots.dtype.kind == "M":
        knots = [knot.isoformat() for knot in knots]
    return fitted | plain({"knots_": knots, "predict": model.predict(later)})


def record():
    columns, models = draw(np.random.default_rng(0)), []
    table = table_of(columns)
    for number, (model, names, target, form) in enumerate(cases()):
        X = features(table, names, form)
        model.fit(X[:N_TRAINING], table[target][:N_TRAINING] if target else None)
        name = f"{number} {type(model).__name__}"
        models.append((name, pickle.dumps(model), names, form, answers(model, X)))
    return {"columns": columns, "models": models}


if __name__ == "__main__":
    with gzip.open(sys.argv[1], "xb") as file:
        pickle.dump(record(), file, protocol=4)
