"""Train the scorer of the default criterion on simulated series."""
