"""Pickle the rest that a user may keep: costs, batches, calendars and nested models.

    PYTHONPATH=tests python tests/stored/record_rest.py tests/stored/rest3.pkl.gz

Run it once for each version of the stored format, and never replace a file.
"""

import gzip
import pickle
import sys
import warnings

import numpy as np
import pandas as pd
from record import plain
from record_special import (
    ROWS,
    STEPS,
    answers,
    arguments,
    cohort,
    spiked,
    steps,
    unequal_blocks,
    weekly,
)

import sklearn_changepoint as cp
from sklearn_changepoint import costs
from sklearn_changepoint import model_selection as ms
from sklearn_changepoint.compose import BlockwiseSegmenter

SEGMENTS = [0, 10, 50], [50, 70, 120]  # the starts and stops that costs evaluate


def outage(rng, n_columns=1):
    X = rng.normal(100, 1, (600, n_columns))
    X[300:304, 0] = 0
    return {"X": X}


def skewed(rng, n_columns=1):
    return {"X": rng.lognormal(0, 1.5, (300, n_columns))}


def other_scale(rng):
    """Each call draws its own scale, so ``predict`` meets another than ``fit`` did."""
    return {"X": steps(rng, 5)["X"] * 10 ** rng.uniform(-3, 3)}


def mixed_batch(rng):
    """Series that a batch takes, beside a seasonal and an empty one that it leaves."""
    X = np.c_[spiked(rng, 5)["X"], weekly(rng)["X"], np.full(len(ROWS), np.nan)]
    X[7, 1] = np.nan
    return {"X": X}


def weighted_blocks(rng):
    inputs = {"blocks": ROWS // 60, "sample_weight": rng.uniform(0.5, 2, len(ROWS))}
    return spiked(rng, 5) | inputs


def two_seasons(rng):
    t = np.arange(24 * 7 * 4)
    X = 6 * np.sin(t * np.pi / 12) + 5 * (t // 24 % 7 > 4) + 4 * (t > 300)
    return {"X": rng.normal(X), "dates": ["2021-03-01", "h", None]}


def with_covariates(rng):
    covariates = rng.normal(size=(len(ROWS), 2))
    return {"X": weekly(rng)["X"][:, 0] + covariates @ [2, 1], "covariates": covariates}


def cases():
    """Yield each estimator, with a function that draws its data."""
    DP, Mixed = cp.DPSegmenter, cp.MixedModelJointSegmenter
    Marginal, Lasso = cp.MarginalLikelihoodSegmenter, cp.GroupFusedLasso
    for kind in (DP, cp.GroupFusedLARS, Lasso, Marginal, Mixed, BlockwiseSegmenter):
        for draw in (outage, skewed, other_scale):
            yield kind(), draw
    each_series = BlockwiseSegmenter(per_series=True)
    for draw in (mixed_batch, weighted_blocks, other_scale):
        yield each_series, draw
    yield each_series, lambda r: outage(r, 5)
    yield each_series, lambda r: skewed(r, 5)
    yield (
        BlockwiseSegmenter(DP(penalty=12.0)),
        lambda r: steps(r) | {"blocks": ROWS // 20},
    )
    yield BlockwiseSegmenter(shared_noise=False), unequal_blocks
    yield BlockwiseSegmenter(Marginal()), unequal_blocks
    yield BlockwiseSegmenter(ms.LavielleSelector()), unequal_blocks
    yield BlockwiseSegmenter(cp.AnomalySegmenter(), per_series=True), cohort
    yield DP(), two_seasons
    yield DP(), with_covariates
    yield DP(), lambda r: {"X": 0.2 * ROWS + steps(r)["X"][:, 0]}
    yield DP(), lambda r: {"X": np.c_[steps(r)["X"], r.normal(size=(len(ROWS), 40))]}
    yield DP(cost="broken_line"), lambda r: {"X": r.normal(size=900).cumsum()}
    yield Mixed(pooled=True), cohort
    yield ms.KinkSelector(Marginal()), spiked
    yield ms.CrossValidationSelector(), weekly


def fitted_costs():
    """Yield each named cost, fitted to values that suit it."""
    rng = np.random.default_rng(0)
    shares = rng.beta(2 + STEPS[:, None], 3, (len(STEPS), 2))
    for name in costs.__all__:
        kind = getattr(costs, name)
        if kind not in (costs.BaseCost, costs.BrokenLine):
            is_regression = kind is costs.Regression
            inputs = {"covariates": np.sin(ROWS)} if is_regression else {}
            yield kind().fit(shares, **inputs)


def on_other_calendars():
    """Yield series whose times are periods, durations, and zoned."""
    y = spiked(np.random.default_rng(0))["X"][:, 0]
    yield pd.Series(y, pd.period_range("2001-01", periods=len(y), freq="M"))
    yield pd.Series(y, pd.to_timedelta(ROWS, "min"))
    yield pd.Series(y, pd.date_range("2021-03-27", periods=len(y), freq="h", tz="UTC"))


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
    dated = [cp.DPSegmenter().fit(y) for y in on_other_calendars()]
    return {
        "models": models,
        "costs": [
            (pickle.dumps(cost), plain(cost.evaluate(*SEGMENTS)))
            for cost in fitted_costs()
        ],
        "dated": [(pickle.dumps(each), each.to_frame().to_csv()) for each in dated],
    }


if __name__ == "__main__":
    with gzip.open(sys.argv[1], "xb") as file:
        pickle.dump(record(), file, protocol=4)
