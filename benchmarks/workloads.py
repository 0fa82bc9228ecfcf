"""The main table: each workload, its peer, and the time that it may take."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from sklearn_changepoint import (
    DPSegmenter,
    GroupFusedLARS,
    GroupFusedLasso,
    MarginalLikelihoodSegmenter,
    MixedModelJointSegmenter,
    group_fused_lasso,
)

from . import published
from .measure import megabytes, print_table, seconds, steps, timed, traced


def penalty(X: np.ndarray) -> float:
    return 2 * X.shape[1] * np.log(len(X))


def rss(X: np.ndarray, changepoints: Any) -> float:
    bounds = pairwise([0, *changepoints, len(X)])
    return sum((b - a) * X[a:b].var(axis=0).sum() for a, b in bounds)


def penalised_rss(X: np.ndarray, changepoints: Any) -> float:
    return rss(X, changepoints) + penalty(X) * len(changepoints)


def penalised_log_variance(X: np.ndarray, changepoints: Any) -> float:
    bounds = pairwise([0, *changepoints, len(X)])
    return sum((b - a) * np.log(X[a:b].var()) + 2 * penalty(X) for a, b in bounds)


def total_variation_objective(X: np.ndarray, U: np.ndarray) -> float:
    return np.sum((X[:, 0] - U) ** 2) / 2 + 1000 * np.abs(np.diff(U)).sum()


def fpop(X: np.ndarray) -> Any:
    from skchange.detectors import FPOP

    return FPOP(penalty=penalty(X)).fit(X).predict(X)


def pelt(X: np.ndarray) -> Any:
    from skchange.detectors import PELT
    from skchange.interval_scorers import GaussianCost

    return (
        PELT(GaussianCost(), penalty=2 * penalty(X), min_segment_length=2)
        .fit(X)
        .predict(X)
    )


def kernel_cpd(X: np.ndarray, n_segments: int | None = None) -> Any:
    from ruptures import KernelCPD

    goal = {"n_bkps": n_segments - 1} if n_segments else {"pen": penalty(X)}
    return KernelCPD("linear", min_size=1).fit(X).predict(**goal)[:-1]


def condat(X: np.ndarray) -> np.ndarray:
    from TVDCondat2013 import tvd_2013

    return tvd_2013(X[:, 0], 1000.0)


def by_penalty(X: np.ndarray) -> Any:
    return DPSegmenter(penalty=penalty(X)).fit(X).changepoints_


def marginal(X: np.ndarray, **params: Any) -> float:
    model = MarginalLikelihoodSegmenter(**params).fit(X)
    return model.cost_ + model.penalty_ * len(model.changepoints_)


def cohort(n_rows: int, n_columns: int, n_segments: int) -> np.ndarray:
    """Steps, plus an effect of deviation 1 that each row adds to every series."""
    X = steps(n_rows, n_columns, n_segments)
    X += np.random.default_rng(1).standard_normal((n_rows, 1))
    return X


@dataclass
class Workload:
    """``ours`` and ``peer`` return what ``objective`` turns into the same numbers."""

    size: tuple[int, int, int]  # rows, columns and true segments
    ours: Callable[[np.ndarray], Any]
    limit: float  # in units, or as a share of the peer's time
    of_peer: bool = False
    peer_name: str = "NumPy"
    peer: Callable[[np.ndarray], Any] | None = None
    objective: Callable[[np.ndarray, Any], Any] = lambda X, result: result
    peer_size: tuple[int, int, int] | None = (
        None  # if the peer is too slow at full size
    )
    data: Callable[..., np.ndarray] = steps


def _against_fpop(n_segments: int) -> Workload:
    return Workload(
        (10**6, 1, n_segments), by_penalty, 1 / 2, True, "skchange", fpop, penalised_rss
    )


def _path(n_rows: int, bound: int, limit: float) -> Workload:
    return Workload(
        (n_rows, 1, 10),
        lambda X: DPSegmenter().segmentation_path(X, bound).costs,
        limit,
        peer=lambda X: published.segment_neighbourhood(
            published.squares(X), len(X), bound
        ),
        peer_size=(10**4, 1, 10),
    )


WORKLOADS = {
    "penalised": _against_fpop(10),
    "penalised-1000": _against_fpop(1000),
    "columns": Workload(
        (10**5, 10, 100),
        by_penalty,
        1 / 15,
        True,
        "ruptures",
        kernel_cpd,
        penalised_rss,
    ),
    "no-change": Workload(
        (10**6, 10, 1),
        by_penalty,
        3,
        False,
        "ruptures",
        kernel_cpd,
        penalised_rss,
        (10**4, 10, 1),
    ),
    "meanvar": Workload(
        (10**5, 1, 100),
        lambda X: (
            DPSegmenter(cost="meanvar", penalty=2 * penalty(X)).fit(X).changepoints_
        ),
        0.4,
        peer_name="skchange",
        peer=pelt,
        objective=penalised_log_variance,
    ),
    "path-10": _path(10**6, 10, 5),
    "path-50": _path(10**5, 50, 2.5),
    "fixed-k": Workload(
        (20_000, 10, 10),
        lambda X: DPSegmenter(10).fit(X).changepoints_,
        1 / 50,
        True,
        "ruptures",
        partial(kernel_cpd, n_segments=10),
        rss,
    ),
    "defaults": Workload((10**6, 1, 10), lambda X: DPSegmenter().fit(X), 2),
    "lars": Workload(
        (10**5, 10, 100),
        lambda X: GroupFusedLARS(101).fit(X).alphas_,
        1.25,
        peer=partial(published.group_lars, n_steps=100),
    ),
    "lasso": Workload(
        (10**4, 10, 100),
        lambda X: GroupFusedLasso(8.0).fit(X).cost_,
        0.25,
        peer=partial(published.block_descent, alpha=8.0),
        peer_size=(1000, 10, 10),
    ),
    "taut-string": Workload(
        (10**6, 1, 10),
        lambda X: group_fused_lasso(X[:, 0], 1000.0, weights="uniform"),
        1.5,
        True,
        "TVDCondat2013",
        condat,
        total_variation_objective,
    ),
    "marginal": Workload(
        (20_000, 1, 10),
        partial(marginal, penalty=0),
        0.5,
        peer=lambda X: published.optimal_partitioning(published.norm_a(X), len(X), 0),
    ),
    "marginal-10": Workload(
        (20_000, 1, 10),
        partial(marginal, penalty=0, max_segments=10),
        1.5,
        peer=lambda X: published.segment_neighbourhood(
            published.norm_a(X), len(X), 10
        ).min(),
    ),
    "marginal-defaults": Workload(
        (10**6, 1, 10),
        marginal,
        7,
        peer=lambda X: published.optimal_partitioning(
            published.norm_a(X), len(X), 0.6 * np.log(len(X))
        ),
        peer_size=(10**4, 1, 10),
    ),
    "joint": Workload(
        (1000, 100, 10),
        lambda X: MixedModelJointSegmenter(1000, random_effect=None).fit(X).cost_,
        0.8,
        peer=partial(published.two_stage, total=1000, bound=25),
    ),
    "mixed": Workload(
        (1000, 100, 10), lambda X: MixedModelJointSegmenter().fit(X), 5, data=cohort
    ),
}


@cache
def unit() -> float:
    """Return the time of skchange's FPOP on a million rows, compiled beforehand."""
    X = steps(10**6, 1, 10)
    return timed(partial(fpop, X), patience=3)[0]


