"""Write simulated.json: seeded data, and what other programs answer on them.

Run it with ruptures, skchange, cvxpy and statsmodels installed. It does not import this
library, and the tests need none of those programs.
"""

import json
from importlib.metadata import version
from pathlib import Path

import numpy as np

N = 90
LENGTHS = [25, 35, 30]


def draw():
    rng = np.random.default_rng(0)
    means = np.repeat(rng.normal(0, 2, (3, 3)), LENGTHS, axis=0)
    x = rng.normal(size=N)
    cohort = rng.normal(size=(30, 6)) + rng.normal(0, 1.5, (30, 1))
    cohort[15:] += [9, -9, 8, -8, 10, -10]
    tables = {
        "steps": rng.normal(means, np.repeat([1, 2, 0.5], LENGTHS)[:, None]),
        "covariate": x[:, None],
        "response": rng.normal(np.repeat([2, -1, 1], LENGTHS) * x)[:, None],
        "cohort": cohort,
    }
    return {name: values.round(3) for name, values in tables.items()}


def by_ruptures(data):
    import ruptures as rpt

    steps, y, ones = data["steps"], data["response"], np.ones((N, 1))
    first = steps[:, :1]
    lags = np.c_[first[2:], first[1:-1], first[:-2], ones[2:]]
    problems = {
        "mean": (rpt.costs.CostL2(), steps),
        "l1": (rpt.costs.CostL1(), first),
        "rank": (rpt.costs.CostRank(), steps),
        "meanvar": (rpt.costs.CostNormal(add_small_diag=False), first),
        "covariance": (rpt.costs.CostNormal(add_small_diag=False), steps),
        "trend": (rpt.costs.CostLinear(), np.c_[first, ones, np.arange(N)]),
        "regression": (rpt.costs.CostLinear(), np.c_[y, ones, data["covariate"]]),
        "ar": (rpt.costs.CostLinear(), lags),
    }
    found = {}
    for name, (cost, table) in problems.items():
        search = rpt.Dynp(custom_cost=cost, min_size=10, jump=1).fit(table)
        found[name] = [int(row) + N - len(table) for row in search.predict(2)[:-1]]
    search = rpt.KernelCPD("rbf", min_size=10, params={"gamma": 0.05}).fit(steps)
    found["kernel"] = [int(row) for row in search.predict(2)[:-1]]
    return found


def by_skchange(data):
    from skchange.detectors import FPOP

    y = data["steps"][:, :1]
    return np.ravel(FPOP(penalty=5.0).fit(y).predict(y)).tolist()


def by_cvxpy(data):
    import cvxpy as cp

    X, i = data["steps"], np.arange(1, N)
    U = cp.Variable(X.shape)
    jumps = cp.norm(U[1:] - U[:-1], axis=1) @ np.sqrt(i * (N - i) / N)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - U) / 2 + 2.0 * jumps))
    return {
        "objective": problem.solve(cp.CLARABEL),
        "signal": U.value.round(5).tolist(),
    }


def by_scikit_learn(data):
    """For one column, the group fused LARS is plain LARS on a design of steps."""
    from sklearn.linear_model import lars_path

    i, y = np.arange(1, N), data["steps"][:, 0]
    design = np.tril(np.ones((N, N - 1)), -1) * np.sqrt(N / (i * (N - i)))
    alphas, active, _ = lars_path(
        design - design.mean(axis=0), y - y.mean(), max_iter=6
    )
    return {"rows": [int(k) + 1 for k in active], "alphas": (N * alphas[:6]).tolist()}


def by_statsmodels(data):
    """Fit an effect of each row, where each series changes at row 15."""
    from statsmodels.regression.mixed_linear_model import MixedLM

    rows, series = np.indices(data["cohort"].shape).reshape(2, -1)
    design = np.eye(12)[2 * series + (rows >= 15)]
    fit = MixedLM(data["cohort"].ravel(), design, rows).fit(reml=False)
    return {
        "log_likelihood": fit.llf,
        "noise_std": fit.scale**0.5,
        "effect_std": float(fit.cov_re[0, 0] ** 0.5),
    }


if __name__ == "__main__":
    data = draw()
    programs = by_ruptures, by_skchange, by_cvxpy, by_scikit_learn, by_statsmodels
    document = {"data": {name: values.tolist() for name, values in data.items()}}
    for program in programs:
        name = program.__name__[3:].replace("_", "-")
        document[name] = {"version": version(name), "answer": program(data)}
    Path(__file__).with_name("simulated.json").write_text(json.dumps(document) + "\n")
