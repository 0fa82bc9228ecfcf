"""
A regression with breaks, and an intervention
=============================================

Simulated monthly sales depend on the price and on advertising. Buyers grew more
sensitive to the price at a date that we do not know, and a tax lowered sales from
January 2020. The effect of advertising stayed the same.
"""

import numpy as np
import pandas as pd

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint.costs import Regression
from sklearn_changepoint.inference import break_test, changepoint_table, segment_table
from sklearn_changepoint.plotting import SegmentationDisplay

rng = np.random.default_rng(0)
months = pd.date_range("2005-01", periods=240, freq="MS", name="month")
price = np.sin(np.arange(240) / 6) + rng.normal(0, 0.15, 240)  # about its mean
advertising = rng.normal(size=240)
sales = 50 - np.where(months < "2012-01", 2, 5) * price - 3 * (months >= "2020-01")
sales += 1.5 * advertising + rng.normal(size=240)
data = pd.DataFrame(
    {"sales": sales, "price": price, "advertising": advertising}, months
)

# %%
# First test whether anything changed. Then fit, with the date of the tax as a known
# change. That change has an interval of no width, and is tested at its date alone.

cost, inputs = Regression(constant="advertising"), ["price", "advertising"]
print(break_test(data, cost=cost, covariates=inputs))
model = DPSegmenter(cost=cost, known_changes=["2020-01"]).fit(data, covariates=inputs)
changes = changepoint_table(model, data)
print(changes[["position", "lower_position", "upper_position", "p_value"]])
print(segment_table(model, data).round(2))
SegmentationDisplay.from_estimator(model, data, intervals=changes, band=True)
