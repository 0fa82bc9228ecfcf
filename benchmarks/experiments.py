"""The experiments of Bleakley and Vert (2011), sections 6.2 and 6.3."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from sklearn_changepoint import GroupFusedLARS, GroupFusedLasso

from .measure import print_table

N_ROWS = 100
SIZES = (1, 3, 10, 30, 100, 300, 1000)
COLOURS = ("#0072B2", "#56B4E9", "#009E73", "#E69F00", "#D55E00")
PLACES = (50, 60, 70, 80, 90)
VARIANCES = (0.05, 0.2, 1.0)


def one_change(
    rng: np.random.Generator, p: int, place: int, spread: int, weights: str
) -> bool:
    """Tell whether the first change found is among those of the profiles."""
    places = place + rng.integers(-spread, spread + 1, p)
    X = (np.arange(N_ROWS)[:, None] >= places) + rng.normal(
        0, np.sqrt(10.78), (N_ROWS, p)
    )
    return (
        abs(GroupFusedLARS(2, weights=weights).fit(X).changepoints_[0] - place)
        <= spread
    )


def nine_changes(
    rng: np.random.Generator, p: int, variance: float, method: Any, weights: str
) -> bool:
    """Tell whether the first nine changes found are exactly the true ones."""
    X = np.repeat(np.cumsum(rng.normal(size=(10, p)), axis=0), 10, axis=0)
    X += rng.normal(0, np.sqrt(variance), X.shape)
    found = method(n_segments=10, weights=weights).fit(X).changepoints_
    return np.array_equal(found, np.arange(10, N_ROWS, 10))


def curve(trial: Callable[..., bool], n_trials: int) -> list[float]:
    """Return the share of successes for each number of profiles, on shared draws."""
    return [
        float(
            np.mean(
                [trial(np.random.default_rng([p, seed]), p) for seed in range(n_trials)]
            )
        )
        for p in SIZES
    ]


def panels() -> dict[str, dict[str, Callable[..., bool]]]:
    single = {
        "No weights": ("uniform", 0),
        "Weights": ("default", 0),
        "Weights, place ± 2": ("default", 2),
    }
    methods = {
        f"{method.__name__[10:]}, {weights}": {"method": method, "weights": weights}
        for method in (GroupFusedLARS, GroupFusedLasso)
        for weights in ("uniform", "default")
    }
    return {
        title: {
            f"change at {u}": partial(
                one_change, place=u, spread=spread, weights=weights
            )
            for u in PLACES
        }
        for title, (weights, spread) in single.items()
    } | {
        f"Nine changes, variance {v}": {
            name: partial(nine_changes, variance=v, **own)
            for name, own in methods.items()
        }
        for v in VARIANCES
    }


def run(n_trials: int = 200, path: str = "experiments.png") -> None:
    """Print the accuracies, and draw them."""
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(
        2, 3, figsize=(12, 7), sharex=True, sharey=True, layout="constrained"
    )
    rows = []
    for ax, (title, trials) in zip(axes.flat, panels().items(), strict=True):
        curves = Parallel(-1)(
            delayed(curve)(trial, n_trials) for trial in trials.values()
        )
        for name, shares, colour, marker in zip(
            trials, curves, COLOURS, "os^vD", strict=False
        ):
            ax.semilogx(SIZES, shares, marker=marker, color=colour, label=name)
            rows.append([title, name, *(f"{share:.2f}" for share in shares)])
        ax.set(title=title, xlabel="Number of profiles", ylabel="Accuracy")
        ax.label_outer()
    for ax in axes[:, -1]:
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    print_table({"Experiment": 27, "Curve": 14} | {f"p={p}": 6 for p in SIZES}, rows)
    figure.savefig(path)
    print(f"Drawn in {path}")
