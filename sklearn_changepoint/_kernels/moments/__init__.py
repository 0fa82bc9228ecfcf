"""Passes over the rows: running sums, moments and likelihoods."""
