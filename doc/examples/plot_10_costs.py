"""
What each cost sees and misses
==============================

Each column is a simulated series with one kind of change, at its middle row. Each row
is a cost with its automatic penalty.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter

from sklearn_changepoint import DPSegmenter

rng, t = np.random.default_rng(1), np.arange(600)
late, noise, other = t >= 300, *rng.normal(size=(2, 600))
signals = {
    "level": noise + 2 * late,
    "level,\noutliers": noise + 2 * late + 15 * (rng.random(600) < 0.03),
    "spread": noise * (1 + 2 * late),
    "slope": noise + 0.02 * np.abs(t - 300),
    "shape": np.where(late, np.sign(other) + noise / 5, noise),
    "correlation": np.c_[noise, np.where(late, 0.95 * noise + 0.31 * other, other)],
    "auto-\ncorrelation": np.where(late, lfilter([0.6], [1, -0.8], noise), noise),
    "frequency": np.sin(t * np.where(late, 0.9, 0.4)) + noise / 10,
    "counts": rng.poisson(2 + 3 * late),
    "yes or no": 1.0 * (rng.random(600) < 0.2 + 0.4 * late),
    "waits": rng.exponential(1 + 3 * late),
    "bearing": (20 * noise + 90 * late) % 360,
}
costs = (
    "mean", "biweight", "huber", "l1", "rank", "meanvar", "covariance", "trend",
    "broken_line", "kernel", "waveform", "ar", "poisson", "binomial", "gamma",
    "circular", "auto",
)  # fmt: skip


def outcome(cost: str, X: np.ndarray) -> tuple[str, str]:
    """Return a cell's text and colour."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # most of these costs are the wrong one
            found = DPSegmenter(cost=cost).fit(X).changepoints_
    except ValueError:  # the data lie outside the cost's domain
        return "", "white"
    if len(found) == 1 and abs(found[0] - 300) <= 25:
        return "found", "#9ed9c3"
    return (f"{len(found)} wrong", "#f5c58a") if len(found) else ("missed", "#e6e6e6")


figure, (top, grid) = plt.subplots(
    2, figsize=(12, 7.5), height_ratios=[1, 8], sharex=True, layout="constrained"
)
for j, (name, X) in enumerate(signals.items()):
    y = X if X.ndim == 1 else X[:, 0] - X[:, 1]
    top.plot(j + 0.05 + t / 667, (y - y.min()) / np.ptp(y), ".", ms=1, color="#0072B2")
    top.text(j + 0.5, 1.1, name, ha="center")
    for i, cost in enumerate(costs):
        text, colour = outcome(cost, X)
        grid.barh(i, 0.96, 0.9, j + 0.02, color=colour)
        grid.text(j + 0.5, i, text, ha="center", va="center")
top.set_axis_off()
grid.set(xticks=[], xlim=(0, len(signals)), ylim=(len(costs) - 0.5, -0.5))
grid.set_yticks(range(len(costs)), costs)
grid.set_xlabel("Blank: refused, as the data lie outside the cost's domain")
plt.show()
