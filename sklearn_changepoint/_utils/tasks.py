"""Long work: progress bars, parallel maps, and stopping them all at Ctrl-C."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache, partial
from typing import Any

from joblib import cpu_count
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed

from .messages import Said, heard, warn

CELLS_PER_THREAD = 100_000  # fewer are done before a thread has started

_current: ContextVar["Job | None"] = ContextVar("job", default=None)
_n_jobs: ContextVar[int | None] = ContextVar("n_jobs", default=1)
_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)
_n_cores = cache(cpu_count)  # which reads several files


class Job:
    """A function for workers. Ctrl-C reaches only the main thread, so they poll."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.parent, self.over = function, _current.get(), False
        self.is_home = True

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"parent": None, "is_home": False}

    def run(self, item: Any) -> tuple[Any, Said]:
        """Return the result, and the warnings that would stay on a worker."""
        token = _current.set(self)
        others: Any = (
            nullcontext([]) if self.is_home else warnings.catch_warnings(record=True)
        )
        try:
            with heard() as said, others as caught, sharing_work(1):
                result = self.function(item)
        finally:
            _current.reset(token)
        return result, said + [(str(each.message), each.category) for each in caught]


def results_of(done: Iterable[tuple[Any, Said]]) -> list[Any]:
    """Take what ``Job.run`` returned, and give each of its warnings once."""
    results = []
    said: dict[Any, None] = {}
    for result, own in done:
        results.append(result)
        said |= dict.fromkeys(own)
    for each in said:
        warn(*each)
    return results


def _stop_if_abandoned() -> None:
    job = _current.get()
    while job is not None:
        if job.over:
            raise CancelledError
        job = job.parent


@contextmanager
def progress(
    verbose: Any, total: int | None, what: str
) -> Iterator[Callable[..., Any]]:
    """Yield a function to call between steps; it advances a bar, if asked for one."""
    bar = None
    if verbose:
        from tqdm.auto import tqdm  # which warns in a notebook without widgets

        bar = tqdm(total=total, desc=what, unit="", unit_scale=(total or 0) > 9999)

    def advance(amount: int = 1) -> None:
        _stop_if_abandoned()
        if bar is not None:
            bar.update(amount)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()


def _jobs(n_jobs: int | None) -> int:
    """Read None as parallel_config says; joblib forgets it when it takes threads."""
    return n_jobs or get_active_backend()[1] or 1


def local_threads(n_jobs: int | None) -> int:
    """Return the threads to open here, whatever cluster joblib's backend stands for."""
    if (n_jobs := _jobs(n_jobs)) == 1:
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
    job, backend = Job(function), get_active_backend(prefer="threads")[0]
    tasks = [delayed(job.run)(item) for item in items]
    streams = getattr(backend, "supports_return_generator", False)
    parallel = Parallel(
        _jobs(n_jobs), prefer="threads", return_as="generator" if streams else "list"
    )
    done = []
    try:
        with progress(verbose, len(tasks), "Tasks") as advance:
            for result in parallel(tasks):
                done.append(result)
                advance()
    finally:
        job.over = True
    return results_of(done)


def _spread(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return function(*arguments)


def map_delayed(
    tasks: Sequence[tuple[Callable[..., Any], tuple[Any, ...]]],
    n_jobs: int | None,
    verbose: Any = False,
) -> list[Any]:
    """Call each function on its Dask arguments: on the cluster, if a client is open."""
    import dask
    from dask.callbacks import Callback

    jobs = [Job(partial(_spread, function)) for function, _ in tasks]
    calls = [
        dask.delayed(job.run)(task[1]) for job, task in zip(jobs, tasks, strict=True)
    ]
    keys = {call.key for call in calls}
    client: Any = getattr(dask.base.get_scheduler(), "__self__", None)
    try:
        with progress(verbose, len(calls), "Tasks") as advance:
            if not hasattr(client, "gather"):
                with Callback(posttask=lambda key, *_: advance(key in keys)):
                    threads = n_jobs and local_threads(n_jobs)
                    return results_of(dask.compute(*calls, num_workers=threads))
            from distributed import as_completed

            # A result is fetched at once, so that a worker's death cannot take it.
            futures, done = client.compute(calls), {}
            for future in as_completed(futures, loop=client.loop):
                done[future.key] = future.result()
                advance()
            return results_of(done[future.key] for future in futures)
    finally:
        for job in jobs:
            job.over = True


@contextmanager
def _helpers() -> Iterator[ThreadPoolExecutor]:
    """Yield threads, which start on demand and last until the outermost use ends."""
    if (pool := _pool.get()) is not None:
        yield pool
        return
    with ThreadPoolExecutor(4 * _n_cores()) as pool:
        token = _pool.set(pool)
        try:
            yield pool
        finally:
            _pool.reset(token)


def map_threads(
    function: Callable[..., Any], items: Iterable[Any], n_threads: int
) -> list[Any]:
    """Map tasks that share memory, and are too brief for joblib's polling."""
    if n_threads == 1:
        return run_here(function, items)
    job, done, errors = Job(function), {}, []
    queue = list(enumerate(items))[::-1]

    def work() -> None:
        try:
            while not job.over:
                try:
                    index, item = queue.pop()
                except IndexError:
                    return
                done[index] = job.run(item)
        except BaseException as error:  # raised again by the caller
            errors.append(error)
            job.over = True

    with _helpers() as pool:
        try:
            helpers = [pool.submit(work) for _ in range(n_threads - 1)]
            work()
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
        finally:
            job.over = True
    if errors:
        raise next((e for e in errors if isinstance(e, KeyboardInterrupt)), errors[0])
    return results_of(done[index] for index in range(len(done)))


@contextmanager
def sharing_work(n_jobs: int | None) -> Iterator[None]:
    """Let the passes over one signal use so many threads."""
    token = _n_jobs.set(n_jobs)
    try:
        with nullcontext() if n_jobs in (1, None) else _helpers():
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
