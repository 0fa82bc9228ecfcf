"""The peers that install from PyPI, and the objectives on which all must agree."""

from itertools import pairwise
from typing import Any

import numpy as np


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


def kernel_rbf(X: np.ndarray) -> Any:
    from ruptures import KernelCPD

    gamma, per_change = kernel_settings(X)
    search = KernelCPD("rbf", min_size=1, params={"gamma": gamma})
    return search.fit(X).predict(pen=per_change)[:-1]


def kernel_settings(X: np.ndarray) -> tuple[float, float]:
    """Return gamma and the penalty."""
    n, p = X.shape
    return 0.1 / p, (0.4 if p == 1 else 0.15) * np.log(n)


def interval_pelt(cost: str, per_change: float, length: int, X: np.ndarray) -> Any:
    """Run skchange's PELT with one of its costs, at ``per_change`` times log n."""
    from skchange import interval_scorers
    from skchange.detectors import PELT

    scorer = getattr(interval_scorers, cost)()
    search = PELT(
        scorer, penalty=per_change * np.log(len(X)), min_segment_length=length
    )
    return search.fit(X).predict(X)


def fpop_path(X: np.ndarray) -> np.ndarray:
    """Return the sizes on the path, as do Haynes, Eckley and Fearnhead (2017)."""
    from skchange.detectors import FPOP

    def solve(per_change: float) -> tuple[int, float]:
        found = FPOP(penalty=per_change).fit(X).predict(X)
        return len(found) + 1, rss(X, found)

    found = [solve(20 * np.log(len(X)))]
    ahead = [solve(np.log(len(X)))]
    while ahead:
        (few, high), (many, low) = found[-1], ahead[-1]
        new = solve((high - low) / (many - few)) if many > few + 1 else found[-1]
        if few < new[0] < many:
            ahead.append(new)
        else:
            found.append(ahead.pop())
    return np.unique([size for size, _ in found])
