"""
Every penalty at once
=====================

An answer that holds over a wide range of penalties is one to believe. Here the true
five segments have the widest step.
"""

import pandas as pd

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint.datasets import make_steps
from sklearn_changepoint.plotting import SelectionDisplay

X = make_steps(500, n_segments=5, jump=3, random_state=0).data
path = DPSegmenter().penalty_path(X, min_penalty=4)
SelectionDisplay.from_estimator(path)
print(pd.DataFrame(path.penalties, path.n_segments, ["from", "to"]).round(1).head(8))
