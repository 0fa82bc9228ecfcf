"""Measure the library. With no names, print every table that has limits."""

import argparse
import platform
import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

from sklearn_changepoint._kernels import search as kernel

from . import (
    detection,
    everyday,
    experiments,
    knots,
    labelled,
    large,
    ordered,
    recordings,
    speed,
    stress,
    sureness,
    tables,
)
from .workloads import WORKLOADS

WITH_LIMITS = {
    "everyday": everyday.run,
    "tables": tables.run,
    "ordered": ordered.run,
    "knots": knots.run,
    "speed": speed.main_table,
    "growth": speed.growth,
    "cores": speed.cores,
    "install": speed.install,
}
TABLES = WITH_LIMITS | {
    "unkind": stress.unkind,
    "builds": stress.builds,
    "large": large.run,
    "detection": detection.run,
    "labelled": labelled.run,
    "plain": labelled.plain,
    "recordings": recordings.run,
    "rules": detection.rules,
    "sureness": sureness.run,
    "experiments": experiments.run,
}


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.split(": ")[1] for line in lines if line.startswith("model name"))
    return next(names, platform.processor())


def main() -> int:
    known = [*TABLES, *WORKLOADS]
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of: {', '.join(known)}")
    names = parser.parse_args().names or list(WITH_LIMITS)
    if unknown := [name for name in names if name not in known]:
        parser.error(f"unknown name {unknown[0]!r}; choose among {', '.join(known)}")
    print(
        f"{processor()}, {kernel.INSTRUCTION_SET}, Python {platform.python_version()}"
    )
    rows = [name for name in names if name in WORKLOADS]
    with threadpool_limits(1):
        passed = [speed.main_table(rows)] if rows else []
        passed += [TABLES[name]() for name in names if name in TABLES]
    return int(False in passed)


if __name__ == "__main__":
    sys.exit(main())
