"""Compiled kernels: arrays in, arrays out.

``search`` is the build of the search for the best instruction set of this processor.
"""

import os
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING

__all__ = ["AVAILABLE", "INSTRUCTION_SET", "load_search", "search"]

VARIABLE = "SKLEARN_CHANGEPOINT_SIMD"

try:
    from .cpu import instruction_sets
except ImportError as error:
    raise ImportError(
        f"The kernels in {os.path.dirname(__file__)} are not compiled. In a source "
        "checkout, run `pip install -e .`, or import from another directory."
    ) from error

AVAILABLE = [
    name for name in instruction_sets() if find_spec(f"{__name__}.search_{name}")
]


def load_search(name: str) -> ModuleType:
    """Import the search for one instruction set, if it can run here."""
    if name not in AVAILABLE:
        raise ImportError(
            f"{VARIABLE}={name!r} cannot run on this machine. Unset it, or choose "
            f"one of {', '.join(AVAILABLE)}."
        )
    return import_module(f"{__name__}.search_{name}")


INSTRUCTION_SET = os.environ.get(VARIABLE) or AVAILABLE[0]
if TYPE_CHECKING:
    from . import search_portable as search
else:
    search = load_search(INSTRUCTION_SET)
