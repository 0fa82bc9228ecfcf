"""
Counts, with the probability of each change
===========================================

British coal-mining disasters per year (Jarrett 1979), under the Poisson prior that Du,
Kao and Kou (2016) propose for photon counts. The bars show how unsure each date is.
"""

from sklearn_changepoint import MarginalLikelihoodSegmenter
from sklearn_changepoint.datasets import load_coal
from sklearn_changepoint.plotting import SegmentationDisplay

disasters = load_coal()
model = MarginalLikelihoodSegmenter(prior="pois-p").fit(disasters)
SegmentationDisplay.from_estimator(model, disasters)
print(model.to_frame().to_string())
