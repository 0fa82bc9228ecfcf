"""
Probe effects in groups of patients
===================================

As in the colorectal study of Picard et al. (2007), each clinical group has probe
effects of its own. Ignored, they pass for changes that many patients share.
"""

import numpy as np

from sklearn_changepoint import MixedModelJointSegmenter
from sklearn_changepoint.datasets import make_cohort
from sklearn_changepoint.plotting import CohortDisplay

first = make_cohort(200, 15, probe_effect=0.5, random_state=0)
second = make_cohort(200, 15, probe_effect=1.5, random_state=1)
X = np.hstack([first.data, second.data])
X[120, 15:] += 8  # a bad probe

model = MixedModelJointSegmenter(series_groups=np.repeat([1, 2], 15)).fit(X)
CohortDisplay.from_estimator(model)
print("Standard deviation of each group's effects:", model.random_effect_std_.round(2))

# %%
# Without the random effect, and with every cell kept, the bad probe is a segment in
# most of the second group.
plain = MixedModelJointSegmenter(random_effect=None, outliers="keep").fit(X)
CohortDisplay.from_estimator(plain)
truth = sum(len(own) + 1 for own in first.changepoints + second.changepoints)
print(f"Segments: {truth} true, {model.n_segments_} with, {plain.n_segments_} without")
