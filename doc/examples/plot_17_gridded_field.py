"""
A gridded field, never in memory
================================

Each cell of a simulated field is segmented by Dask's workers, and only the segments
come back. With ``da.from_zarr`` in place of the simulation, and a ``Client`` open, the
same lines serve a field far larger than the client's memory.
"""

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np

from sklearn_changepoint.compose import BlockwiseSegmenter

years, (lat, lon) = np.arange(1850, 2025), np.mgrid[-60:61:8, 0:360:12]
onset = np.where(np.abs(lat) > 15, 2000 - np.abs(lat) - lon / 12, np.inf)
noise = da.random.default_rng(0).normal(0, 0.3, (175, *lat.shape), chunks=(175, 2, 30))
field = noise + (da.from_array(years)[:, None, None] >= onset)  # time, lat, lon

cells = field.reshape(len(years), -1)
model = BlockwiseSegmenter(per_series=True).fit(cells, positions=years)
first = [years[rows[0]] if len(rows) else np.nan for rows in model.changepoints_]
print(model.transform(cells, positions=years))  # lazy, and ready for to_zarr

figure, ax = plt.subplots(figsize=(9, 4), layout="constrained")
mesh = ax.pcolormesh(lon, lat, np.reshape(first, lat.shape))
figure.colorbar(mesh, label="Year of the first change (blank: none)")
ax.set(xlabel="Longitude", ylabel="Latitude")
plt.show()
