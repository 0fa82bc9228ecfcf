"""
The Nile: how many segments?
============================

The yearly flow at Aswan (Cobb 1978). Lavielle's rule looks for the last sharp bend in
the cost, and agrees with the automatic penalty.
"""

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint.datasets import load_nile
from sklearn_changepoint.model_selection import LavielleSelector
from sklearn_changepoint.plotting import SegmentationDisplay, SelectionDisplay

flow = load_nile()
model = DPSegmenter().fit(flow)
SegmentationDisplay.from_estimator(model, flow)
print(model.to_frame().to_string())

# %%
selector = LavielleSelector().fit(flow)
display = SelectionDisplay.from_estimator(selector)
