"""The tables with limits: time beside the peers, growth, more cores, and the build."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np

from sklearn_changepoint.compose import BlockwiseSegmenter

from .measure import in_turns, print_table, seconds, steps, timed, traced
from .peers import fpop
from .workloads import WORKLOADS, by_penalty

LAST_RELEASE = "4bb3a35"


@cache
def unit() -> float:
    """Return the time of skchange's FPOP on a million rows, compiled beforehand."""
    return timed(partial(fpop, steps(10**6, 1, 10)), patience=3)[0]


def verdict(*met: bool) -> str:
    return "met" if all(met) else "MISSED"


def passes(columns: dict[str, int], rows: Iterable[list[str]]) -> bool:
    """Print a table; tell whether every objective agreed and every limit was met."""
    seen: list[list[str]] = []
    print_table(columns, (seen.append(row) or row for row in rows))
    return not any({"NO", "MISSED"} & set(row) for row in seen)


def _row(name: str) -> list[str]:
    work = WORKLOADS[name]
    X = work.data(*work.size)
    time, result = timed(partial(work.ours, X))
    memory = traced(partial(work.ours, X)) / X.nbytes
    versus, leads = ["none", "n/a", "n/a"], True
    if (peer := work.peer) is not None:
        compared, label = time, peer.name
        if peer.size is not None and peer.size != work.size:
            X = work.data(*peer.size)
            label = f"{label}, {peer.size[0]:,} rows"
            compared, result = timed(partial(work.ours, X))
        if peer.name == "skchange":
            peer.call(X[:100])  # compile it
        peer_time, theirs = timed(partial(peer.call, X))
        ours = peer.objective(X, result)
        theirs = peer.objective(X, theirs)
        agree = np.shape(ours) == np.shape(theirs) and np.allclose(
            ours, theirs, 1e-8, 0
        )
        versus = [label, f"{peer_time / compared:,.1f}", "yes" if agree else "NO"]
        leads = peer_time >= peer.lead * time
    met = verdict(time <= work.limit * unit(), memory <= work.memory, leads)
    return [name, seconds(time), f"{time / unit():.2f}", f"{memory:.1f}", *versus, met]


def main_table(names: Iterable[str] = tuple(WORKLOADS)) -> bool:
    print(f"One unit, skchange's FPOP on a million rows: {seconds(unit())}\n")
    columns = {"Workload": 17, "Time": 8, "Units": 5, "Memory": 6, "Peer": 21}
    return passes(columns | {"Lead": 8, "Agree": 5, "Limit": 6}, map(_row, names))


def growth() -> bool:
    """Time the workloads that promise it at ten times the rows."""

    def row(name: str) -> list[str]:
        work, times = WORKLOADS[name], []
        for factor in (1, 10):
            call = partial(work.ours, work.data(factor * work.size[0], *work.size[1:]))
            # Twice even where it is slow, as the first call must obtain fresh memory.
            times.append(min(timed(call, patience=0.3)[0] for _ in range(2)))
        ratio = times[1] / times[0]
        return [name, seconds(times[1]), f"{ratio:.1f}", verdict(ratio <= 15)]

    names = [name for name, work in WORKLOADS.items() if work.grows]
    columns = {"Workload": 17, "Time at 10x": 11, "Growth": 6, "Limit": 6}
    return passes(columns, map(row, names))


def _on_workers() -> tuple[list[float], float]:
    """Return the times with one worker and two, and the client's share of the data."""
    import dask.array as da
    from distributed import Client

    n, times, peaks = 10**6, [], []
    noise = da.random.default_rng(0).normal(size=(n, 100), chunks=(n, 1))
    levels = np.random.default_rng(0).normal(0, 2, (10, 100))
    model = BlockwiseSegmenter(per_series=True)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with tempfile.TemporaryDirectory() as folder:
        (noise + da.repeat(da.from_array(levels, (10, 1)), n // 10, 0)).rechunk(
            (n, 1)
        ).to_zarr(folder)
        X = da.from_zarr(folder)
        for n_workers in (1, 2):
            with Client(n_workers=n_workers, **options):
                peaks.append(
                    traced(partial(model.fit, X))
                )  # workers import the library
                times.append(min(timed(partial(model.fit, X))[0] for _ in range(2)))
    return times, max(peaks) / X.nbytes


def cores() -> bool:
    """Time two threads, and two Dask workers, against one."""

    def row(name: str, one: float, two: float, share: float | None = None) -> list[str]:
        met = verdict(one >= (1.3 if share is None else 1.5) * two, (share or 0) < 0.25)
        client = "n/a" if share is None else f"{share:.1%}"
        return [name, seconds(one), seconds(two), f"{one / two:.2f}", client, met]

    def rows() -> Iterator[list[str]]:
        for name in ("penalised", "penalised-1000", "no-change"):
            X = steps(*WORKLOADS[name].size)
            # In turns, as a shared host takes the second core away for seconds.
            calls = [partial(by_penalty, X, n_jobs=k) for k in (1, 2)]
            yield row(name, *in_turns(*calls, n_turns=6, patience=1.5))
        times, share = _on_workers()
        yield row("dask", *times, share)

    columns = {"Workload": 14, "One": 8, "Two": 8, "Ratio": 5, "Client": 6, "Limit": 6}
    return passes(columns, rows())


def _install(commit: str) -> None:
    """Run pip on a commit, in an environment that has its dependencies."""
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "source.tar")
        target = Path(folder, "target")
        git = ["git", "archive", "--prefix=source/", "-o", source, commit]
        subprocess.run(git, check=True, cwd=Path(__file__).parent.parent)
        pip = [
            sys.executable,
            "-m",
            "pip",
            "install",
            "-q",
            "--no-deps",
            "--no-cache-dir",
        ]
        quiet = os.environ | {"PIP_DISABLE_PIP_VERSION_CHECK": "1"}
        command = [*pip, "--target", target, source]
        subprocess.run(command, check=True, env=quiet)


def install() -> bool:
    """Time the compilation of the last commit and of the last release, in turns."""
    calls = (partial(_install, commit) for commit in ("HEAD", LAST_RELEASE))
    now, before = in_turns(*calls, n_turns=2)
    row = [seconds(now), seconds(before), verdict(now <= 1.3 * before)]
    return passes({"pip install": 11, "Last release": 13, "Limit": 6}, [row])
