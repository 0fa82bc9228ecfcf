"""Noise models and the automatic penalty, for every estimator."""
