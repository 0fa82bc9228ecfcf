"""
A break in the trend at many stations
=====================================

Robin's climate model on simulated data: the stations share a piecewise trend, each has
an offset of its own, and they opened in different years.
"""

import numpy as np
import pandas as pd

from sklearn_changepoint import MixedModelJointSegmenter
from sklearn_changepoint.plotting import SegmentationDisplay

rng = np.random.default_rng(0)
years = pd.Index(range(1900, 2021), name="Year")
trend = np.where(years < 1975, -0.003 * (years - 1900), 0.2 + 0.03 * (years - 1975))
X = 5 + trend[:, None] + rng.normal(0, 1.5, 25) + rng.normal(0, 0.4, (len(years), 25))
X[years.to_numpy()[:, None] < rng.integers(1880, 1950, 25)] = np.nan
minima = pd.DataFrame(X, years, [f"Station {j + 1} (°C)" for j in range(25)])

model = MixedModelJointSegmenter(pooled=True, random_effect="series", cost="trend")
model.fit(minima)
print(model.to_frame().head(model.n_segments_)[["first_position", "slope"]])
print(
    f"The stations' offsets have standard deviation {model.random_effect_std_[0]:.2f}"
)
display = SegmentationDisplay.from_estimator(model, minima, series=minima.columns[:3])
