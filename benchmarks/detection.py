"""How often the defaults are right, on simulated data with known changes."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.signal import lfilter
from sklearn.pipeline import make_pipeline

from sklearn_changepoint import (
    DPSegmenter,
    GroupFusedLARS,
    GroupFusedLasso,
    MarginalLikelihoodSegmenter,
    MixedModelJointSegmenter,
)
from sklearn_changepoint.datasets import make_cohort
from sklearn_changepoint.metrics import precision_recall_f1
from sklearn_changepoint.model_selection import (
    KinkSelector,
    LavielleSelector,
    PenalizedLikelihoodSelector,
)
from sklearn_changepoint.preprocessing import OutlierClipper

from .measure import print_table

N_RUNS = 200
Draw = Callable[[np.random.Generator], np.ndarray]


def noise(*shape: int, rho: float = 0.0) -> Draw:
    return lambda rng: lfilter([1], [1, -rho], rng.normal(size=shape), axis=0)


def stairs(height: float, length: int) -> Draw:
    return lambda rng: rng.normal(np.repeat(height * np.arange(10), length))


def profiles(rng: np.random.Generator) -> np.ndarray:
    return rng.normal(np.repeat(rng.normal(size=(10, 200)).cumsum(axis=0), 10, axis=0))


# The name of each case, how to draw it, and its equally spaced segments.
CASES: dict[str, tuple[Draw, int]] = {
    "noise, 50 rows": (noise(50), 1),
    "noise, 500 rows": (noise(500), 1),
    "noise, 5000 rows": (noise(5000), 1),
    "noise, 100 rows of 50": (noise(100, 50), 1),
    "AR(0.5), 50 rows": (noise(50, rho=0.5), 1),
    "AR(0.5), 500 rows": (noise(500, rho=0.5), 1),
    "t3 noise, 500 rows": (lambda rng: rng.standard_t(3, 500), 1),
    "stairs of 3, 50 rows each": (stairs(3, 50), 10),
    "stairs of 2.5, 10 rows each": (stairs(2.5, 10), 10),
    "9 changes in 200 profiles": (profiles, 10),
}
MODELS = {
    "DP": DPSegmenter(),
    "Clipped": make_pipeline(OutlierClipper(), DPSegmenter()),
    "LARS": GroupFusedLARS(),
    "Lasso": GroupFusedLasso(),
    "Marginal": MarginalLikelihoodSegmenter(),
    "Paper's": MarginalLikelihoodSegmenter(penalty=0),
    "Lavielle": LavielleSelector(),
    "Kink": KinkSelector(),
    "Lebarbier": PenalizedLikelihoodSelector(),
}


def share_right(model: Any, draw: Draw, n_segments: int) -> str:
    """Count the runs with every true change within 5 rows, and no other."""
    rng, right = np.random.default_rng(0), 0
    for _ in range(N_RUNS):
        X = draw(rng)
        found = np.flatnonzero(np.diff(model.fit_predict(X))) + 1
        truth = np.arange(1, n_segments) * (len(X) // n_segments)
        right += len(found) == len(truth) and np.all(np.abs(found - truth) <= 5)
    return f"{right / N_RUNS:.2f}"


def cohort_f1(random_effect: str | None, n_sharing: int) -> str:
    scores = []
    for seed in range(N_RUNS // 4):
        cohort = make_cohort(n_sharing=n_sharing, random_state=seed)
        model = MixedModelJointSegmenter(random_effect=random_effect).fit(cohort.data)
        # One axis for all series, so that each change counts once.
        true, found = (
            np.concatenate([own + 1000 * j for j, own in enumerate(changepoints)])
            for changepoints in (cohort.changepoints, model.changepoints_)
        )
        scores.append(precision_recall_f1(true, found, margin=2)[2])
    return f"{np.mean(scores):.2f}"


def _rows() -> Iterator[list[str]]:
    for name, case in CASES.items():
        yield [name, *(share_right(model, *case) for model in MODELS.values())]


def run() -> None:
    """Print the share of runs that are wholly right, and the mixed model's F1."""
    print_table({"Case": 27} | {name: max(len(name), 4) for name in MODELS}, _rows())
    print_table(
        {"Series that share a change": 26, "F1": 4, "Without random effect": 21},
        (
            [n, *map(partial(cohort_f1, n_sharing=n), ["position", None])]
            for n in (0, 12)
        ),
    )
