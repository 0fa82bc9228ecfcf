"""
How sure is each change?
========================

Three simulated changes, from plain to faint, and a fourth that is forced on the noise.
The shading is each one's 95% interval.
"""

import numpy as np

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint.inference import changepoint_table
from sklearn_changepoint.plotting import SegmentationDisplay

y = np.random.default_rng(4).normal(np.repeat([0, 4, 2.2, 1.2], [100, 100, 150, 250]))
model = DPSegmenter(n_segments=5).fit(y)
table = changepoint_table(model, y)
SegmentationDisplay.from_estimator(model, y, intervals=table)
print(table[["changepoint", "lower", "upper", "jump", "p_value"]])
