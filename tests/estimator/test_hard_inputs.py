"""Inputs that trouble change-point libraries, against every estimator."""

import _thread
import io
import pickle
import queue
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from estimators import ALL, SEGMENTERS, changes
from numpy.testing import assert_allclose, assert_array_equal
from optional import pl
from sklearn.exceptions import NotFittedError

from sklearn_changepoint import (
    DPSegmenter,
    GroupFusedLARS,
    GroupFusedLasso,
    MixedModelJointSegmenter,
    _search,
)
from sklearn_changepoint._search.blocks import BlockSearch
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.costs import Mean
from sklearn_changepoint.datasets import make_steps
from sklearn_changepoint.model_selection import CrossValidationSelector

every = pytest.mark.parametrize("estimator", ALL)


def blank(y, rows):
    y = y.copy()
    y[rows] = np.nan
    return y


def unaligned(X):
    return np.frombuffer(b"\0" + X.tobytes(), offset=1).reshape(X.shape)


STEP_VARIANTS = {
    **{
        f"times {factor}": lambda y, f=factor: y * f
        for factor in (1e-150, 1e-9, 0.01, 100, 1e150)
    },
    "plus 1e8": lambda y: y + 1e8,
    "one gap": lambda y: blank(y, 30),
    "leading gap": lambda y: blank(y, slice(10)),
    "trailing gap": lambda y: blank(y, slice(190, None)),
    "gaps in a frame": lambda y: pd.DataFrame({"y": blank(y, np.r_[:10, 30])}),
    "beside a constant": lambda y: np.column_stack([y, np.full(200, 7.3)]),
    "beside nothing": lambda y: np.column_stack([y, np.full(200, np.nan)]),
}


@every
@pytest.mark.parametrize("variant", STEP_VARIANTS)
def test_step_is_found(estimator, variant, step):
    X = STEP_VARIANTS[variant](step)
    model = estimator().fit(X)
    assert changes(model) == [100]
    assert_array_equal(model.predict(X), model.labels_)
    assert np.isfinite(model.transform(X).reshape(200, -1)[:, 0]).all()
    assert np.isfinite(model.score(X))


@every
def test_gap_between_segments_goes_to_the_earlier(estimator, step):
    assert changes(estimator().fit(blank(step, slice(96, 104)))) == [104]


@every
@pytest.mark.parametrize("X", [np.full(200, 7.3), [7.3], [7.3, 7.3], np.zeros((30, 3))])
def test_nothing_to_find(estimator, X):
    model = estimator().fit(X)
    assert changes(model) == []
    assert_allclose(model.transform(X), X)


@every
def test_noise_free_steps(estimator):
    assert changes(estimator().fit(np.repeat([0, 1, 0], 20))) == [20, 40]


@pytest.mark.parametrize("estimator", SEGMENTERS)
def test_given_number_of_segments(estimator, step):
    assert changes(estimator(n_segments=2).fit([500] * 22 + [1100] * 13)) == [22]
    with pytest.raises(ValueError, match=r"7 segments.* 6 "):
        estimator(n_segments=7).fit(step[:6])
    if "min_segment_length" in estimator().get_params():
        with pytest.raises(ValueError, match=r"6 observed.*=10"):
            estimator(min_segment_length=10).fit(step[:6])


@pytest.mark.parametrize(
    "estimator", [e for e in SEGMENTERS if "Marginal" not in e.__name__]
)
def test_least_squares_paths(estimator, step):
    path = estimator().segmentation_path([0, 0.1, 1.2, 1.0], 4)
    assert [np.ravel(own).tolist() for own in path.changepoints] == [
        [],
        [2],
        [2, 3],
        [1, 2, 3],
    ]
    assert changes(estimator().fit(np.r_[step, 1e8 + step[:100]])) == [100, 200]


CONTAINERS = {
    "list": lambda X: X.tolist(),
    **{
        name: lambda X, t=name: X.astype(t)
        for name in [
            "uint8",
            "int32",
            "float16",
            "float32",
            ">f8",
            "longdouble",
            "object",
        ]
    },
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(X[::-1], 2, axis=0)[::-2],
    "unaligned": unaligned,
    "pandas": pd.DataFrame,
    "polars": lambda X: pl.DataFrame(X, orient="row"),
}
GAPPED = {
    "masked": lambda X: np.ma.masked_equal(np.nan_to_num(X, nan=-1).astype(int), -1),
    "none": lambda X: np.where(np.isnan(X), None, X).tolist(),
    "Int64": lambda X: pd.DataFrame(X).astype("Int64"),
    "Float32": lambda X: pd.DataFrame(X).astype("Float32"),
    "pd.NA": lambda X: pd.DataFrame(X).astype("Int64").astype(object),
    "polars null": lambda X: (
        pl.DataFrame(X, orient="row").fill_nan(None).cast(pl.Int32)
    ),
}


@every
def test_containers_and_dtypes(estimator, step):
    whole = np.round(20 + 2 * np.column_stack([step, step[::-1]])[70:130])
    for X, containers in [
        (whole, CONTAINERS),
        (blank(whole, ([3, 3, 9], [0, 1, 1])), GAPPED),
    ]:
        X.flags.writeable = False
        expected = estimator().fit_transform(X)
        for name, convert in containers.items():
            assert_allclose(
                estimator().fit_transform(convert(X)), expected, err_msg=name
            )
    expected = estimator().fit_transform(whole[:, :1])[:, 0]
    for convert in (np.array, list, pd.Series, pl.Series):
        found = estimator().fit_transform(convert(whole[:, 0]))
        assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
        assert_allclose(found, expected)


