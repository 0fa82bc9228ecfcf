"""Segment the yearly flow of the Nile, print the segments and save a picture."""

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint.datasets import load_nile
from sklearn_changepoint.plotting import SegmentationDisplay

flow = load_nile()
model = DPSegmenter().fit(flow)
print(model.to_frame().to_string(index=False))
SegmentationDisplay.from_estimator(model, flow).figure_.savefig("nile.png")
print("Saved nile.png")
