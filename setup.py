"""Build the Cython kernels; only the search's engine is built per instruction set."""

import os
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("sklearn_changepoint", "_kernels")
CHECKED = os.environ.get("SKLEARN_CHANGEPOINT_BOUNDSCHECK") == "1"
OPTIMISE = "-O" + os.environ.get("SKLEARN_CHANGEPOINT_OPTIMISE", "3")
# On macOS, ARCHFLAGS names the targets, which may be several.
TARGETS = os.environ.get("ARCHFLAGS", "").replace("-arch", "").split()
IS_X86 = all(
    t.endswith(("x86_64", "amd64")) for t in TARGETS or [sysconfig.get_platform()]
)

# The slowest to compile come first.
MODULES = [
    "search/baseline",
    *["search/avx2"] * IS_X86,
    "moments/compiled",
    "search/driver",
    "pieces/compiled",
    "fused/compiled",
    "ordered/compiled",
]
# Cython writes this module, so that its memory views are compiled once for all others.
RUNTIME = ".".join((KERNELS / "runtime").parts)

# These follow the user's own flags, and so override them. Under fast math, NaN is taken
# for a number, and sums are reordered. Linked with it, a module may also make the whole
# process round tiny numbers to 0. Only a later -O level cancels -Ofast.
EXACT_MATH = [OPTIMISE, "-fno-fast-math", "-fno-unsafe-math-optimizations"]
# Fused multiply-adds would break the compensated sums, and make results differ from
# one instruction set to the next.
GNU_FLAGS = [*EXACT_MATH, "-g0", "-ffp-contract=off", "-fno-math-errno"]
CXX = "-std=c++14"
# To compile sooner: -O2 where -O3 runs no faster, and no exceptions where none occur.
AT_MOST_O2 = min(OPTIMISE, "-O2")
GNU_OWN = {
    "baseline": [CXX, "-fno-exceptions", "-DPART_LANES=2", AT_MOST_O2],
    "avx2": [CXX, "-fno-exceptions", "-DPART_LANES=4", "-mavx2", "-mfma"],
    "compiled": [CXX, "-DPART_LANES=2"],
    "driver": [CXX, AT_MOST_O2],
    "runtime": [AT_MOST_O2],
}


class BuildKernels(build_ext):
    """Choose the flags by compiler."""

    def build_extensions(self) -> None:
        is_msvc = self.compiler.compiler_type == "msvc"
        # MSVC has no vector types, and MinGW does not align its stack for AVX2.
        if sys.platform == "win32":
            self.extensions[:] = [e for e in self.extensions if "avx2" not in e.name]
        for each in self.extensions:
            each.extra_compile_args = (
                ["/O2", "/fp:precise", "/DPART_LANES=1"]
                if is_msvc
                else GNU_FLAGS + GNU_OWN[each.name.split(".")[-1]]
            )
            each.extra_link_args = [] if is_msvc else EXACT_MATH
        super().build_extensions()


setup(
    ext_modules=cythonize(
        [
            Extension(
                ".".join((KERNELS / name).parts),
                [str(KERNELS / f"{name}.pyx")],
                include_dirs=[str(KERNELS / "search")],
                depends=[str(KERNELS / "search" / "vector.h")],
                language="c++",
            )
            for name in MODULES
        ]
        + [Extension(RUNTIME, [])],
        shared_utility_qualified_name=RUNTIME,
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
            "freethreading_compatible": True,  # the kernels keep no shared state
        },
    ),
    cmdclass={"build_ext": BuildKernels},
    options={"build_ext": {"parallel": os.cpu_count()}},
)
