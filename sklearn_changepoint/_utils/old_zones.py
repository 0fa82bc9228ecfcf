"""Open pickles that hold a zone of pytz, as pandas 2 made them, where pytz is missing.

The unpickler asks for pytz before any ``__setstate__`` can act. So while an estimator is
being unpickled, and only if no real pytz is found, a stand-in supplies the few functions
that such a pickle calls.
"""

import sys
import weakref
from datetime import timedelta, timezone
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any
from zoneinfo import ZoneInfo

_FUNCTIONS = {
    "_p": lambda name, *offsets: ZoneInfo(name),
    "_UTC": lambda: timezone.utc,
    "FixedOffset": lambda minutes: timezone(timedelta(minutes=minutes)),
}
_created: Any = weakref.WeakValueDictionary()


class _StandIn(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        # An estimator has no attributes only until its state has been read.
        is_wanted = name == "pytz" and not all(map(vars, list(_created.values())))
        return ModuleSpec(name, self) if is_wanted else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module).update(_FUNCTIONS)


_STAND_IN = _StandIn()


def expect_state(estimator: Any) -> None:
    """Note a new estimator, which may be about to get its state from a pickle."""
    _created[id(estimator)] = estimator
    if _STAND_IN not in sys.meta_path:
        sys.meta_path.append(_STAND_IN)


def withdraw_stand_in() -> None:
    """Keep the stand-in from anyone else who imports pytz."""
    if getattr(sys.modules.get("pytz"), "__loader__", None) is _STAND_IN:
        del sys.modules["pytz"]
