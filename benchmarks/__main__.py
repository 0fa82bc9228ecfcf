"""Measure the library. With no names, print the main table."""

import argparse
import platform
import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

from sklearn_changepoint._kernels import search as kernel

from . import accuracy, detection, large, stress, workloads

OTHERS = {
    "unkind": stress.unkind,
    "growth": stress.growth,
    "builds": stress.builds,
    "large": large.run,
    "detection": detection.run,
    "accuracy": accuracy.run,
}


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.split(": ")[1] for line in lines if line.startswith("model name"))
    return next(names, platform.processor())


def main() -> int:
    known = [*workloads.WORKLOADS, *OTHERS]
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of: {', '.join(known)}")
    names = parser.parse_args().names or list(workloads.WORKLOADS)
    if unknown := [name for name in names if name not in known]:
        parser.error(f"unknown name {unknown[0]!r}; choose among {', '.join(known)}")
    print(
        f"{processor()}, {kernel.INSTRUCTION_SET}, Python {platform.python_version()}"
    )
    rows = [name for name in names if name not in OTHERS]
    with threadpool_limits(1):
        passed = not rows or workloads.run(rows)
        for name in names:
            if name in OTHERS:
                OTHERS[name]()
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
