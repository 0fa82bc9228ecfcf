"""
From a table of metrics to a ranked list of changes
===================================================

Forty hosts report three metrics a day, in one long, simulated table. Four of the 120
series change. The list says which, when, by how much, and how many may be false.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.inference import changepoint_table
from sklearn_changepoint.plotting import SegmentationDisplay

rng = np.random.default_rng(0)
levels = {"latency": 120.0, "memory": 3000.0, "requests": 800.0}
names = pd.MultiIndex.from_product([range(40), levels], names=["host", "metric"])
values = np.tile([*levels.values()], 40) * rng.normal(1, 0.05, (180, 120))
for series, day, factor in (21, 60, 1.3), (50, 130, 0.8), (7, 100, 1.1), (90, 45, 1.06):
    values[day:, series] *= factor
days = pd.date_range("2024-01-01", periods=180, name="day")
table = pd.DataFrame(values, days, names).melt(ignore_index=False).reset_index()
table = table.sort_values("day", ascending=False)
print(table.head())

# %%
# Each metric of each host is a block, with its own noise. Keeping the changes whose
# ``q_value`` is under 0.05 gives a list in which at most one in twenty is expected to
# be false.

model = BlockwiseSegmenter().fit(table, blocks=["host", "metric"], positions="day")
changes = changepoint_table(model, table).query("q_value < 0.05")
ranked = changes.sort_values("relative_jump", key=abs, ascending=False)
columns = ["block", "position", "before", "after", "relative_jump", "q_value"]
print(ranked[columns].to_string(index=False, float_format="{:.4g}".format))

axes = plt.subplots(4, sharex=True, figsize=(8, 8), layout="constrained")[1]
for ax, block in zip(axes, ranked["block"], strict=False):
    SegmentationDisplay.from_estimator(model, table, block=block, band=True, ax=ax)
    ax.set(xlabel="", ylabel="Host {}, {}".format(*block))
