"""
From a table of probes to a SEG file
====================================

Two Coriell cell lines (Snijders et al. 2001), each segmented chromosome by chromosome.
"""

import tempfile
from pathlib import Path

from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.datasets import load_coriell
from sklearn_changepoint.genomics import write_seg
from sklearn_changepoint.plotting import SegmentationDisplay

table = load_coriell()
X = table[["gm05296", "gm13330"]]
model = BlockwiseSegmenter(per_series=True)
model.fit(X, blocks=table["chromosome"], positions=1000 * table["position_kb"] + 1)
display = SegmentationDisplay.from_estimator(model, X)
display.axes_[-1].set_xlabel("Chromosome (23 is X)")

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "coriell.seg")
    write_seg(model, path)
    print(*path.read_text().splitlines()[:5], sep="\n")
