"""
Cross-validation and pipelines
==============================

Choose the Lasso's alpha on interleaved folds, and see the signal that it gives.
"""

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from sklearn_changepoint import GroupFusedLasso
from sklearn_changepoint.compose import SegmentAgglomeration
from sklearn_changepoint.datasets import make_steps
from sklearn_changepoint.model_selection import CrossValidationSelector
from sklearn_changepoint.plotting import SegmentationDisplay, SelectionDisplay

X = make_steps(400, 2, n_segments=5, random_state=0).data
selector = CrossValidationSelector(GroupFusedLasso()).fit(X)
SelectionDisplay.from_estimator(selector)

# %%
display = SegmentationDisplay.from_estimator(selector, X)

# %%
# Segments also make good features. Here one of ten regions decides each patient's
# class, and a classifier does better on their means than on the noisy probes.
rng = np.random.default_rng(0)
regions = rng.normal(size=(80, 10))
probes = np.repeat(regions, [50, 50, 50, 10, 40, 60, 60, 60, 60, 60], axis=1)
probes += rng.normal(0, 1.5, probes.shape)
y = regions[:, 3] > 0

classifier = LogisticRegression(max_iter=1000)
for name, model in [
    ("probes", classifier),
    ("segments", make_pipeline(SegmentAgglomeration(), classifier)),
]:
    print(f"Accuracy on {name}: {cross_val_score(model, probes, y).mean():.2f}")
