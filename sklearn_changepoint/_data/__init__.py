"""User input, checked once and turned into values, weights and positions."""
