"""
Counting the steps in a noisy trace
===================================

A spot of five fluorophores goes dark one molecule at a time, so the number of steps is
the number of molecules. In this simulated trace, the focus also shifts a little, and
one molecule blinks. Neither is a bleaching step: the first is too small, and after the
second the light comes back.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint.plotting import SegmentationDisplay

rng = np.random.default_rng(0)
molecules = np.repeat([5, 4, 3, 2, 1, 0], [150, 260, 180, 330, 240, 240])
molecules[250:280] -= 1
focus = np.repeat([0, -25, 0, -25, 0], [470, 60, 200, 400, 270])
trace = pd.Series(rng.normal(100 * molecules + focus, 20), name="Intensity")

models = {
    "Every change": DPSegmenter(penalty="bic"),
    "Falls of at least 60": DPSegmenter(
        penalty="bic", min_jump=60, monotonic="decreasing"
    ),
}
figure, axes = plt.subplots(2, sharex=True, figsize=(8, 6), layout="constrained")
for ax, (title, model) in zip(axes, models.items(), strict=True):
    SegmentationDisplay.from_estimator(model.fit(trace), trace, ax=ax)
    ax.set_title(f"{title}: {len(model.changepoints_)} steps", loc="left")
