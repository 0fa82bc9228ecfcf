"""Warnings that point at the user's own line."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_LIBRARIES = ("sklearn_changepoint", "sklearn", "joblib", "contextlib")
Said = list[tuple[str, type[Warning]]]
_listener: ContextVar[Said | None] = ContextVar("listener", default=None)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first caller outside this package and scikit-learn."""
    if (said := _listener.get()) is not None:
        said.append((message, category))
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def heard() -> Iterator[Said]:
    """Collect this thread's calls of ``warn``; Python's filters serve all threads."""
    said: Said = []
    token = _listener.set(said)
    try:
        yield said
    finally:
        _listener.reset(token)


class _Relay:
    """Shows a warning as before, unless its thread is collecting them."""

    def __init__(self, show: Callable[..., None]) -> None:
        self.show = show

    def __call__(
        self, message: Any, category: type[Warning], *where: Any, **named: Any
    ) -> None:
        if (said := _listener.get()) is None:
            self.show(message, category, *where, **named)
        else:
            said.append((str(message), category))


class _NeverGiven(Warning):
    """Any new filter makes Python forget which warnings it has already shown."""


def relay_other_warnings() -> None:
    """In a worker's process, let ``heard`` collect the warnings of a user's code too.

    ``warnings.catch_warnings`` would do so, but is not safe in threads.
    """
    if not isinstance(warnings.showwarning, _Relay):
        warnings.showwarning = _Relay(warnings.showwarning)
    warnings.simplefilter("ignore", _NeverGiven, append=True)
