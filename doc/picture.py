"""Draw the README's picture, doc/picture.png."""

from pathlib import Path

from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.datasets import load_coriell
from sklearn_changepoint.plotting import SegmentationDisplay

table = load_coriell()
ratios = table["gm05296"].rename("Copy number, log ratio")
model = BlockwiseSegmenter().fit(ratios, blocks=table["chromosome"])
figure = SegmentationDisplay.from_estimator(model, ratios).figure_
figure.axes[0].set_xlabel("Chromosome")
figure.set_size_inches(10, 3)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=90)
