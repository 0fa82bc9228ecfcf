"""Each workload of the main table, its peer, and the time that it may take."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse, stats

from sklearn_changepoint import (
    AnomalySegmenter,
    DPSegmenter,
    GroupFusedLARS,
    GroupFusedLasso,
    MarginalLikelihoodSegmenter,
    MixedModelJointSegmenter,
    costs,
    group_fused_lasso,
)
from sklearn_changepoint.inference import changepoint_table

from . import peers, published
from .measure import broken_line, cohort, correlated_steps, steps, steps_with_outliers
from .peers import penalty

Call = Callable[[np.ndarray], Any]
Size = tuple[int, int, int]  # rows, columns and true segments


@dataclass
class Peer:
    """``objective`` turns what it and our call return into the same numbers."""

    name: str
    call: Call
    objective: Callable[[np.ndarray, Any], Any] = lambda X, result: result
    size: Size | None = None  # if it is too slow for the full size
    lead: float = 0.0  # how many times as fast we must be


@dataclass
class Workload:
    size: Size
    ours: Call
    limit: float = np.inf  # in units
    peer: Peer | None = None
    data: Callable[..., np.ndarray] = steps
    grows: bool = False  # whether ten times the rows may take at most 15 times as long
    memory: float = np.inf  # the most that it may allocate, in sizes of the input


def by_penalty(X: np.ndarray, **params: Any) -> Any:
    return DPSegmenter(**{"penalty": penalty(X)} | params).fit(X).changepoints_


def least(factor: float, X: np.ndarray, **params: Any) -> float:
    """Return the penalised cost, at ``factor`` times log n."""
    model = DPSegmenter(penalty=factor * np.log(len(X)), **params).fit(X)
    return model.cost_ + model.penalty_ * len(model.changepoints_)


def marginal(X: np.ndarray, **params: Any) -> float:
    model = MarginalLikelihoodSegmenter(**params).fit(X)
    return model.cost_ + model.penalty_ * len(model.changepoints_)


def _marginal_by_numpy(X: np.ndarray) -> float:
    """Search without pruning, under the penalty that the default chooses."""
    penalty = MarginalLikelihoodSegmenter().fit(X).penalty_
    return published.optimal_partitioning(published.norm_a(X), len(X), penalty)


def anomalies(X: np.ndarray) -> float:
    factor = 3 * np.log(len(X))
    given = {"penalty": factor, "point_penalty": factor, "baseline": np.median(X)}
    model = AnomalySegmenter(**given).fit(X)
    return model.cost_ + factor * len(model.anomalies_)


def kernel(X: np.ndarray) -> Any:
    gamma, factor = peers.kernel_settings(X)
    return by_penalty(X, cost=costs.Kernel(gamma=gamma), penalty=factor)


def crossed_effects(X: np.ndarray) -> Any:
    """Fit one effect for each row and one for each series."""
    n, p = X.shape
    rows, series = sparse.eye_array(n), sparse.eye_array(p)
    Z = sparse.hstack(
        [sparse.kron(rows, np.ones((p, 1))), sparse.kron(np.ones((n, 1)), series)]
    )
    groups = np.repeat([0, 1], [n, p])
    model = MixedModelJointSegmenter(random_effect="design", effect_groups=groups)
    return model.fit(X, random_design=Z)


def _numpy(
    make: Call, factor: float, n_rows: int, p: int = 1, skipped: int = 0
) -> Peer:
    """Optimal partitioning without pruning, on the costs that ``make`` gives."""

    def call(X: np.ndarray) -> float:
        return published.optimal_partitioning(
            make(X), len(X) - skipped, factor * np.log(len(X))
        )

    return Peer("NumPy", call, size=(n_rows, p, 10))


def _penalised(n_segments: int, **limits: Any) -> Workload:
    peer = Peer("skchange", peers.fpop, peers.penalised_rss)
    return Workload((10**6, 1, n_segments), by_penalty, 0.2, peer, memory=8, **limits)


def _path(n_rows: int, bound: int, limit: float, **limits: Any) -> Workload:
    def plain(X: np.ndarray) -> Any:
        return published.segment_neighbourhood(published.squares(X), len(X), bound)

    return Workload(
        (n_rows, 1, 10),
        lambda X: DPSegmenter().segmentation_path(X, bound).costs,
        limit,
        Peer("NumPy", plain, size=(10**4, 1, 10)),
        memory=8 + bound / 2,
        **limits,
    )


def _robust(
    cost: Any, radius: float, tail: float, n_rows: int, **limits: Any
) -> Workload:
    peer = _numpy(partial(published.robust, radius=radius, tail=tail), 2, 150)
    return Workload((n_rows, 1, 10), partial(least, 2, cost=cost), 2, peer, **limits)


def _lines(X: np.ndarray) -> Any:
    design = np.vander(np.linspace(-1, 1, len(X)), 2)
    return published.regression(design, X[:, 0], 2)


def _lags(X: np.ndarray) -> Any:
    lags = np.lib.stride_tricks.sliding_window_view(X[:, 0], 4)
    return published.regression(np.insert(lags[:, :3], 0, 1, axis=1), lags[:, 3], 5)


def _ranks(X: np.ndarray) -> Any:
    ranks = stats.rankdata(X, axis=0) - (len(X) + 1) / 2
    root = np.linalg.cholesky(ranks.T @ ranks / len(X))
    return published.squares(np.linalg.solve(root, ranks.T).T)


def defaults(X: np.ndarray) -> Any:
    return DPSegmenter().fit(X)


def mixed(X: np.ndarray) -> Any:
    return MixedModelJointSegmenter().fit(X)


RUPTURES = "ruptures", peers.kernel_cpd, peers.penalised_rss
WORKLOADS = {
    "penalised": _penalised(10, grows=True),
    "penalised-1000": _penalised(1000, grows=True),
    "columns": Workload(
        (10**5, 10, 100), by_penalty, peer=Peer(*RUPTURES, lead=50), memory=8
    ),
    "no-change": Workload(
        (10**6, 10, 1),
        by_penalty,
        1,
        Peer(*RUPTURES, (10**4, 10, 1)),
        grows=True,
        memory=8,
    ),
    "meanvar": Workload(
        (10**5, 1, 100),
        lambda X: by_penalty(X, cost="meanvar", penalty=2 * penalty(X)),
        0.15,
        Peer("skchange", peers.pelt, peers.penalised_log_variance),
        memory=8,
    ),
    "path-10": _path(10**6, 10, 2, grows=True),
    "path-50": _path(10**5, 50, 1),
    "fixed-k": Workload(
        (20_000, 10, 10),
        lambda X: DPSegmenter(10).fit(X).changepoints_,
        peer=Peer(
            "ruptures", partial(peers.kernel_cpd, n_segments=10), peers.rss, lead=800
        ),
    ),
    "defaults": Workload((10**6, 1, 10), defaults, 0.6, memory=8),
    "defaults-outliers": Workload(
        (10**6, 1, 10), defaults, 3, data=steps_with_outliers, grows=True
    ),
    "defaults-ar": Workload(
        (10**6, 1, 10), defaults, 3, data=correlated_steps, grows=True
    ),
    "lars": Workload(
        (10**5, 10, 100),
        lambda X: GroupFusedLARS(101).fit(X).alphas_,
        0.22,
        Peer("NumPy", partial(published.group_lars, n_steps=100)),
        grows=True,
        memory=8,
    ),
    "lasso": Workload(
        (10**4, 10, 100),
        lambda X: GroupFusedLasso(8.0).fit(X).cost_,
        0.06,
        Peer("NumPy", partial(published.block_descent, alpha=8.0), size=(1000, 10, 10)),
        memory=8,
    ),
    "taut-string": Workload(
        (10**6, 1, 10),
        lambda X: group_fused_lasso(X[:, 0], 1000.0, weights="uniform"),
        peer=Peer(
            "TVDCondat2013", peers.condat, peers.total_variation_objective, lead=1
        ),
        memory=8,
    ),
    "marginal": Workload(
        (20_000, 1, 10),
        partial(marginal, penalty=0),
        0.1,
        _numpy(published.norm_a, 0, 10**4),
        memory=8,
    ),
    "marginal-10": Workload(
        (20_000, 1, 10),
        partial(marginal, penalty=0, max_segments=10),
        0.5,
        Peer(
            "NumPy",
            lambda X: published.segment_neighbourhood(
                published.norm_a(X), len(X), 10
            ).min(),
        ),
    ),
    "marginal-defaults": Workload(
        (10**6, 1, 10),
        marginal,
        2.5,
        Peer("NumPy", _marginal_by_numpy, size=(10**4, 1, 10)),
        grows=True,
        memory=8,
    ),
    "probabilities": Workload(
        (10**5, 1, 10),
        lambda X: MarginalLikelihoodSegmenter().fit(X).changepoint_probabilities(X),
        4,
        grows=True,
    ),
    "joint": Workload(
        (1000, 100, 10),
        lambda X: MixedModelJointSegmenter(1000, random_effect=None).fit(X).cost_,
        0.3,
        Peer("NumPy", partial(published.two_stage, total=1000, bound=25)),
        memory=8,
    ),
    "mixed": Workload((1000, 100, 10), mixed, 2, data=cohort, memory=8),
    "mixed-10000": Workload((10**4, 100, 10), mixed, data=cohort, memory=8),
    "mixed-design": Workload((10**4, 100, 10), crossed_effects, data=cohort),
    "mixed-large": Workload((10**5, 200, 10), mixed, 70, data=cohort, memory=8),
    "trend": Workload(
        (10**6, 1, 10),
        partial(least, 3, cost="trend"),
        1,
        _numpy(_lines, 3, 2000),
        grows=True,
        memory=8,
    ),
    "biweight": _robust(costs.Biweight(3), 3, 0, 10**6, grows=True),
    "huber": _robust(costs.Huber(1.345), 1.345, 2.69, 10**5),
    "l1": _robust(costs.L1(), 0, 1, 10**5),
    "broken-line": Workload(
        (1000, 1, 11), partial(least, 2, cost="broken_line"), 2, data=broken_line
    ),
    "broken-line-10000": Workload(
        (10**4, 1, 11), partial(least, 2, cost="broken_line"), 100, data=broken_line
    ),
    "kernel": Workload(
        (50_000, 1, 10), kernel, 1, Peer("ruptures", peers.kernel_rbf), grows=True
    ),
    "kernel-10": Workload(
        (50_000, 10, 10), kernel, 3, Peer("ruptures", peers.kernel_rbf), grows=True
    ),
    "covariance": Workload(
        (10**4, 5, 10),
        lambda X: by_penalty(
            X, cost="covariance", penalty=21 * np.log(len(X)), min_segment_length=20
        ),
        0.4,
        Peer(
            "skchange",
            partial(peers.interval_pelt, "MultivariateGaussianCost", 21, 20),
            size=(2000, 5, 10),
        ),
    ),
    "rank": Workload(
        (10**4, 5, 10),
        partial(least, 10, cost="rank"),
        0.06,
        _numpy(_ranks, 10, 10**4, 5),
    ),
    "ar": Workload(
        (10**4, 1, 10),
        partial(least, 5, cost=costs.Autoregressive(3), min_segment_length=5),
        0.5,
        _numpy(_lags, 5, 2000, skipped=3),
    ),
    "penalty-path": Workload(
        (10**5, 1, 10),
        lambda X: (
            DPSegmenter()
            .penalty_path(X, np.log(len(X)), 20 * np.log(len(X)))
            .n_segments
        ),
        0.3,
        Peer("skchange", peers.fpop_path),
    ),
    "anomalies": Workload(
        (10**5, 1, 10),
        anomalies,
        0.5,
        Peer(
            "NumPy",
            lambda X: published.anomalies(X, 3 * np.log(len(X))),
            size=(10**4, 1, 10),
        ),
        grows=True,
    ),
    "intervals": Workload(
        (10**5, 1, 11), lambda X: changepoint_table(defaults(X), X), 10
    ),
}
