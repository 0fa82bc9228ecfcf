import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

from sklearn_changepoint import datasets
from sklearn_changepoint._kernels import search as kernel

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


class Reference:
    """Answers of independent programs, and the data that they used.

    Those for the bundled data sets are in ``tests/reference``. The rest need a folder
    of data that cannot be redistributed, without which a test skips.
    """

    stored = Path(__file__).with_name("reference")
    bundled = Path(datasets.__file__).with_name("data")

    @property
    def folder(self):
        if not os.environ.get("CHANGEPOINT_REFERENCE_DIR"):
            pytest.skip("CHANGEPOINT_REFERENCE_DIR is not set")
        return Path(os.environ["CHANGEPOINT_REFERENCE_DIR"])

    def names(self, pattern):
        """Return those of the documents that are at hand."""
        paths = list(self.stored.glob(f"{pattern}.json"))
        if not paths or os.environ.get("CHANGEPOINT_REFERENCE_DIR"):
            paths += (self.folder / "reference").glob(f"{pattern}.json")
        return sorted({path.stem for path in paths})

    def table(self, name):
        path = self.bundled / name
        return pd.read_csv(path if path.exists() else self.folder / "data" / name)

    def document(self, name):
        path = self.stored / f"{name}.json"
        path = path if path.exists() else self.folder / "reference" / path.name
        return json.loads(path.read_text())

    def bent_line(self, name):
        """Return x, y and ``flat`` for a fit of R's segmented, and its results."""
        document = self.document(f"segmented_{name}")
        data = document["data"]
        if "file" in data:
            x, y = self.table(data["file"]).dropna()[[data["x"], data["y"]]].T.values
        else:
            x, y = (np.array(data["values"][key]) for key in "xy")
        flat = {"none": None, "left": "first"}[document["parameters"]["flat_segment"]]
        return x, y, flat, document["results"]

    def load(self, name):
        """Return the JSON document and the columns that it names."""
        document = self.document(name)
        data = document["data"]
        table = self.table(data["file"]).iloc[slice(*data.get("rows", [None]))]
        columns = data["columns"]
        return document, table[columns] if isinstance(columns, list) else table


@pytest.fixture(scope="session")
def reference():
    return Reference()


@pytest.fixture(params=kernel.AVAILABLE)
def instruction_set(request, monkeypatch):
    """Run a test once for each build of the search that this processor can run."""
    monkeypatch.setattr(kernel, "engine", kernel.load_engine(request.param))


@pytest.fixture
def step():
    """200 rows of unit noise, with 5 added from row 100."""
    return np.random.default_rng(0).normal(size=200) + 5.0 * (np.arange(200) >= 100)
