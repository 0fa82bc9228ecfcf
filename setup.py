"""Build the Cython kernels; only the search's engine is built per instruction set."""

import os
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("sklearn_changepoint", "_kernels")
CHECKED = os.environ.get("SKLEARN_CHANGEPOINT_BOUNDSCHECK") == "1"
OPTIMISE = "-O" + os.environ.get("SKLEARN_CHANGEPOINT_OPTIMISE", "3")

# Module -> its own compiler flags. The slowest to compile come first.
EXTENSIONS = {
    "search/baseline": ["-DPART_LANES=2"],
    "fused/compiled": [],
    "moments/compiled": [],
    "pieces/compiled": [],
    "search/driver": ["-O2"],  # its loops are few and plain
}
if sys.platform == "win32":
    COMMON = ["/O2"]
    EXTENSIONS |= {"search/baseline": ["-DPART_LANES=1"], "search/driver": []}
else:
    # Fused multiply-adds would break the compensated sums, and make results
    # differ from one instruction set to the next.
    COMMON = [OPTIMISE, "-g0", "-std=c++14", "-ffp-contract=off", "-fno-math-errno"]
    if sysconfig.get_platform().endswith("x86_64"):
        EXTENSIONS["search/avx2"] = ["-DPART_LANES=4", "-mavx2", "-mfma"]

setup(
    ext_modules=cythonize(
        [
            Extension(
                ".".join((KERNELS / name).parts),
                [str(KERNELS / f"{name}.pyx")],
                include_dirs=[str(KERNELS / "search")],
                depends=[str(KERNELS / "search" / "vector.h")],
                extra_compile_args=COMMON + flags,
                language="c++",
            )
            for name, flags in EXTENSIONS.items()
        ],
        build_dir="build/checked" if CHECKED else "build/unchecked",
        # Elsewhere workers are spawned, and each would run this file again.
        nthreads=os.cpu_count()
        if sys.platform == "linux" and sys.version_info < (3, 14)
        else 0,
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
