"""
Tutorial: from a CSV file to a table of changes
===============================================

A shop has recorded its orders each day. Some days are missing, weekends are quiet, and
one value was mistyped. When did its trade change, and how sure can we be?

First we write such a file. With a file of your own, skip to the next step.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint.inference import changepoint_table
from sklearn_changepoint.plotting import SegmentationDisplay, SelectionDisplay

rng = np.random.default_rng(0)
days = pd.date_range("2023-01-01", "2023-12-31")
levels = np.repeat([120, 150, 138], [130, 120, 115]) - 40 * (days.day_of_week >= 5)
table = pd.DataFrame({"day": days, "orders": rng.normal(levels, 9).round()})
table.loc[60, "orders"] = 1200
table.loc[rng.choice(365, 20), "orders"] = np.nan
path = Path(tempfile.mkdtemp(), "orders.csv")
table.drop(range(180, 194)).to_csv(path, index=False)

# %%
# Read the file
# -------------
# Make the dates the index, and keep the columns that you want to segment. The rows may
# come in any order, but ``changepoints_`` counts them as sorted, so sorting is handy.
# Leave the gaps as they are: empty cells and absent days need no filling.
#
# For dates such as 31/12/2023, add ``date_format="%d/%m/%Y"``. For a file with
# semicolons and decimal commas, add ``sep=";", decimal=","``.

orders = pd.read_csv(path, index_col="day", parse_dates=True).sort_index()["orders"]
print(orders.head())

# %%
# Fit
# ---
# The default looks for changes in the mean, and learns the noise from the data. It has
# found the weekly season and the mistyped value on its own. ``outlier_cells_`` has the
# row and the column of each outlier.

model = DPSegmenter().fit(orders)
print(model.to_frame()[["first_position", "last_position", "mean"]])
print("Seasons, in days:", model.periods_)
print("Outliers:", orders.iloc[model.outlier_cells_[:, 0]].to_dict())

# %%
# Look
# ----
# Always look at the fit. The picture shows the data less their season, and shades a 95%
# interval around each change. With several columns, each has its entry in ``axes_``.

display = SegmentationDisplay.from_estimator(model, orders, intervals=True)
display.axes_[0].set_ylim(80, 190)  # or the outlier would flatten the rest

# %%
# Say how sure each change is
# ---------------------------
# Each row has the first day of a new segment, an interval for that day, the size of the
# jump, and a p-value that allows for the change having been found in the same data.

changes = changepoint_table(model, orders)
columns = ["position", "lower_position", "upper_position", "jump", "p_value"]
print(changes[columns].to_string(index=False))

# %%
# If the answer is not what you see
# ---------------------------------
# ``candidates_`` has the runners-up, and ``SelectionDisplay`` draws their scores. A
# larger ``penalty_scale`` gives fewer changes, and a smaller one more. To ignore small
# changes, give ``min_jump``. For slopes or variances, try ``cost="auto"`` instead.
# :doc:`../choosing` has more remedies.
#
# You can also give ``n_segments``, but that fits the data as they are. Then blank the
# outliers yourself, and give the ``period``.

SelectionDisplay.from_estimator(model)
print(DPSegmenter(min_jump=20).fit(orders).changepoints_)
print(DPSegmenter(2, period=7).fit(orders.where(orders < 1000)).changepoints_)
