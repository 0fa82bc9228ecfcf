import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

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
    """Answers of independent programs, and the real data that they used."""

    def __init__(self, folder):
        self.folder = Path(folder)

    def table(self, name):
        return pd.read_csv(self.folder / "data" / name)

    def load(self, name):
        """Return the JSON document and the columns that it names."""
        document = json.loads((self.folder / "reference" / f"{name}.json").read_text())
        data = document["data"]
        table = self.table(data["file"]).iloc[slice(*data.get("rows", [None]))]
        columns = data["columns"]
        return document, table[columns] if isinstance(columns, list) else table


@pytest.fixture(scope="session")
def reference():
    folder = os.environ.get("CHANGEPOINT_REFERENCE_DIR")
    if not folder:
        pytest.skip("CHANGEPOINT_REFERENCE_DIR is not set")
    return Reference(folder)


@pytest.fixture(params=kernel.AVAILABLE)
def instruction_set(request, monkeypatch):
    """Run a test once for each build of the search that this processor can run."""
    monkeypatch.setattr(kernel, "engine", kernel.load_engine(request.param))


@pytest.fixture
def step():
    """200 rows of unit noise, with 5 added from row 100."""
    return np.random.default_rng(0).normal(size=200) + 5.0 * (np.arange(200) >= 100)
