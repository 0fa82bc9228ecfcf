"""What most users run: short series, thousands of them, and the defaults."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint.compose import BlockwiseSegmenter

from . import peers
from .measure import in_turns, seconds, steps, timed, traced
from .speed import passes, unit, verdict

Row = list[str]


def _penalised(X: np.ndarray) -> Any:
    return DPSegmenter(penalty=peers.penalty(X)).fit(X).changepoints_


def _default(X: Any, cost: str | None = None) -> Any:
    return DPSegmenter(cost=cost).fit(X)


def _each_series(X: np.ndarray, penalty: Any = "auto", n_jobs: int = 1) -> Any:
    model = BlockwiseSegmenter(DPSegmenter(penalty=penalty), per_series=True)
    return model.set_params(n_jobs=n_jobs).fit(X)


def _agree(X: np.ndarray, ours: Any, theirs: Any) -> bool:
    return bool(np.isclose(*(peers.penalised_rss(X, rows) for rows in (ours, theirs))))


def _row(
    work: str, time: float, peer: str, value: float, limit: float, agree: bool = True
) -> Row:
    return [
        work,
        seconds(time),
        peer,
        f"{value:.2f}",
        f"{limit:g}",
        verdict(value <= limit, agree),
    ]


def _short_series() -> Iterator[Row]:
    """Yield the rows whose limit is a multiple of skchange's time on the same rows."""
    for n in (100, 1000):
        X = steps(n, 1, 4)
        calls = _penalised, peers.fpop, peers.kernel_cpd
        agree = all(_agree(X, _penalised(X), peer(X)) for peer in calls[1:])
        ours, fpop, ruptures = in_turns(*(partial(call, X) for call in calls))
        peer = f"skchange {seconds(fpop)}, ruptures {seconds(ruptures)}"
        yield _row(f"{n} rows, a given penalty", ours, peer, ours / fpop, 0.6, agree)
    for cost, limit in ((None, 7), ("auto", 25)):
        ours, fpop = in_turns(partial(_default, X, cost), partial(peers.fpop, X))
        yield _row(
            f"1000 rows, default, {cost or 'mean'}", ours, "", ours / fpop, limit
        )


def _batches() -> Iterator[Row]:
    X = steps(500, 2000, 4)
    series = [np.array(y[:, None]) for y in X.T]
    penalty = peers.penalty(X[:, :1])
    time, model = timed(partial(_each_series, X, penalty))
    loops = {
        name: timed(lambda peer=peer: [peer(y) for y in series])
        for name, peer in (("skchange", peers.fpop), ("ruptures", peers.kernel_cpd))
    }
    agree = all(
        all(map(_agree, series, model.changepoints_, loop[1]))
        for loop in loops.values()
    )
    peer = ", ".join(f"{name} {seconds(loop[0])}" for name, loop in loops.items())
    yield _row(
        "2000 series of 500 rows, a given penalty", time, peer, time / unit(), 1, agree
    )
    calls = (partial(_each_series, X, n_jobs=n_jobs) for n_jobs in (1, 2))
    one, two = in_turns(*calls, n_turns=3)
    yield _row("The same, default", one, "", one / unit(), 16)
    yield _row(
        "The same on two threads, over one", two, "", two / one, round(1 / 1.5, 3)
    )
    blocks = np.arange(X.size) // len(X)
    model = BlockwiseSegmenter(DPSegmenter(penalty=penalty))
    time = timed(partial(model.fit, X.T.ravel(), blocks=blocks))[0]
    yield _row("The same as 2000 blocks, a given penalty", time, "", time / unit(), 1)
    X = steps(100, 100_000, 2)
    time = timed(partial(_each_series, X, 10))[0]
    memory = traced(partial(_each_series, X, 10))
    yield _row(
        "100,000 series of 100 rows: memory over X", time, "", memory / X.nbytes, 8
    )


def _other_defaults() -> Iterator[Row]:
    rows, y = np.arange(10**4), steps(10**4, 1, 10)[:, 0]
    seasons = 5 * np.sin(2 * np.pi * rows / 48) + 3 * (rows // 48 % 7 > 4)
    dated = pd.Series(y + seasons, pd.date_range("2020", periods=len(y), freq="30min"))
    walk = np.random.default_rng(0).normal(size=10**4).cumsum()
    cases = [
        ("10,000 rows of 500 columns, default", steps(10**4, 500, 10), None, 5),
        ("10,000 dated rows, two seasons, auto", dated, "auto", 4),
        ("Broken line, random walk of 1000", walk[:1000], "broken_line", 3),
        ("Broken line, ten steps in 1000", steps(1000, 1, 10), "broken_line", 3),
        ("Broken line, random walk of 10,000", walk, "broken_line", 60),
        ("Broken line, ten steps in 10,000", y, "broken_line", 60),
    ]
    for work, X, cost, limit in cases:
        time = timed(partial(_default, X, cost))[0]
        yield _row(work, time, "", time / unit(), limit)
    X = steps(10**6, 1, 10)
    models = (DPSegmenter(penalty=28, monotonic=way) for way in (None, "increasing"))
    free, monotone = in_turns(*(partial(model.fit, X) for model in models))
    yield _row("1,000,000 rows, monotonic over free", monotone, "", monotone / free, 2)


def run() -> bool:
    """Print each time, and its ratio to the unit unless its row names another."""
    columns = {"Work": 41, "Time": 9, "Peers": 37, "Ratio": 5, "Limit": 5, "Verdict": 7}
    parts = _short_series(), _batches(), _other_defaults()
    return passes(columns, (row for part in parts for row in part))
