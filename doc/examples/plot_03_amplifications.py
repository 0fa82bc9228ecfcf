"""
Amplifications under three priors
=================================

A simulated array CGH profile like that of Du, Kao and Kou (2016): three amplifications,
two of them close together, and one outlying probe.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_changepoint import MarginalLikelihoodSegmenter
from sklearn_changepoint.plotting import SegmentationDisplay

levels = np.repeat([0.2, 4.5, 0.2, 4.5, 0.2, 4.2, 0.2], [80, 6, 6, 8, 24, 10, 60])
profile = pd.Series(np.random.default_rng(0).normal(levels, 0.5), name="log ratio")
profile[50] = -2.7

models = {
    "Norm-A as published": MarginalLikelihoodSegmenter(penalty=0),
    "Norm-B as published": MarginalLikelihoodSegmenter(prior="norm-b", penalty=0),
    "Norm-A with the default penalty": MarginalLikelihoodSegmenter(),
}
figure, axes = plt.subplots(3, figsize=(10, 8), layout="constrained")
for ax, (title, model) in zip(axes, models.items(), strict=True):
    SegmentationDisplay.from_estimator(model.fit(profile), profile, ax=ax)
    ax.set_title(f"{title}: {model.n_segments_} segments", loc="left")
