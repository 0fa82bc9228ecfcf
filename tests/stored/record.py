"""Pickle one of everything with the installed release, beside its answers.

    python tests/stored/record.py tests/stored/version3.pkl.gz

Run it once for each version of the stored format, and never replace a file.
"""

import gzip
import pickle
import sys
import warnings

import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import sklearn_changepoint as cp
from sklearn_changepoint import model_selection as ms
from sklearn_changepoint.compose import BlockwiseSegmenter, SegmentAgglomeration
from sklearn_changepoint.metrics import make_changepoint_scorer
from sklearn_changepoint.preprocessing import OutlierClipper

N_ROWS = 90


def draw(seed):
    """Counts in three series, and all that may come with them."""
    rng = np.random.default_rng(seed)
    rates = np.repeat([[20, 60, 30], [70, 20, 80], [30, 90, 25]], [20, 40, 30], axis=0)
    X = rng.poisson(rates) + rng.poisson(15, (N_ROWS, 1)) * 1.0
    X[7, 1] = np.nan
    return {
        "X": X,
        "positions": np.cumsum(rng.integers(1, 9, N_ROWS)),
        "sample_weight": rng.uniform(0.5, 2, N_ROWS),
        "covariates": rng.normal(size=(N_ROWS, 2)),
        "blocks": np.repeat(["chr1", "lone", "chr2"], [44, 1, 45]),
    }


def arguments(data, keys):
    """Return X, as a dated frame if "frame" is among the keys, and the keywords."""
    X = data["X"]
    if "frame" in keys:
        days = pd.date_range("2020", periods=N_ROWS, tz="Europe/Paris", name="day")
        X = pd.DataFrame(X, days, list("abc"))
    return X, {key: data[key] for key in keys if key != "frame"}


def cases():
    """Yield each estimator, with the names of what its fit is given."""
    DP, Mixed = cp.DPSegmenter, cp.MixedModelJointSegmenter
    Marginal = cp.MarginalLikelihoodSegmenter
    segmenters = [DP, cp.GroupFusedLARS, cp.GroupFusedLasso, Marginal, Mixed]
    selectors = [
        ms.LavielleSelector,
        ms.KinkSelector,
        ms.PenalizedLikelihoodSelector,
        ms.CrossValidationSelector,
    ]
    for segmenter in segmenters:
        yield segmenter(), ["frame"]
        yield segmenter(n_segments=7), []
        yield BlockwiseSegmenter(segmenter()), ["blocks", "positions"]
        yield BlockwiseSegmenter(segmenter(), per_series=True), ["blocks"]
        yield ms.KinkSelector(segmenter()), ["positions"]
    for selector in selectors:
        yield selector(), ["frame"]
        yield selector(max_segments=8), ["covariates", "sample_weight"]
        yield BlockwiseSegmenter(selector()), ["blocks"]
    for cost in ("mean", "meanvar", "trend", "poisson"):
        yield DP(cost=cost), ["positions", "sample_weight"]
        yield DP(cost=cost, penalty="bic"), []
        yield BlockwiseSegmenter(DP(cost=cost)), ["blocks", "frame"]
    yield DP(penalty=900.0, min_segment_length=3), []
    yield DP(3, cost=np.nanvar), []
    yield DP(cost="regression"), ["covariates"]
    yield DP(cost="trend"), ["covariates", "frame"]
    yield BlockwiseSegmenter(), ["blocks", "covariates"]
    yield BlockwiseSegmenter(per_series=True), ["blocks", "covariates"]
    yield cp.GroupFusedLARS(3, n_candidates=20, weights="uniform"), []
    yield cp.GroupFusedLasso(40.0, warm_start=True), []
    yield cp.GroupFusedLasso(20.0, n_segments=3), []
    yield ms.CrossValidationSelector(cp.GroupFusedLasso()), []
    for prior in ("norm-c", "pois-p", cp.NormalPrior(50, 0.1, 3, 60)):
        yield Marginal(prior=prior, max_segments=9), []
    yield Mixed(noise="series", series_groups=[0, 0, 1]), ["covariates"]
    yield Mixed(pooled=True, random_effect="series", cost="trend"), ["positions"]
    yield Mixed(3, pooled=True, random_effect="series", cost="slope"), ["frame"]
    yield BlockwiseSegmenter(Mixed()), ["blocks", "covariates"]
    yield OutlierClipper(), ["frame"]
    yield SegmentAgglomeration(DP(2)), ["frame"]
    yield make_pipeline(OutlierClipper(), DP()), []
    # Since version 2.
    for cost in ("auto", "l1", "kernel", "covariance", "ar", "gamma", "broken_line"):
        yield DP(cost=cost), ["positions"]
    yield DP(period=3), ["frame"]
    yield cp.AnomalySegmenter(), ["frame"]
    yield BlockwiseSegmenter(cp.AnomalySegmenter()), ["blocks"]


def plain(value):
    """Return a value as nested lists, which any version of any library can read."""
    if isinstance(value, pd.DataFrame):
        value = {name: plain(column.to_numpy()) for name, column in value.items()}
    if isinstance(value, cp.NormalPrior | cp.GammaPrior | cp.NoiseModel):
        value = vars(value)
    if isinstance(value, dict):
        return {key: plain(own) for key, own in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(own) for own in value]
    if hasattr(value, "get_params"):
        return attributes(value)
    return value if isinstance(value, int | float | None) else str(value)


def attributes(model):
    names = [n for n in vars(model) if n.endswith("_") and not n.startswith("_")]
    # This is the state itself; the answers show whether it survived.
    names = [name for name in names if name != "calibration_"]
    return {name: plain(getattr(model, name)) for name in names}


def answers(model, data, keys):
    """Return what a fitted model says of its training data, and of other data."""
    found = {"attributes": attributes(model)}
    if hasattr(model, "to_frame"):
        found["to_frame"] = plain(model.to_frame())
    for name, own in data.items():
        X, inputs = arguments(own, keys)
        for method in ("predict", "transform", "score"):
            if hasattr(model, method):
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "The (scored rows|choice)")
                    found[method, name] = plain(getattr(model, method)(X, **inputs))
        if hasattr(model, "changepoint_probabilities"):
            found["probabilities", name] = plain(model.changepoint_probabilities(X))
    return found


def record():
    data = {"training": draw(0), "other": draw(1)}
    data["other"]["positions"] = data["training"]["positions"]
    models = []
    for model, keys in cases():
        X, inputs = arguments(data["training"], keys)
        model.fit(X, **inputs)
        name = f"{' '.join(repr(model).split())} {keys}"
        models.append((name, pickle.dumps(model), keys, answers(model, data, keys)))
    X, labels = data["training"]["X"], np.repeat([0, 1, 2], [20, 40, 30])
    grid, scorer = {"penalty_scale": [1, 99]}, make_changepoint_scorer(margin=2)
    search = GridSearchCV(cp.DPSegmenter(), grid, scoring=scorer, cv=2).fit(X, labels)
    return {
        "data": plain(data),
        "models": models,
        "search": (pickle.dumps(search), labels.tolist(), search.score(X, labels)),
        "path": pickle.dumps(cp.DPSegmenter().segmentation_path(X, 3)),
        "unfitted": pickle.dumps([model for model, _ in cases()]),
    }


if __name__ == "__main__":
    with gzip.open(sys.argv[1], "xb") as file:
        pickle.dump(record(), file, protocol=4)
