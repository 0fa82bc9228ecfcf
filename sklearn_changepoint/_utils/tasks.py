"""Parallel maps: on threads, on joblib's other backends, and on Dask."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache, partial
from itertools import takewhile
from typing import Any

from joblib import Parallel, cpu_count, delayed
from joblib.parallel import get_active_backend

from .progress import Job, is_in_job, progress, results_of

POLL = 0.1  # seconds; on Windows, Ctrl-C does not end a wait
CELLS_PER_THREAD = 100_000  # fewer are done before a thread has started

# The threads that the passes over one signal share, and their number.
_shared: ContextVar[tuple[Any, int]] = ContextVar("shared", default=(None, 1))
_n_cores = cache(cpu_count)  # which reads several files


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


def _finished(result: Any) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_result(result)
    return future


def submit(
    pool: ThreadPoolExecutor, function: Callable[..., Any], *arguments: Any
) -> Future[Any]:
    """Start a task; or do it here, since no thread may start once Python is exiting."""
    try:
        return pool.submit(function, *arguments)
    except RuntimeError:
        return _finished(function(*arguments))


def _lend_a_hand(job: Job, tasks: list[Any], futures: list[Future[Any]]) -> None:
    """Do in this thread, from the last back, the tasks that no other has begun."""
    for k in reversed(range(len(tasks))):
        if not futures[k].cancel():
            break
        futures[k] = _finished(job.run(tasks[k]))


def map_threads(
    function: Callable[..., Any],
    items: Iterable[Any],
    n_threads: int,
    advance: Callable[[], Any] = lambda: None,
) -> list[Any]:
    """Map on threads, and call ``advance`` for each result."""
    if n_threads == 1:
        return run_here(function, items)
    job, tasks = Job(function), list(items)
    shared = _shared.get()[0]
    futures = []
    done: list[Any] = []
    is_shared = shared is not None and not is_in_job()
    with nullcontext(shared) if is_shared else ThreadPoolExecutor(n_threads) as pool:
        try:
            futures += [submit(pool, job.run, task) for task in tasks]
            if is_shared:
                _lend_a_hand(job, tasks, futures)
            # Waking for each result would take a core, and the GIL, from the work.
            while len(done) < len(futures):
                wait(futures[len(done) :], POLL, FIRST_EXCEPTION)
                for future in takewhile(Future.done, futures[len(done) :]):
                    done.append(future.result())
                    advance()
                if failed := [f for f in futures if f.done() and f.exception()]:
                    failed[0].result()
        finally:
            job.over = True
            for future in futures:
                future.cancel()
    return results_of(done)


def map_jobs(
    function: Callable[..., Any],
    items: Iterable[Any],
    n_jobs: int | None,
    verbose: Any = False,
) -> list[Any]:
    """Map on joblib's backend: by default threads, as the kernels release the GIL."""
    tasks = list(items)
    backend = get_active_backend(prefer="threads")[0]
    uses_threads = getattr(backend, "uses_threads", False)
    job, done = Job(function), []
    with progress(verbose, len(tasks), "Tasks") as advance:
        if uses_threads and local_threads(n_jobs) > 1:
            return map_threads(function, tasks, local_threads(n_jobs), advance)
        results: Iterable[Any] = map(job.run, tasks)
        if not uses_threads:
            streams = getattr(backend, "supports_return_generator", False)
            parallel = Parallel(
                _jobs(n_jobs), return_as="generator" if streams else "list"
            )
            results = parallel(delayed(job.run)(task) for task in tasks)
        try:
            for result in results:
                done.append(result)
                advance()
        finally:
            job.over = True
    return results_of(done)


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
    with ThreadPoolExecutor(n_threads - 1) as pool:  # the caller works too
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
    return map_threads(function, parts, count)
