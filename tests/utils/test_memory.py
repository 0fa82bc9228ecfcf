"""The limits on memory, and work that must stay within them."""

import sys
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint._calibration.seasons import Season
from sklearn_changepoint._data.signal import Signal
from sklearn_changepoint._utils import memory


@pytest.mark.skipif(sys.platform == "win32", reason="it has no control groups")
@pytest.mark.parametrize(
    ("line", "folder", "name"),
    [("0::", "", "memory.max"), ("4:cpu,memory:", "memory", "memory.limit_in_bytes")],
)
def test_limit_of_an_enclosing_cgroup(tmp_path, monkeypatch, line, folder, name):
    job = tmp_path / folder / "slurm" / "job_7"
    (job / "step_0").mkdir(parents=True)
    (job / name).write_text("123456789\n")
    (job / "step_0" / name).write_text("max\n")
    (tmp_path / "own").write_text(f"2:pids:/other\n{line}/slurm/job_7/step_0\n")
    monkeypatch.setattr(memory, "OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    assert memory.memory_limit() == 123456789


def test_every_platform_has_a_limit():
    assert 2**27 < memory.memory_limit() < 2**50


def test_season_beyond_memory_is_refused(step):
    with pytest.raises(
        MemoryError, match=r"A season of 1,000,000,000,000 steps.*shorter"
    ):
        DPSegmenter(period=1e12).fit(step, positions=np.r_[:199, 3 * 10**12])


def test_smooth_season_of_many_columns():
    waves = np.sin(2 * np.pi * np.arange(256) / 128)[:, None] * np.arange(300)
    tracemalloc.start()
    component = Season(128, 0, 50, 128).improve(np.zeros((128, 300)), Signal.of(waves))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(component, waves[:128], atol=1e-6)
    assert peak < 8 * waves.nbytes
