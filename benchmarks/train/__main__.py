"""Simulate series, search for faults, and train both networks of the default.

The classifier of single jumps comes first, since the scorer of whole segmentations
chooses only among what that leaves. The scorer is then tried on fresh composite series,
and trained again with those that it gets wrong, for a few rounds.
"""

import argparse
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from sklearn_changepoint._calibration import weights
from sklearn_changepoint._calibration.jump_classifier import trained_classifier

from ..simulator import SCENARIOS
from .examples import Examples, examples_of
from .jumps import Proposals, fit_classifier, proposals_of
from .network import averaged, fit, initial_scorer, shortfalls

N_MEMBERS, N_EPOCHS, WIDTHS = 2, 26, (160, 48)
CHUNK = 250  # cases in one task
# The classifier takes so many times a scenario's usual cases, as they cost it little.
MORE_FOR_JUMPS = {
    "composite": 5,
    "proportional": 4,
    "jumping_walk": 4,
    "long_noise": 8,
    "delays": 3,
    "appliances": 5,
}
SEARCHED = {"composite": 6000, "proportional": 1000, "growth": 500, "wide": 200}
N_SEARCHES, EPOCHS_PER_SEARCH = 2, 3
PLAIN_FAULT = 0.1  # the reward by which a choice falls short of the best candidate


def _with_weights(folder: Path, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function, in any process, with the classifier that was just trained."""
    if folder != weights.FOLDER:
        weights.FOLDER = folder
        trained_classifier.cache_clear()
    return function(*arguments)


def simulate(
    function: Callable[[str, int, range], Any],
    n_cases: Mapping[str, int],
    seed: int,
    options: argparse.Namespace,
) -> list[Any]:
    """Apply a function to a share of some scenarios' cases, a chunk at a time."""
    sizes = {name: int(np.ceil(options.share * size)) for name, size in n_cases.items()}
    tasks = [
        delayed(_with_weights)(
            options.output, function, name, seed, range(start, min(start + CHUNK, size))
        )
        for name, size in sizes.items()
        for start in range(0, size, CHUNK)
    ]
    parts = Parallel(options.jobs, return_as="generator")(tasks)
    return list(tqdm(parts, "Simulating", len(tasks), disable=None))


def train_classifier(options: argparse.Namespace) -> None:
    sizes = {k: s.n_cases * MORE_FOR_JUMPS.get(k, 1) for k, s in SCENARIOS.items()}
    proposals = Proposals.join(simulate(proposals_of, sizes, options.seed, options))
    classifier = fit_classifier(proposals, options.seed)
    np.savez_compressed(options.output / "jump_weights.npz", **vars(classifier))


def train_scorer(options: argparse.Namespace) -> None:
    # Its cases are not the classifier's, of which that is unduly sure.
    seed = options.seed + 1
    sizes = {name: scenario.n_cases for name, scenario in SCENARIOS.items()}
    examples = Examples.join(simulate(examples_of, sizes, seed, options))
    seeds = np.random.SeedSequence(options.seed)
    rng = np.random.default_rng(seeds)
    members = [
        _with_weights(options.output, initial_scorer, examples, WIDTHS, rng)
        for _ in range(N_MEMBERS)
    ]
    for search in range(N_SEARCHES + 1):
        n_epochs = EPOCHS_PER_SEARCH if search else N_EPOCHS
        streams = map(np.random.default_rng, seeds.spawn(N_MEMBERS))
        members = Parallel(options.jobs, prefer="threads")(
            delayed(fit)(member, examples, n_epochs, own, is_trained=search > 0)
            for member, own in zip(members, streams, strict=True)
        )
        scorer = averaged(members)
        fresh = Examples.join(
            simulate(examples_of, SEARCHED, seed + 1 + search, options)
        )
        faults = np.flatnonzero(shortfalls(scorer, fresh) > PLAIN_FAULT)
        print(f"Search {search + 1}: {len(faults)} faults in {len(fresh.sizes)} cases")
        examples = Examples.join([examples, fresh.take(faults)])
    np.savez_compressed(options.output / "weights.npz", **vars(scorer))


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.train", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--share", type=float, default=1.0, help="of the usual cases")
    parser.add_argument("--jobs", type=int, default=2)
    shipped = Path(weights.__file__).parent
    parser.add_argument("--output", type=Path, default=shipped, help="a folder")
    options = parser.parse_args()
    train_classifier(options)
    train_scorer(options)


if __name__ == "__main__":
    main()