def _row(name: str) -> list[str]:
    work = WORKLOADS[name]
    X = work.data(*work.size)
    time, result = timed(partial(work.ours, X))
    memory = megabytes(traced(partial(work.ours, X)))
    allowed, versus = work.limit * unit(), ["none", "n/a", "n/a", "n/a"]
    if work.peer is not None:
        compared, label = time, work.peer_name
        if work.peer_size is not None:
            X, label = (
                work.data(*work.peer_size),
                f"{label}, {work.peer_size[0]:,} rows",
            )
            compared, result = timed(partial(work.ours, X))
        if work.peer is pelt:
            pelt(X[:100])  # compile it
        peer_time, theirs = timed(partial(work.peer, X))
        agree = np.allclose(
            work.objective(X, result), work.objective(X, theirs), rtol=1e-8, atol=0
        )
        versus = [
            label,
            seconds(peer_time),
            f"{peer_time / compared:,.1f}",
            "yes" if agree else "NO",
        ]
        allowed = work.limit * peer_time if work.of_peer else allowed
    return [
        name,
        seconds(time),
        f"{time / unit():.2f}",
        memory,
        *versus,
        "met" if time <= allowed else "MISSED",
    ]


def run(names: list[str]) -> bool:
    """Print the table; tell whether every objective agreed and every limit was met."""
    print(f"One unit, skchange's FPOP on a million rows: {seconds(unit())}\n")
    rows: list[list[str]] = []

    def measured() -> Iterator[list[str]]:
        for name in names:
            rows.append(_row(name))
            yield rows[-1]

    columns = {
        "Workload": 17,
        "Time": 8,
        "Units": 5,
        "Memory": 7,
        "Peer": 21,
        "Its time": 8,
        "Ratio": 7,
        "Agree": 5,
        "Limit": 6,
    }
    print_table(columns, measured())
    return not any({"NO", "MISSED"} & set(row) for row in rows)
