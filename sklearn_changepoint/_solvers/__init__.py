"""Solvers, and the cleaning of outliers and seasons that they all share."""
