"""A cost and a segmenter as a user would write them; the manual shows both."""

from itertools import pairwise

import numpy as np

from sklearn_changepoint.base import BaseSegmenter
from sklearn_changepoint.costs import BaseCost


class ExponentialCost(BaseCost):
    """Minus twice the log-likelihood of waiting times with one mean."""

    prunable = True  # two means never fit worse than one

    def fit(self, X):
        start = np.zeros((1, X.shape[1]))
        self.counts_ = np.vstack([start, np.cumsum(~np.isnan(X), axis=0)])
        self.sums_ = np.vstack([start, np.nancumsum(X, axis=0)])
        return self

    def evaluate(self, starts, stops):
        counts = self.counts_[stops] - self.counts_[starts]
        sums = self.sums_[stops] - self.sums_[starts]
        means = np.where(counts > 0, sums / np.maximum(counts, 1), 1)
        return 2 * np.sum(counts * np.log(means), axis=1)

    def log_density(self, X, estimates):  # optional: what score averages
        return -np.log(estimates["mean"]) - X / estimates["mean"]


class BinarySegmenter(BaseSegmenter):
    """Split, again and again, wherever the sum of squares falls the most."""

    def __init__(self, n_segments=None, *, penalty="auto"):
        self.n_segments = n_segments
        self.penalty = penalty

    def segment(self, signal, calibration):
        scale = 1 if calibration.scale is None else calibration.scale
        X, bounds = signal.values / scale, [0, signal.n_rows]
        while len(bounds) - 1 != self.n_segments:
            gains = np.zeros(signal.n_rows)
            for start, stop in pairwise(bounds):
                part, n = X[start:stop], np.arange(1, stop - start)
                sums = np.nancumsum(part - np.nanmean(part, axis=0), axis=0)[:-1]
                weights = len(part) / (n * (len(part) - n))
                gains[start + 1 : stop] = weights * np.sum(sums**2, axis=1)
            if gains.max() <= (calibration.penalty or 0):
                break
            bounds = sorted([*bounds, gains.argmax()])
        return bounds[1:-1]
