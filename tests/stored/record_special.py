"""Pickle the fits whose state only special data bring about, beside their answers.

    PYTHONPATH=tests python tests/stored/record_special.py tests/stored/special3.pkl.gz

Run it once for each version of the stored format, and never replace a file.
"""

import gzip
import pickle
import sys
import warnings

import numpy as np
import pandas as pd
from own_models import BinarySegmenter, ExponentialCost
from record import attributes, plain
from scipy.signal import lfilter

import sklearn_changepoint as cp
from sklearn_changepoint import costs
from sklearn_changepoint import model_selection as ms
from sklearn_changepoint.compose import BlockwiseSegmenter

STEPS = np.repeat([0.0, 5, 1], [50, 40, 30])
ROWS = np.arange(len(STEPS))


def steps(rng, n_columns=1):
    return {"X": STEPS[:, None] + rng.normal(size=(len(STEPS), n_columns))}


def spiked(rng, n_columns=1):
    X = steps(rng, n_columns)["X"]
    X[rng.choice(len(X), 4, replace=False), 0] += 40
    return {"X": X}


def cohort(rng):
    X = spiked(rng, 6)["X"] - STEPS[:, None] * (np.arange(6) > 1)
    return {"X": X + rng.normal(size=(len(X), 1))}


def weekly(rng):
    return {"X": spiked(rng)["X"] + 8.0 * (ROWS[:, None] % 7 > 4)}


def dated(n_rows, frequency, period, zone=None):
    def draw(rng):
        t = np.arange(n_rows)
        X = 6 * np.sin(2 * np.pi * t / period) + 5 * (t > n_rows / 2)
        return {"X": rng.normal(X), "dates": ["2021-03-20", frequency, zone]}

    return draw


def unequal_blocks(rng):
    X = np.r_[weekly(rng)["X"], weekly(rng)["X"], 30 * spiked(rng)["X"]]
    return {"X": X, "blocks": np.repeat([1, 2, 3], len(STEPS))}


def with_design(rng):
    return cohort(rng) | {"random_design": np.tile(np.eye(6), (len(STEPS), 1, 1))}


def cases():
    """Yield each estimator, with a function that draws its data."""
    DP, Mixed = cp.DPSegmenter, cp.MixedModelJointSegmenter
    others = [cp.GroupFusedLARS, cp.GroupFusedLasso, cp.MarginalLikelihoodSegmenter]
    for kind in (DP, *others, ms.LavielleSelector, cp.AnomalySegmenter):
        yield kind(), spiked
        yield kind(), lambda r: {"X": STEPS + r.standard_t(1.5, len(STEPS))}
    for cost in ("meanvar", "trend", "biweight", "huber", "rank", "waveform"):
        yield DP(cost=cost), spiked
    yield DP(), lambda r: {"X": lfilter([1], [1, -0.6], steps(r)["X"], axis=0)}
    yield DP(), lambda r: {"X": np.repeat(r.normal(size=40), 5)}
    yield DP(outliers="keep", penalty_scale=2.0), weekly
    yield DP(), weekly
    yield DP(penalty="bic", period=7), weekly
    yield DP(), dated(240, "h", 24, "Europe/Paris")
    yield DP(), dated(1100, "D", 365.25)
    yield DP(cost="trend"), dated(96, "MS", 12)
    yield DP(cost="auto"), lambda r: {"X": r.normal(size=300).cumsum()}
    yield DP(cost="auto"), lambda r: {"X": r.poisson(2 + 3 * STEPS)}
    yield DP(cost="binomial"), lambda r: {"X": 1.0 * (r.random(120) < STEPS / 6)}
    yield DP(cost="circular"), lambda r: {"X": r.vonmises(STEPS, 8)}
    yield DP(cost=costs.Kernel("laplacian", window=3)), steps
    yield DP(cost=costs.Biweight(2.0), penalty=9.0), spiked
    yield DP(cost=costs.Autoregressive(2)), steps
    yield DP(cost=costs.BrokenLine()), lambda r: {"X": r.normal(STEPS.cumsum())}
    yield DP(cost=ExponentialCost()), lambda r: {"X": r.exponential(np.exp(STEPS))}
    yield BinarySegmenter(), steps
    yield cp.AnomalySegmenter(penalty=12.0, point_penalty=20.0, baseline=0.0), spiked
    yield cp.AnomalySegmenter(penalty=12.0, point_penalty=20.0), spiked
    yield Mixed(), cohort
    yield Mixed(random_effect="design", effect_groups=[0] * 6), with_design
    yield BlockwiseSegmenter(), unequal_blocks
    yield BlockwiseSegmenter(per_series=True), cohort
    # Since version 3.
    yield BlockwiseSegmenter(DP(penalty=12.0), per_series=True), cohort
    yield DP(min_jump=4.5), steps
    yield DP(monotonic="increasing"), spiked
    yield (
        DP(cost=costs.BrokenLine(knots="free")),
        lambda r: {"X": r.normal(STEPS.cumsum())},
    )
    yield DP(period=[7, 30.5]), weekly
    yield DP(), lambda r: {"X": steps(r)["X"] + 4 * np.sin(ROWS[:, None] / 3)}
    yield cp.AnomalySegmenter(cost="meanvar"), lambda r: {"X": r.normal(0, 1 + STEPS)}


def arguments(data):
    """Return X and the keywords from their stored form."""
    inputs = {key: np.array(values) for key, values in data.items() if key != "dates"}
    X = inputs.pop("X")
    if "dates" in data:
        start, frequency, zone = data["dates"]
        zone = None if zone == "None" else zone
        X = pd.Series(X, pd.date_range(start, periods=len(X), freq=frequency, tz=zone))
    return X, inputs


def answers(model, data):
    """Return what a fitted model says of its training data, and of other data."""
    found = {"attributes": attributes(model), "to_frame": plain(model.to_frame())}
    for name, own in data.items():
        X, inputs = arguments(own)
        for method in ("predict", "transform", "score", "remove_effects"):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "The (scored rows|choice)")
                answer = getattr(model, method)(X, **inputs)
            found[method, name] = plain(np.asarray(answer))
    return found


def record():
    warnings.simplefilter("ignore")
    models = []
    for number, (model, draw) in enumerate(cases()):
        data = {
            name: plain(draw(np.random.default_rng([number, seed])))
            for seed, name in enumerate(["training", "other"])
        }
        X, inputs = arguments(data["training"])
        model.fit(X, **inputs)
        name = f"{number} {' '.join(repr(model).split())}"
        models.append((name, pickle.dumps(model), data, answers(model, data)))
    series = [steps(np.random.default_rng(seed))["X"] for seed in range(4)]
    learner = ms.PenaltyLearner().fit(series, [[50, 90]] * 4)
    return {
        "models": models,
        "series": plain(series),
        "learner": (pickle.dumps(learner), plain(learner.predict_penalty(series))),
        "penalty_path": pickle.dumps(cp.DPSegmenter().penalty_path(series[0], 20)),
    }


if __name__ == "__main__":
    with gzip.open(sys.argv[1], "xb") as file:
        pickle.dump(record(), file, protocol=4)
