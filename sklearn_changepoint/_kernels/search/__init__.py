"""The pruned search. ``engine`` is its build for this processor's instruction set."""

import os
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

VARIABLE = "SKLEARN_CHANGEPOINT_SIMD"

try:
    from .driver import runs_avx2
except ImportError as error:
    raise ImportError(
        f"The kernels in {os.path.dirname(__file__)} are not compiled. In a source "
        "checkout, run `pip install -e .`, or import from another directory."
    ) from error

AVAILABLE = ["baseline"]
if runs_avx2() and find_spec(f"{__name__}.avx2"):
    AVAILABLE.insert(0, "avx2")


def load_engine(name: str) -> ModuleType:
    """Import the build for one instruction set, if it can run here."""
    if name not in AVAILABLE:
        raise ImportError(
            f"{VARIABLE}={name!r} cannot run on this machine. Unset it, or choose "
            f"one of {', '.join(AVAILABLE)}."
        )
    return import_module(f"{__name__}.{name}")


INSTRUCTION_SET = os.environ.get(VARIABLE) or AVAILABLE[0]
engine = load_engine(INSTRUCTION_SET)
