"""Parallel work: tasks on joblib and on Dask, and the passes of a search on threads."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache, partial
from typing import Any

from joblib import cpu_count
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed

from .progress import Job, is_in_job, progress, results_of, with_bar

CELLS_PER_THREAD = 100_000  # fewer are done before a thread has started

# The helpers that the passes over one signal share, and their number with the caller.
_shared: ContextVar[tuple[Any, int]] = ContextVar("shared", default=(None, 1))
_n_cores = cache(cpu_count)  # which reads several files


def _jobs(n_jobs: int | None) -> int:
    """Read None as parallel_config says; joblib forgets it when it takes threads."""
    if not threading.main_thread().is_alive():  # no thread may start as Python exits
        return 1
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


def _take_part(job: Job, items: list[Any], futures: list[Future[Any]]) -> None:
    """Do in this thread the items that no other has begun, up to the first error."""
    for k, item in enumerate(items):
        if futures[k].cancel():
            futures[k] = Future()
            try:
                futures[k].set_result(job.run(item))
            except Exception as error:  # which must not overtake an earlier item's
                futures[k].set_exception(error)
                return


def on_threads(
    function: Callable[..., Any], items: Iterable[Any], n_threads: int
) -> list[Any]:
    """Map on so many threads of this process, which share the items' memory.

    This thread is one of them, as waking a thread takes as long as a short pass.
    """
    if n_threads == 1:
        return run_here(function, items)
    tasks = list(items)
    shared = None if is_in_job() else _shared.get()[0]
    with (
        nullcontext(shared) if shared else ThreadPoolExecutor(n_threads - 1) as pool,
        Job(function) as job,
    ):
        futures = [pool.submit(job.run, task) for task in tasks]
        try:
            _take_part(job, tasks, futures)
            return results_of(future.result() for future in futures)
        finally:
            for future in futures:
                future.cancel()


def run_tasks(
    function: Callable[..., Any],
    items: Iterable[Any],
    n_jobs: int | None,
    verbose: Any = False,
) -> list[Any]:
    """Map on joblib's backend: by default threads, as the kernels release the GIL."""
    tasks = list(items)
    backend = get_active_backend(prefer="threads")[0]
    parallel = Parallel(
        _jobs(n_jobs),
        prefer="threads",
        return_as="generator" if backend.supports_return_generator else "list",
    )
    with Job(function) as job:
        results = parallel(delayed(job.run)(task) for task in tasks)
        return results_of(
            with_bar(results, "Tasks", len(tasks)) if verbose else results
        )


def _spread(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return function(*arguments)


@contextmanager
def _seceded() -> Iterator[None]:
    """Within a Dask task, give up the worker's thread while waiting for other tasks."""
    from distributed import get_worker, rejoin, secede

    try:
        get_worker()
        secede()
    except (ValueError, KeyError):  # this is no task, or it has seceded already
        yield
        return
    try:
        yield
    finally:
        rejoin()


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
            with _seceded():
                for future in as_completed(futures, loop=client.loop):
                    done[future.key] = future.result()
                    advance()
            return results_of(done[future.key] for future in futures)
    finally:
        for job in jobs:
            job.over = True


@contextmanager
def sharing_work(n_jobs: int | None) -> Iterator[None]:
    """Let the passes over one signal use so many threads, which start on demand."""
    if (n_threads := local_threads(n_jobs)) == 1 or is_in_job():
        yield
        return
    with ThreadPoolExecutor(n_threads - 1) as pool:
        token = _shared.set((pool, n_threads))
        try:
            yield
        finally:
            _shared.reset(token)


def threads_for(n_cells: int) -> int:
    """Return the threads that one pass over so many cells should use."""
    most = n_cells // CELLS_PER_THREAD
    return 1 if most < 2 or is_in_job() else min(most, _shared.get()[1])


def in_parts(function: Callable[[slice], Any], size: int, n_cells: int) -> list[Any]:
    """Call a function on equal parts of ``range(size)``, one for each thread."""
    if (count := min(threads_for(n_cells), size)) < 2:
        return [function(slice(0, size))]
    parts = [slice(size * k // count, size * (k + 1) // count) for k in range(count)]
    return on_threads(function, parts, count)
