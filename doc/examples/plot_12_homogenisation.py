"""
Homogenising station series
===========================

Simulated stations report monthly temperatures. They share one warming climate, but each
has its own season, its own span and some gaps, and three were moved at some time. With
the climate as a random effect of each month, each station's own shifts stand out.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_changepoint import MixedModelJointSegmenter

rng, months = np.random.default_rng(0), pd.date_range("1961", "2020-12", freq="MS")
n, t = len(months), np.arange(len(months))[:, None]
climate = 1.5 * t / n + rng.normal(0, 0.8, (n, 1))
seasons = rng.uniform(5, 10, 8) * np.sin(t * np.pi / 6 + rng.normal(0, 0.1, 8))
X = climate + seasons + rng.normal(9, 1, 8) + rng.normal(0, 0.3, (n, 8))
for station, (year, shift) in enumerate([(1985, 0.9), (2001, -0.8), (1993, -1.0)]):
    X[months.year >= year, station] += shift
X[(t < rng.integers(0, 180, 8)) | (rng.random(X.shape) < 0.05)] = np.nan
stations = pd.DataFrame(X, months, [f"Station {j + 1}" for j in range(8)])

model = MixedModelJointSegmenter().fit(stations)
own, levels = model.remove_effects(stations), model.transform(stations)
homogenised = stations - (levels - levels[-1])  # as if measured at today's site
print(model.to_frame().query("segment > 0")[["series", "first_position"]])

# %%
# Only the shifts are taken out, so the warming stays in every station.


def yearly(series: pd.Series) -> pd.Series:
    anomalies = series - series.groupby(series.index.month).transform("mean")
    return (series.mean() + anomalies).resample("YS").mean()


figure, axes = plt.subplots(3, 2, figsize=(11, 6), sharex=True, layout="constrained")
for j, (left, right) in enumerate(axes):
    left.plot(months, own.iloc[:, j], ".", color="0.6", ms=3)
    left.plot(months, levels[:, j], color="#D55E00", drawstyle="steps-mid")
    left.set_ylabel(f"{stations.columns[j]} (°C)")
    right.plot(yearly(stations.iloc[:, j]), color="0.7", label="as measured")
    right.plot(yearly(homogenised.iloc[:, j]), color="#0072B2", label="homogenised")
axes[0, 0].set_title("Without the season and the shared climate", loc="left")
axes[0, 1].legend(ncols=2, loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
plt.show()
