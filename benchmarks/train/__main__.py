"""Simulate series, fit the scorer to them, and write its weights into the package."""

import argparse
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from sklearn_changepoint._calibration import scorer as module

from ..simulator import SCENARIOS
from .examples import Examples, examples_of
from .network import fit, mean_reward

N_EPOCHS, WIDTHS = 36, (160, 48)
CHUNK = 250  # cases in one task
N_HELD_OUT = 100  # cases of each scenario


def simulate(seed: int, share: float, n_jobs: int) -> Examples:
    """Return the examples of a share of each scenario's cases."""
    sizes = {name: int(np.ceil(share * s.n_cases)) for name, s in SCENARIOS.items()}
    tasks = [
        delayed(examples_of)(name, seed, range(start, min(start + CHUNK, size)))
        for name, size in sizes.items()
        for start in range(0, size, CHUNK)
    ]
    parts = Parallel(n_jobs, return_as="generator")(tasks)
    return Examples.join(list(tqdm(parts, "Simulating", len(tasks), disable=None)))


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.train", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--share", type=float, default=1.0, help="of the usual cases")
    parser.add_argument("--jobs", type=int, default=2)
    shipped = Path(module.__file__).with_name("weights.npz")
    parser.add_argument("--output", type=Path, default=shipped)
    options = parser.parse_args()
    examples = simulate(options.seed, options.share, options.jobs)
    scorer = fit(examples, N_EPOCHS, WIDTHS, options.seed + 1)
    np.savez_compressed(options.output, **vars(scorer))
    print(f"{'Reward on new cases':20} Scorer   Best")
    size = int(np.ceil(N_HELD_OUT * options.share))
    for name in SCENARIOS:
        picked, best = mean_reward(
            scorer, examples_of(name, options.seed + 1, range(size))
        )
        print(f"{name:20} {picked:6.3f} {best:6.3f}")


if __name__ == "__main__":
    main()
