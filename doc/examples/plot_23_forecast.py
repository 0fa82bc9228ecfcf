"""
Forecasting without seeing ahead
================================

A segmenter's ``transform`` smooths in both directions, so as a feature it tells a model
about the future. ``ChangeFeatures`` describes each row by the rows up to it. Here it
follows the level of simulated daily sales, which have quiet weekends and some spikes.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint.preprocessing import ChangeFeatures

rng = np.random.default_rng(0)
days = pd.date_range("2021-01-01", periods=1200)
levels = np.repeat(rng.normal(100, 15, 15), 80)
sales = rng.normal(levels - 20 * (days.day_of_week > 4), 6)
sales[rng.random(1200) < 0.01] += 80
table = pd.DataFrame({"sales": sales}, days)

features = ChangeFeatures().set_output(transform="pandas").fit(table[:600])
later = features.transform(table[600:])  # which goes on from the training rows

figure, (top, bottom) = plt.subplots(
    2, figsize=(10, 6), sharex=True, height_ratios=[3, 1], layout="constrained"
)
top.plot(table[600:], ".", color="0.7", markersize=3, label="Sales")
top.plot(later["sales_level"], label="Level, as known on the day")
top.legend()
bottom.plot(later["sales_age"])
bottom.set_ylabel("Age in days")

# %%
# The target is the mean of the next seven days. The folds leave a gap of that length,
# since the last training targets would otherwise hold test rows.

X, y = table[:-7], table["sales"].rolling(7).mean().shift(-7)[:-7]
folds = TimeSeriesSplit(4, gap=7)
last_week = FunctionTransformer(lambda X: X.rolling(7, min_periods=1).mean())
for name, first in {"Last week's mean": last_week, "Changes": ChangeFeatures()}.items():
    model = make_pipeline(first, LinearRegression())
    errors = -cross_val_score(
        model, X, y, cv=folds, scoring="neg_median_absolute_error"
    )
    print(f"{name}: median error {errors.mean():.1f}")

# %%
# Nothing can tell whether a random walk will rise next. A pipeline that seems to is
# leaking, and ``TimeSeriesSplit`` does not prevent it: the leak is within each test
# fold.

walk = rng.normal(size=5001).cumsum()
X, rises = pd.DataFrame({"walk": walk[:-1]}), np.diff(walk) > 0
segmenter = DPSegmenter(penalty=10)
for first in (segmenter, ChangeFeatures(segmenter)):
    with_value = make_union(first, FunctionTransformer())
    model = make_pipeline(with_value, StandardScaler(), LogisticRegression(C=100))
    accuracy = cross_val_score(model, X, rises, cv=TimeSeriesSplit()).mean()
    print(f"{type(first).__name__}: {accuracy:.0%} right")
