"""Record pwlf's residual sums of squares: ``python -m tests.reference.record_pwlf``."""

import json
from pathlib import Path

import numpy as np

RECORD = Path(__file__).with_name("pwlf.json")
N_PROBLEMS = 200


def problem(seed):
    """Return x, y and a number of segments from 2 to 6, which may not be the truth."""
    rng = np.random.default_rng(seed)
    n_segments, n = 2 + seed % 5, rng.choice([20, 40, 80, 160])
    x = rng.uniform(0, 10, n) if rng.random() < 0.7 else np.linspace(0, 10, n)
    x = x.round(rng.choice([1, 6, 6]))
    n_knots = max(n_segments - 1 + rng.choice([-1, 0, 0, 0, 1]), 0)
    knots = np.r_[0, np.sort(rng.uniform(0.5, 9.5, n_knots)), 10]
    line = np.interp(x, knots, rng.normal(0, 3, n_knots + 2))
    return x, rng.normal(line, rng.choice([0.02, 0.3, 1.0])), n_segments


if __name__ == "__main__":
    import pwlf

    costs = []
    for seed in range(N_PROBLEMS):
        x, y, n_segments = problem(seed)
        model = pwlf.PiecewiseLinFit(x, y, seed=seed)
        model.fit(n_segments)
        costs.append(float(model.ssr))
    program = f"pwlf {pwlf.__version__}, PiecewiseLinFit.fit"
    RECORD.write_text(json.dumps({"program": program, "costs": costs}) + "\n")
