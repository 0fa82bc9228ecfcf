"""Searches that rest on an order: that of sorted values, or that of time."""
