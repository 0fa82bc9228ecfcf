"""
Learning which changes matter
=============================

In these simulated series the small steps are real, but only the large ones are labelled
as changes. The learned penalty ignores the small ones in a new series too.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint.model_selection import PenaltyLearner
from sklearn_changepoint.plotting import SegmentationDisplay

rng = np.random.default_rng(0)


def draw() -> tuple[np.ndarray, np.ndarray]:
    """Return a series of any length and noise, and its two large changes."""
    width, is_large = rng.integers(60, 300), rng.permutation(6) < 2
    jumps = np.where(is_large, 6, 1.2) * rng.choice([-1, 1], 6)
    y = rng.normal(np.repeat(np.append(0, jumps).cumsum(), width))
    return y * rng.uniform(0.1, 10), width * (np.flatnonzero(is_large) + 1)


series, labels = zip(*(draw() for _ in range(20)), strict=True)
learner = PenaltyLearner().fit(series, labels)

new = draw()[0]
models = {
    "Automatic penalty": DPSegmenter(),
    "Learned penalty": DPSegmenter(penalty=learner.predict_penalty([new])[0]),
}
figure, axes = plt.subplots(2, figsize=(10, 6), layout="constrained")
for ax, (title, model) in zip(axes, models.items(), strict=True):
    SegmentationDisplay.from_estimator(model.fit(new), new, ax=ax)
    ax.set_title(title, loc="left")
