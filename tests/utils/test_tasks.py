"""Parallel work does what its settings say."""

import multiprocessing
import subprocess
import sys
import threading
import warnings

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn import config_context, get_config

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint._utils.messages import warn
from sklearn_changepoint._utils.tasks import on_threads, run_tasks
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.model_selection import CrossValidationSelector


def meet_twice(n_jobs, mapper=run_tasks):
    """Two tasks get past a barrier only if they run at once."""
    barrier = threading.Barrier(2, timeout=20)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return sorted(mapper(lambda _: barrier.wait(), range(2), n_jobs))


def test_parallel_config_sets_the_threads():
    with joblib.parallel_config(n_jobs=2):
        assert meet_twice(None) == [0, 1]
    assert meet_twice(2, on_threads) == [0, 1]


def test_threads_inside_a_daemon_process(monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    assert meet_twice(2) == [0, 1]


def test_bar_counts_results(capsys):
    def fails_last(k):
        return 1 // (2 - k)

    assert run_tasks(abs, [-1, -2, -3], 2, verbose=True) == [1, 2, 3]
    assert "3/3" in capsys.readouterr().err
    with pytest.raises(ZeroDivisionError):
        run_tasks(fails_last, range(3), 2, verbose=True)
    assert "3/3" not in capsys.readouterr().err


@pytest.mark.parametrize("mapper", [run_tasks, on_threads])
def test_errors_and_warnings_reach_the_caller(mapper):
    with pytest.warns(UserWarning, match="twice") as caught:
        mapper(warn, ["twice"] * 2, 2)
    assert [each.filename for each in caught] == [__file__]
    with pytest.raises(ZeroDivisionError):
        mapper(lambda k: 1 / k, [1, 0, 2], 2)


def test_the_caller_is_one_of_the_threads():
    barrier = threading.Barrier(2, timeout=20)

    def meet(k):
        barrier.wait()
        return k, threading.get_ident()

    order, threads = zip(*on_threads(meet, range(20), 2), strict=True)
    assert order == tuple(range(20))
    assert len(set(threads)) == 2
    assert threading.get_ident() in threads


def test_the_first_items_error_is_raised_whichever_thread_fails_first():
    second_has_failed = threading.Event()

    def fail(k):
        if k:
            second_has_failed.set()
        second_has_failed.wait(20)
        raise ValueError(f"item {k}")

    for _ in range(20):
        second_has_failed.clear()
        with pytest.raises(ValueError, match="item 0"):
            on_threads(fail, range(2), 2)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_processes(step):
    held = np.repeat(np.random.default_rng(0).normal(size=(50, 2)), 10, axis=0)
    with joblib.parallel_config(backend="multiprocessing"):
        assert_array_equal(
            CrossValidationSelector(n_jobs=2).fit(step).changepoints_, [100]
        )
        model = BlockwiseSegmenter(
            CrossValidationSelector(DPSegmenter(), max_segments=3, null_check=False)
        )
        with pytest.warns(UserWarning, match="max_segments"):
            model.set_params(per_series=True, n_jobs=2).fit(np.sort(held, axis=0))


@pytest.mark.parametrize("mapper", [run_tasks, on_threads])
def test_threads_have_the_callers_settings(mapper):
    def settings(_):
        return get_config()["working_memory"], np.geterr()["under"]

    with config_context(working_memory=7), np.errstate(under="raise"):
        assert mapper(settings, range(2), 2) == [(7, "raise")] * 2


AT_THE_END = """
import atexit, threading
import numpy as np
from sklearn_changepoint import DPSegmenter
from sklearn_changepoint.compose import BlockwiseSegmenter

def fit():
    y = np.random.default_rng(0).normal(np.repeat([0, 9], 150_000))
    blocks = np.arange(len(y)) // 100_000
    print(DPSegmenter(penalty=50, n_jobs=2).fit(y).changepoints_[0])
    model = DPSegmenter(n_jobs=2, cost="meanvar")
    print(model.segmentation_path(y[140_000:160_000], 3).changepoints[1][0])
    print(BlockwiseSegmenter(n_jobs=2).fit(y, blocks=blocks).changepoints_[1])

atexit.register(fit)
threading.Thread(target=lambda: (threading.main_thread().join(), fit())).start()
"""


def test_threads_after_the_main_one_has_ended():
    run = subprocess.run(
        [sys.executable, "-c", AT_THE_END], capture_output=True, text=True
    )
    assert run.stdout.split() == ["150000", "10000", "150000"] * 2, run.stderr
