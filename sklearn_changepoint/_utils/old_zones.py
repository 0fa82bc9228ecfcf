"""Open pickles that hold a zone of pytz, as pandas 2 made them, where pytz is missing.

The unpickler asks for pytz before any ``__setstate__`` can act. So while an estimator
is being unpickled, and only if no real pytz is found, a stand-in supplies the few
functions that such a pickle calls.
"""

import gc
import sys
from datetime import timedelta, timezone
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any
from zoneinfo import ZoneInfo

from .sklearn import parameter_names

_FUNCTIONS = {
    "_p": lambda name, *offsets: ZoneInfo(name),
    "_UTC": lambda: timezone.utc,
    "FixedOffset": lambda minutes: timezone(timedelta(minutes=minutes)),
}


class StandIn(MetaPathFinder, Loader):
    """Supplies pytz while an instance of ``kind`` waits for its state."""

    def __init__(self, kind: type) -> None:
        self.kind = kind

    def _is_unpickling(self) -> bool:
        # Only until its state is read does an estimator lack its parameters.
        found = (each for each in gc.get_objects() if issubclass(type(each), self.kind))
        return any(not vars(each) and parameter_names(each) for each in found)

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        is_wanted = name == "pytz" and self._is_unpickling()
        return ModuleSpec(name, self) if is_wanted else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module).update(_FUNCTIONS)


def withdraw_stand_in() -> None:
    """Keep the stand-in from anyone else who imports pytz."""
    if isinstance(getattr(sys.modules.get("pytz"), "__loader__", None), StandIn):
        del sys.modules["pytz"]
