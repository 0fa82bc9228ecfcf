"""The costs against the answers of independent programs."""

import pytest
from numpy.testing import assert_allclose

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint.costs import (
    L1,
    Autoregressive,
    Biweight,
    BrokenLine,
    Covariance,
    Gamma,
    Huber,
    Kernel,
    Rank,
)


def documents(reference, pattern):
    names = reference.names(pattern)
    assert names
    for name in names:
        document, X = reference.load(name)
        yield name, document["parameters"], document["results"], X.dropna()


PATHS = {
    "l1": (lambda p: L1(), None),
    "rank": (lambda p: Rank(), None),
    "rbf": (lambda p: Kernel(gamma=p["gamma"]), "unclipped"),
    "fullcov": (lambda p: Covariance(), "maximum_likelihood"),
    "ar": (lambda p: Autoregressive(p["order"]), "first_rows_dropped"),
}


@pytest.mark.parametrize("kind", PATHS)
def test_paths(reference, kind):
    build, convention = PATHS[kind]
    for _, parameters, results, X in documents(reference, f"dp_{kind}_*"):
        model = DPSegmenter(
            cost=build(parameters), min_segment_length=parameters["min_size"]
        )
        path = model.segmentation_path(X, parameters["K_max"])
        for entry, rows, cost in zip(
            results["path"], path.changepoints, path.costs, strict=True
        ):
            expected = entry[convention] if convention else entry
            # The peer leaves out the ranks' squares, which whitening makes n p.
            assert_allclose(cost, expected["cost"] + X.size * (kind == "rank"))
            assert_allclose(model.set_params(n_segments=entry["K"]).fit(X).cost_, cost)
            assert kind == "l1" or rows.tolist() == expected["change_points"]
        for run in results.get("penalised_maximum_likelihood", []):
            model.set_params(n_segments=None, penalty=run["penalty"]).fit(X)
            assert model.changepoints_.tolist() == run["change_points"]


@pytest.mark.parametrize("pattern", ["robust_*", "pelt_*", "cpop_*"])
def test_penalised_optima(reference, pattern):
    for name, parameters, results, X in documents(reference, pattern):
        cost, unit = BrokenLine(), parameters.get("sd", 1) ** 2
        if "c" in parameters:
            cost = (Huber if "huber" in name else Biweight)(parameters["c"])
        elif "shape" in parameters:
            cost = Gamma(parameters["shape"])
        for run in results["runs"]:
            model = DPSegmenter(
                cost=cost,
                penalty=run["penalty"] * unit,
                min_segment_length=parameters.get("min_size"),
            ).fit(X.to_numpy())
            total = model.cost_ / unit + run["penalty"] * len(model.changepoints_)
            assert_allclose(total, run["objective_value"], rtol=1e-9)
            if run.get("dp_same_change_points", True) and "hc1_0_1200" not in name:
                assert model.changepoints_.tolist() == run["change_points"]
                if "levels" in run:
                    assert_allclose(
                        model.segment_means_[:, 0], run["levels"], atol=1e-7
                    )
            if "fitted" in run:
                assert_allclose(
                    model.transform(X.to_numpy())[:, 0], run["fitted"], atol=1e-5
                )
