"""
Homogenising station series
===========================

Simulated stations share one climate, and three were moved at some time. With the
climate as a random effect of each year, each station's own shifts stand out.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_changepoint import MixedModelJointSegmenter

rng, years = np.random.default_rng(0), np.arange(1920, 2021)
climate = 0.006 * (years - 1920) + rng.normal(0, 0.6, len(years))
X = climate[:, None] + rng.normal(9, 1, 12) + rng.normal(0, 0.15, (len(years), 12))
for station, (year, shift) in enumerate([(1955, 0.7), (1980, -0.6), (1940, -0.8)]):
    X[years >= year, station] += shift
stations = pd.DataFrame(X, years, [f"Station {j + 1}" for j in range(12)])

model = MixedModelJointSegmenter().fit(stations)
own, levels = model.remove_effects(stations), model.transform(stations)
homogenised = stations - (levels - levels[-1])  # as if measured at today's site
print(model.to_frame().query("segment > 0")[["series", "first_position"]])

figure, axes = plt.subplots(3, 2, figsize=(11, 6), sharex=True, layout="constrained")
for j, (left, right) in enumerate(axes):
    left.plot(years, own.iloc[:, j], ".", color="0.6")
    left.plot(years, levels[:, j], color="#D55E00", drawstyle="steps-mid")
    left.set_ylabel(f"{stations.columns[j]} (°C)")
    right.plot(stations.iloc[:, j], color="0.7", label="as measured")
    right.plot(homogenised.iloc[:, j], color="#0072B2", label="homogenised")
axes[0, 0].set_title("Without the shared climate", loc="left")
axes[0, 1].legend(ncols=2, loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
plt.show()
