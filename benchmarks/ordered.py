"""Sorted values, the plain function, and features of the past."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from sklearn_changepoint import DPSegmenter, optimal_partition
from sklearn_changepoint.preprocessing import ChangeFeatures, OptimalBinner

from . import peers
from .everyday import Row, _agree, _row
from .measure import in_turns, seconds, steps, timed
from .speed import passes, unit

N_CLASSES = 10


def _segmenter(X: np.ndarray) -> Any:
    return DPSegmenter(N_CLASSES).fit(X).changepoints_


def _binner(X: np.ndarray) -> Any:
    edges = OptimalBinner(N_CLASSES, strategy="kmeans").fit(X).bin_edges_[0]
    return X[:, 0].searchsorted(edges[1:-1])


def _ckwrap(X: np.ndarray) -> Any:
    from ckwrap import ckmeans

    return ckmeans(X[:, 0], N_CLASSES).sizes.cumsum()[:-1].astype(int)


def _sorted_values() -> Iterator[Row]:
    ours = {"DPSegmenter": _segmenter, "OptimalBinner": _binner}
    for n in (10**5, 10**6):
        X = np.sort(steps(n, 1, 10), axis=0)
        calls = [partial(call, X) for call in (*ours.values(), _ckwrap)]
        *costs, their_cost = (peers.rss(X, call()) for call in calls)
        *times, theirs = in_turns(*calls, n_turns=3)
        for name, time, cost in zip(ours, times, costs, strict=True):
            work, peer = f"{n:,} sorted values, {name}", f"ckwrap {seconds(theirs)}"
            agree = bool(np.isclose(cost, their_cost, 1e-10, 0))
            yield _row(work, time, peer, time / theirs, 0.7, agree)


def _function() -> Row:
    X = steps(100, 1, 4)
    calls = (
        lambda: optimal_partition(X, peers.penalty(X)),
        partial(peers.kernel_cpd, X),
    )
    agree = _agree(X, *(call() for call in calls))
    ours, theirs = in_turns(*calls)
    peer = f"ruptures {seconds(theirs)}"
    return _row("100 rows, optimal_partition", ours, peer, ours / theirs, 1, agree)


def _features() -> Row:
    X = steps(10**6, 1, 10)
    time = timed(partial(ChangeFeatures().fit(X).transform, X))[0]
    # Under the peer's penalty, the ages lead back through the optimum of all the rows.
    given = ChangeFeatures(DPSegmenter(penalty=peers.penalty(X)))
    ages, starts = given.fit_transform(X)[:, 0], [len(X)]
    while start := starts[-1] - 1 - int(ages[starts[-1] - 1]):
        starts.append(start)
    agree = _agree(X, starts[:0:-1], peers.fpop(X))
    return _row("1,000,000 rows, ChangeFeatures", time, "", time / unit(), 2, agree)


def _rows() -> Iterator[Row]:
    yield from _sorted_values()
    yield _function()
    yield _features()


def run() -> bool:
    """Print each time, and its ratio to its peer's, or else to the unit."""
    columns = {"Work": 38, "Time": 9, "Peer": 18, "Ratio": 5, "Limit": 5, "Verdict": 7}
    return passes(columns, _rows())
