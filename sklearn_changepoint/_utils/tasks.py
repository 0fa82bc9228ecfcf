"""Long work: progress bars, parallel maps, and stopping them all at Ctrl-C."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

from joblib import cpu_count
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed

_current: ContextVar["_Job | None"] = ContextVar("job", default=None)
_n_jobs: ContextVar[int | None] = ContextVar("n_jobs", default=1)
CELLS_PER_THREAD = 100_000  # fewer are done before a thread has started


class _Job:
    """A function for workers. Ctrl-C reaches only the main thread, so they poll."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.parent, self.over = function, _current.get(), False

    def run(self, item: Any) -> Any:
        token = _current.set(self)
        try:
            return self.function(item)
        finally:
            _current.reset(token)


def _stop_if_abandoned() -> None:
    job = _current.get()
    while job is not None:
        if job.over:
            raise CancelledError
        job = job.parent


def _bar(*args: Any, **options: Any) -> Any:
    from tqdm.auto import tqdm  # which warns on import in a notebook without widgets

    return tqdm(*args, **options)


@contextmanager
def progress(
    verbose: Any, total: int | None, what: str
) -> Iterator[Callable[..., Any]]:
    """Yield a function to call between steps; it advances a bar, if asked for one."""
    bar = _bar(total=total, desc=what, unit="", unit_scale=True) if verbose else None

    def advance(amount: int = 1) -> None:
        _stop_if_abandoned()
        if bar is not None:
            bar.update(amount)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()


_n_cores = cache(cpu_count)  # which reads several files


def local_threads(n_jobs: int | None) -> int:
    """Return the threads to open here, whatever cluster joblib's backend stands for."""
    if n_jobs is None:
        n_jobs = get_active_backend(prefer="threads")[1] or 1
    if n_jobs == 1:
        return 1
    n_cores = _n_cores()
    return max(n_cores + 1 + n_jobs, 1) if n_jobs < 0 else min(n_jobs, 4 * n_cores)


def run_here(function: Callable[..., Any], items: Iterable[Any]) -> list[Any]:
    """Map in this thread."""
    return [function(item) for item in items]


def map_jobs(
    function: Callable[..., Any],
    items: Iterable[Any],
    n_jobs: int | None,
    verbose: Any = False,
) -> list[Any]:
    """Map on joblib's backend: by default threads, as the kernels release the GIL."""
    job = _Job(function)
    tasks = [delayed(job.run)(item) for item in items]
    try:
        return Parallel(n_jobs, prefer="threads")(
            _bar(tasks, desc="Tasks") if verbose else tasks
        )
    finally:
        job.over = True


def map_threads(
    function: Callable[..., Any], items: Iterable[Any], n_threads: int
) -> list[Any]:
    """Map tasks that share memory, and are too brief for joblib's polling."""
    if n_threads == 1:
        return [function(item) for item in items]
    job, pool = _Job(function), ThreadPoolExecutor(n_threads)
    try:
        return list(pool.map(job.run, items))
    finally:
        job.over = True
        pool.shutdown(cancel_futures=True)


@contextmanager
def sharing_work(n_jobs: int | None) -> Iterator[None]:
    """Let the passes over one signal use so many threads."""
    token = _n_jobs.set(n_jobs)
    try:
        yield
    finally:
        _n_jobs.reset(token)


def threads_for(n_cells: int) -> int:
    """Return the threads that one pass over so many cells should use."""
    most = n_cells // CELLS_PER_THREAD
    return 1 if most < 2 else min(most, local_threads(_n_jobs.get()))


def in_parts(function: Callable[[slice], Any], size: int, n_cells: int) -> list[Any]:
    """Call a function on equal parts of ``range(size)``, one for each thread."""
    count = max(min(threads_for(n_cells), size), 1)
    parts = [slice(size * k // count, size * (k + 1) // count) for k in range(count)]
    return map_threads(function, parts, count)
