"""Progress bars, and tasks that stop at Ctrl-C and report their warnings."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np
from sklearn import config_context, get_config

from .messages import Said, heard, relay_other_warnings, warn

Item = TypeVar("Item")
_current: ContextVar["Job | None"] = ContextVar("job", default=None)


class Job:
    """A function for workers, with the caller's settings of scikit-learn and NumPy.

    Ctrl-C reaches only the main thread, so workers poll ``over``.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.parent = _current.get()
        self.over = False
        self.config = get_config()
        self.errors = np.geterr()
        self.pid = os.getpid()

    def __enter__(self) -> "Job":
        return self

    def __exit__(self, *_: Any) -> None:
        self.over = True

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"parent": None}

    def run(self, item: Any) -> tuple[Any, Said]:
        """Return the result, and the warnings that would stay on a worker."""
        if os.getpid() != self.pid:
            relay_other_warnings()
        token = _current.set(self)
        try:
            with (
                config_context(**self.config),
                np.errstate(**self.errors),
                heard() as said,
            ):
                return self.function(item), said
        finally:
            _current.reset(token)


def is_in_job() -> bool:
    return _current.get() is not None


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


def with_bar(
    items: Iterable[Item], what: str, total: int | None = None
) -> Iterator[Item]:
    """Yield items that are slow to make, and count them in a bar."""
    with progress(True, total, what) as advance:
        for item in items:
            advance()
            yield item
