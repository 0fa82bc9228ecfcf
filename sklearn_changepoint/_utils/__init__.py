"""Tasks, memory, typing, scikit-learn's private names and old pickles."""
