"""Warnings that point at the user's own line."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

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
