"""
Gains and losses that tumours share
===================================

The pipeline of Bleakley and Vert (2011) on a simulated cohort: LARS proposes candidates
on each chromosome, the kink rule chooses among them, and each segment gets two scores.
"""

import numpy as np

from sklearn_changepoint import GroupFusedLARS
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.genomics import gain_loss_scores
from sklearn_changepoint.model_selection import KinkSelector
from sklearn_changepoint.plotting import CohortDisplay

rng = np.random.default_rng(0)
chromosomes = np.repeat(["chr1", "chr2", "chr3", "chr4"], [400, 300, 300, 200])
X = rng.normal(0, 0.3, (len(chromosomes), 57))
for start, stop, change in [(60, 150, 0.6), (250, 400, -0.4), (780, 830, -0.8)]:
    X[start:stop, rng.random(57) < 0.5] += change

selector = KinkSelector(GroupFusedLARS(n_candidates=50))
model = BlockwiseSegmenter(selector).fit(X, blocks=chromosomes)
CohortDisplay.from_estimator(model, X)
print(gain_loss_scores(model)[["block", "start", "stop", "gain", "loss"]].round(2))
