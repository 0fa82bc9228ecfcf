"""Build the Cython kernels; the search is compiled once per instruction set."""

import os
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("sklearn_changepoint", "_kernels")
CHECKED = os.environ.get("SKLEARN_CHANGEPOINT_BOUNDSCHECK") == "1"
OPTIMISE = "-O" + os.environ.get("SKLEARN_CHANGEPOINT_OPTIMISE", "3")

# Module name -> its own compiler flags.
EXTENSIONS = {
    "cpu": [],
    "moments": [],
    "lemmas": [],
    "lars": [],
    "lasso": [],
    "block_descent": [],
    "taut_string": [],
    "allocation": [],
    "search_portable": ["-DPART_LANES=1"],
}
if sys.platform == "win32":
    COMMON = ["/O2"]
else:
    # Fused multiply-adds would break the compensated sums, and make results
    # differ from one instruction set to the next.
    COMMON = [OPTIMISE, "-g0", "-std=c++14", "-ffp-contract=off", "-fno-math-errno"]
    EXTENSIONS["search_baseline"] = ["-DPART_LANES=2"]
    if sysconfig.get_platform().endswith("x86_64"):
        EXTENSIONS["search_avx2"] = ["-DPART_LANES=4", "-mavx2", "-mfma"]
        EXTENSIONS["search_avx512"] = ["-DPART_LANES=8", "-mavx512f", "-mfma"]

setup(
    ext_modules=cythonize(
        [
            Extension(
                f"sklearn_changepoint._kernels.{name}",
                [str(KERNELS / f"{name}.pyx")],
                include_dirs=[str(KERNELS)],
                depends=[str(KERNELS / "vector.h")],
                extra_compile_args=COMMON + flags,
                language="c++",
            )
            for name, flags in EXTENSIONS.items()
        ],
        build_dir="build/checked" if CHECKED else "build/unchecked",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
