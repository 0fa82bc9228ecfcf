"""Write migrating.json: ruptures' and skchange's answers for the pairs in the manual.

Run it with both installed. The tests need only ``signals``.
"""

import json
from importlib.metadata import version
from pathlib import Path

import numpy as np

SEEDS, N_CHANGES, PENALTY = range(4), 4, 6.0


def signals(seed):
    """Return data with faint changes, which other settings would place elsewhere."""
    state = np.random.RandomState(seed)  # whose stream no version of NumPy changes
    levels = np.repeat([0, 1, 0], 20)[:, None]
    X = levels + state.standard_t(4, (60, 3))
    counts = state.poisson(3 + 2 * levels) * 1.0
    # The two programs treat the first rows of an autoregression differently.
    waves = np.sin(np.repeat([0.4, 1.5, 2.6, 0.9, 2.0], 24).cumsum())
    waves = state.normal(waves, 0.05)[:, None]
    return {"y": X[:, :1], "X": X, "counts": counts, "waves": waves}


def answers(y, X, counts, waves):
    import ruptures
    from skchange import interval_scorers as scorers
    from skchange.detectors import FPOP, PELT

    def dynp(model, data, min_size=2, **params):
        search = ruptures.Dynp(model, min_size=min_size, jump=1, params=params or None)
        return search.fit(data.copy()).predict(N_CHANGES)[:-1]

    def kernel(name, data, **params):
        search = ruptures.KernelCPD(name, params=params or None)
        return search.fit(data).predict(N_CHANGES)[:-1]

    def pelt(cost, data, length):
        search = PELT(cost, penalty=PENALTY, min_segment_length=length, prune=False)
        return search.fit(data).predict(data)

    return {
        "Pelt l2": ruptures.Pelt("l2", jump=1).fit(y).predict(PENALTY)[:-1],
        "Dynp l2": dynp("l2", X),
        "KernelCPD linear": kernel("linear", X),
        "Dynp l1": dynp("l1", y),
        "Dynp rank": dynp("rank", X),
        "Dynp normal, one column": dynp("normal", y, 5),
        "Dynp normal": dynp("normal", X, 8),
        "KernelCPD rbf": kernel("rbf", X, gamma=0.3),
        "KernelCPD cosine": kernel("cosine", X),
        "Dynp linear": dynp("linear", np.c_[X, np.ones(len(X))], 5),
        "Dynp ar": dynp("ar", waves, 8, order=4),
        "FPOP": FPOP(penalty=PENALTY).fit(y).predict(y),
        "PELT L2Cost": pelt(scorers.L2Cost(), X, 2),
        "PELT L1Cost": pelt(scorers.L1Cost(), y, 2),
        "PELT GaussianCost": pelt(scorers.GaussianCost(), y, 5),
        "PELT PoissonCost": pelt(scorers.PoissonCost(), counts, 2),
        "PELT LinearTrendCost": pelt(scorers.LinearTrendCost(), y, 3),
    }


if __name__ == "__main__":
    runs = [answers(**signals(seed)) for seed in SEEDS]
    document = {name: [list(map(int, run[name])) for run in runs] for name in runs[0]}
    programs = {name: version(name) for name in ("ruptures", "skchange")}
    text = json.dumps({"programs": programs, "changepoints": document})
    Path(__file__).with_name("migrating.json").write_text(text + "\n")
