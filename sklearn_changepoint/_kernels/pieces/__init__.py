"""Searches over piecewise quadratics, for costs that have no running sums."""
