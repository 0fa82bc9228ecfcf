"""How often the defaults are right, on simulated data with known changes."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.signal import lfilter

from sklearn_changepoint import (
    DPSegmenter,
    GroupFusedLARS,
    GroupFusedLasso,
    MarginalLikelihoodSegmenter,
    MixedModelJointSegmenter,
)
from sklearn_changepoint._calibration import weighing
from sklearn_changepoint.datasets import make_cohort
from sklearn_changepoint.metrics import precision_recall_f1
from sklearn_changepoint.model_selection import (
    KinkSelector,
    LavielleSelector,
    PenalizedLikelihoodSelector,
)

from .measure import print_table

N_RUNS = 200
Noise = Callable[[np.random.Generator, Any], np.ndarray]


def autoregressive(rho: float) -> Noise:
    """Noise whose long sums vary as those of unit white noise do."""
    return lambda rng, n: lfilter([1 - rho], [1, -rho], rng.normal(size=n + 100))[100:]


NOISES: dict[str, Noise] = {
    "Gauss": lambda rng, n: rng.normal(size=n),
    "t3": lambda rng, n: rng.standard_t(3, n) / 3**0.5,
    "Outliers": lambda rng, n: rng.normal(
        10 * rng.choice([-1, 0, 1], n, p=[0.01, 0.98, 0.01])
    ),
    "Skewed": lambda rng, n: rng.exponential(size=n),
    "AR.5": autoregressive(0.5),
    "AR.9": autoregressive(0.9),
    "Unequal": lambda rng, n: rng.normal(
        0, np.repeat([0.5, 1.3], [n // 2, n - n // 2])
    ),
}


def draw_signal(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return 1 to 12 levels of 20 to 150 rows, 1.5 to 4 apart, and their changes."""
    lengths = rng.integers(20, 151, size := rng.choice([1, 2, 4, 12]))
    levels = np.cumsum(rng.uniform(1.5, 4, size) * rng.choice([-1, 1], size))
    return np.repeat(levels, lengths), np.cumsum(lengths)[:-1]


def ours(model: Any) -> Callable[[np.ndarray], Any]:
    def detect(y: np.ndarray) -> Any:
        found = model.fit(y).changepoints_
        return found[0] if isinstance(found, list) else found

    return detect


def standardised(y: np.ndarray) -> np.ndarray:
    """Scale by the median difference, as the peers assume unit noise."""
    X = y.reshape(len(y), -1)
    steps = np.abs(np.diff(X, axis=0))
    median = np.median(steps, axis=0)
    return X / np.where(median > 0, median / 0.9539, steps.mean(axis=0) + 1e-300)


def skchange(name: str, y: np.ndarray) -> Any:
    from skchange import detectors

    return getattr(detectors, name)().fit(X := standardised(y)).predict(X)


def ruptures(y: np.ndarray) -> Any:
    from ruptures import KernelCPD

    return KernelCPD("linear").fit(standardised(y)).predict(pen=3 * np.log(len(y)))[:-1]


DETECTORS = {
    "DPSegmenter": ours(DPSegmenter()),
    "GroupFusedLARS": ours(GroupFusedLARS()),
    "GroupFusedLasso": ours(GroupFusedLasso()),
    "Marginal": ours(MarginalLikelihoodSegmenter()),
    "Marginal, penalty=0": ours(MarginalLikelihoodSegmenter(penalty=0)),
    "Mixed": ours(MixedModelJointSegmenter()),
    "Lavielle": ours(LavielleSelector()),
    "Kink": ours(KinkSelector()),
    "Lebarbier": ours(PenalizedLikelihoodSelector()),
    "skchange PELT": partial(skchange, "PELT"),
    "skchange seeded": partial(skchange, "SeededBinarySegmentation"),
    "ruptures, BIC": ruptures,
}


def mean_f1(detect: Callable[[np.ndarray], Any], noise: Noise) -> float:
    """Score within 5 rows; with no true change, only finding none scores 1."""
    rng, scores = np.random.default_rng(0), []
    for _ in range(N_RUNS):
        signal, true = draw_signal(rng)
        found = detect(signal + noise(rng, len(signal)))
        is_empty = not len(true) or not len(found)
        scores.append(
            len(true) == len(found)
            if is_empty
            else precision_recall_f1(true, found, margin=5)[2]
        )
    return float(np.mean(scores))


def _f1_rows() -> Iterator[list[str]]:
    for name, detect in DETECTORS.items():
        scores = [mean_f1(detect, noise) for noise in NOISES.values()]
        yield [name, *(f"{score:.2f}" for score in [np.mean(scores), *scores])]


def _quiet_rows() -> Iterator[list[str]]:
    cases = [("Gauss", shape) for shape in (50, 500, 5000, (100, 50), (1000, 5))]
    for name, shape in cases + [(name, 1000) for name in list(NOISES)[1:]]:
        rng = np.random.default_rng(1)
        fits = (DPSegmenter().fit(NOISES[name](rng, shape)) for _ in range(5 * N_RUNS))
        yield [
            name,
            str(shape),
            f"{np.mean([fit.n_segments_ == 1 for fit in fits]):.1%}",
        ]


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


def run() -> None:
    """Print the mean F1 under each noise, how often noise stays whole, and cohorts."""
    warnings.simplefilter("ignore")
    columns = {"Mean F1": 19, "All": 4} | {name: max(len(name), 4) for name in NOISES}
    print_table(columns, _f1_rows())
    print_table({"Noise": 8, "Shape": 9, "No change": 9}, _quiet_rows())
    print_table(
        {"Series that share a change": 26, "F1": 4, "Without random effect": 21},
        (
            [n, *map(partial(cohort_f1, n_sharing=n), ["position", None])]
            for n in (0, 12)
        ),
    )


def _same_with_an_idle_column() -> float:
    rng, same = np.random.default_rng(0), []
    for _ in range(N_RUNS):
        signal = draw_signal(rng)[0] / 2
        y = signal + NOISES["AR.5"](rng, len(signal))
        tables = y, np.c_[y, rng.normal(size=len(y))]
        same.append(len({DPSegmenter().fit(X).n_segments_ for X in tables}) == 1)
    return float(np.mean(same))


def _f1_beside_a_walk() -> float:
    rng = np.random.default_rng(1)

    def detect(y: np.ndarray) -> Any:
        return ours(DPSegmenter())(np.c_[y, rng.normal(size=len(y)).cumsum()])

    return mean_f1(detect, NOISES["Gauss"])


def rules() -> None:
    """Print what is lost without two of the ways in which columns are weighed."""
    warnings.simplefilter("ignore")
    steps = [
        (
            "Same K beside a column of noise",
            _same_with_an_idle_column,
            "not_pure_noise",
            lambda columns: columns.used,
        ),
        (
            "F1 beside a random walk",
            _f1_beside_a_walk,
            "drift_discounts",
            lambda columns: None,
        ),
    ]
    rows = []
    for title, measure, function, nothing in steps:
        with patch.object(weighing, function, nothing):
            without = measure()
        rows.append([title, f"{measure():.2f}", f"{without:.2f}"])
    print_table({"Measure": 31, "With": 4, "Without": 7}, rows)