@every
@pytest.mark.parametrize(
    ("X", "message"),
    [
        (pd.DataFrame({"a": [1, 2], "b": [1, np.inf]}), "inf in row 1 of column 'b'"),
        (pd.DataFrame({"a": [1, 2], "b": ["1", "2"]}), "'b' of X holds text"),
        (
            pd.DataFrame({"day": pd.date_range("2020", periods=2)}),
            "'day' of X holds times",
        ),
        ([[1, "x"], [2, "y"]], "Column 1 of X holds text"),
        ([[1, 2], [3]], "differ in length"),
        (np.zeros((2, 2, 2)), "3 dimensions"),
        ([np.nan] * 3, "no observed value"),
        ([], "0 sample"),
        (np.broadcast_to(0.0, 2**31), "limit is"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(estimator, X, message, step):
    model = estimator()
    with pytest.raises(ValueError, match=message):
        model.fit(X)
    with pytest.raises(NotFittedError):
        model.predict(step)


@every
def test_refit_leaves_nothing_of_the_first_fit(estimator, step):
    first = pd.DataFrame(
        make_steps(90, 2, 3, random_state=0).data, range(5, 95), ["a", "b"]
    )
    refitted, fresh = estimator().fit(first).fit(step), estimator().fit(step)
    assert vars(refitted).keys() == vars(fresh).keys()
    pd.testing.assert_frame_equal(refitted.to_frame(), fresh.to_frame())


@every
def test_interrupted_fit_leaves_the_earlier_one_whole(estimator, step, monkeypatch):
    fitted, unfitted = estimator().fit(step), estimator()
    before = pickle.dumps(fitted)

    def interrupt(*args):
        raise KeyboardInterrupt

    monkeypatch.setattr(_search.Search, "finish", interrupt)
    monkeypatch.setattr(BlockSearch, "solve", interrupt)
    for model in (fitted, unfitted):
        with pytest.raises(KeyboardInterrupt):
            model.fit(np.column_stack([step[::-1], step]))
    assert pickle.dumps(fitted) == before
    assert vars(unfitted) == vars(estimator())


@pytest.mark.parametrize(
    "model",
    [
        DPSegmenter(),
        BlockwiseSegmenter(per_series=True, n_jobs=2),
        CrossValidationSelector(max_segments=3, n_jobs=2),
        MixedModelJointSegmenter(n_jobs=2),
    ],
)
def test_ctrl_c_stops_every_thread_at_its_next_pause(model, monkeypatch, request):
    # A job started in the background inherits a handler that ignores Ctrl-C.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    once, running, ends = threading.Lock(), [], queue.Queue()

    def endless(search, sweep, advance):
        running.append(search)
        try:
            if once.acquire(blocking=False):
                _thread.interrupt_main()
            for _ in range(3000):
                time.sleep(0.01)
                advance(0)
        except BaseException:
            ends.put("stopped")
            raise
        ends.put("ran on")
        raise TimeoutError

    monkeypatch.setattr(_search.Search, "finish", endless)
    with pytest.raises(KeyboardInterrupt):
        model.fit(make_steps(3000, 2, random_state=0).data)
    assert {ends.get(timeout=60) for _ in running} == {"stopped"}


def test_search_pauses_often():
    X = make_steps(100_000, 30, 1, random_state=0).data
    search, pauses = Mean().fit(X)._fitted.search(), []
    sweep = search.sweep(search.table(0.0), search.table(), np.empty(100_009, np.intc))
    search.finish(sweep, lambda rows: pauses.append(sweep.evaluations))
    assert len(pauses) > 3
    assert np.diff(pauses).max() < 2 * search.budget


@pytest.mark.filterwarnings("ignore:The choice")
@every
def test_threads_agree_with_lone_fits(estimator):
    data = [make_steps(1500, 2, random_state=seed).data for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda X: estimator().fit_transform(X), data))
    assert_array_equal(together, [estimator().fit_transform(X) for X in data])


@every
def test_pickle_holds_plain_state_and_no_data(estimator):
    X = make_steps(2000, 1, random_state=0).data
    model = estimator().fit(X)
    stored = pickle.dumps(model)
    assert X[:4].tobytes() not in stored
    classes = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("sklearn_changepoint"):
                classes.add(name)
            return super().find_class(module, name)

    assert_array_equal(Recorder(io.BytesIO(stored)).load().predict(X), model.labels_)
    assert classes <= {public.__name__ for public in ALL} | {"NormalPrior"}


@pytest.mark.parametrize("estimator", SEGMENTERS)
def test_progress_bar_only_when_asked(estimator, step, capsys):
    X = np.column_stack([step, step[::-1]])
    estimator().fit(X)
    assert not capsys.readouterr().err
    estimator(verbose=True).fit(X)
    assert capsys.readouterr().err


@pytest.mark.parametrize("estimator", [DPSegmenter, GroupFusedLARS, GroupFusedLasso])
@pytest.mark.parametrize("factor", [1e-290, 1e290])
def test_squares_beyond_float64(estimator, step, factor):
    assert changes(estimator().fit(step * factor)) == [100]


def test_polars_keeps_its_time_zone_and_must_be_collected(step):
    times = pd.date_range("2020", periods=200, tz="Asia/Tokyo")
    zoned = pl.Series(times.tz_localize(None).to_numpy()).dt.replace_time_zone(
        "Asia/Tokyo"
    )
    frame = DPSegmenter().fit(step, positions=zoned).to_frame()
    assert frame["first_position"].tolist() == times[[0, 100]].tolist()
    with pytest.raises(TypeError, match="collect"):
        DPSegmenter().fit(pl.LazyFrame({"a": step}))


def test_polars_text_is_refused():
    with pytest.raises(ValueError, match="'b' of X holds text"):
        DPSegmenter().fit(pl.DataFrame({"a": [1, 2], "b": ["x", "y"]}))
