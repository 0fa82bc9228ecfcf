"""
Harvest dates, allowing for temperature
=======================================

Robin's model on simulated data: harvests come earlier in warm summers, by a constant
number of days per degree. A change in practice shows only once that is allowed for.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint.plotting import SegmentationDisplay

rng = np.random.default_rng(0)
years = pd.Index(range(1880, 2010), name="Year")
warmth = rng.normal(0, 1.2, len(years))
days = 25 - 6 * warmth + 3 * (years >= 1950) + rng.normal(0, 2, len(years))
harvest = pd.Series(days, years, name="Days after 31 August")

alone = DPSegmenter().fit(harvest)
model = DPSegmenter().fit(harvest, covariates=warmth)

figure, (top, bottom) = plt.subplots(2, figsize=(10, 6), layout="constrained")
SegmentationDisplay.from_estimator(alone, harvest, ax=top)
top.set_title("Harvest dates", loc="left")
SegmentationDisplay.from_estimator(model, harvest, covariates=warmth, ax=bottom)
bottom.set_title(f"Allowing for {model.coef_[0]:.1f} days per degree", loc="left")
print(model.to_frame().to_string())
