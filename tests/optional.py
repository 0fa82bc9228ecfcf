"""Libraries that some Pythons lack: a test skips when it first uses one of them."""

import pytest


class Optional:
    def __init__(self, name):
        self._name = name

    def __getattr__(self, attribute):
        if attribute.startswith(("_", "pytest")):  # which pytest asks of every name
            raise AttributeError(attribute)
        return getattr(pytest.importorskip(self._name), attribute)


pl = Optional("polars")  # has no free-threaded build
