"""
Anomalies in three sensors
==========================

Simulated readings leave their baseline and return: twice for a while, and once for a
single row. Each anomaly is marked in the series that it affects.
"""

import numpy as np
import pandas as pd

from sklearn_changepoint import AnomalySegmenter
from sklearn_changepoint.plotting import SegmentationDisplay

X = np.random.default_rng(0).normal([20, 3, 50], [0.5, 0.1, 2], (800, 3))
X[150:200, :2] += [1.5, 0.3]
X[500:520, 2] -= 7
X[650, 1] += 0.9
hours = pd.date_range("2024-03-01", periods=800, freq="h")
readings = pd.DataFrame(X, hours, ["temperature", "pressure", "flow"])

model = AnomalySegmenter().fit(readings)
SegmentationDisplay.from_estimator(model, readings)
print(model.to_frame().query("anomalous")[["series", "first_position", "n_observed"]])
