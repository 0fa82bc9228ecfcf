"""
From a table of bins to calls
=============================

A simulated table as CNVkit writes it: bins counted from 0, each with a weight, and a
log ratio far below -15 where there is no coverage.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.genomics import call_segments, write_seg
from sklearn_changepoint.plotting import SegmentationDisplay

rng, sizes = np.random.default_rng(0), [900, 700, 500, 400]
start = np.concatenate([100_000 * np.arange(size) for size in sizes])
weight = rng.uniform(0.3, 1, len(start))
truth = np.repeat([0, 0.58, 0, -1, 0, 1.3, 0], [300, 250, 650, 400, 300, 40, 560])
log2 = rng.normal(truth, 0.15 / np.sqrt(weight))
is_uncovered = rng.random(len(start)) < 0.01
log2[is_uncovered] = rng.uniform(-27, -18, is_uncovered.sum())
chromosome = np.repeat(["chr1", "chr2", "chr3", "chr4"], sizes)
bins = pd.DataFrame(
    {"chromosome": chromosome, "start": start, "end": start + 100_000}
).assign(log2=log2, weight=weight)
path = Path(tempfile.mkdtemp(), "tumour.seg")

# %%
# Six lines lead to the calls, the picture and the file. SEG counts bases from 1.
X = bins.drop(columns="end").assign(start=bins.start + 1)
X["log2"] = X["log2"].mask(X["log2"] < -15)
keywords = {"blocks": "chromosome", "positions": "start", "sample_weight": "weight"}
calls = call_segments(model := BlockwiseSegmenter().fit(X, **keywords), min_jump=0.1)
SegmentationDisplay.from_estimator(model, X)
write_seg(calls, path, ends=bins.end, sample_id="tumour")

print(calls[["block", "n_observed", "mean", "call"]].round(2), end="\n\n")
print(path.read_text())
