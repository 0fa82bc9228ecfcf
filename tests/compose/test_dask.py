"""Dask collections give the local answer, and stay on the workers."""

import os
import pickle
import tracemalloc
import warnings
from functools import partial

import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse

from sklearn_changepoint import DPSegmenter, MixedModelJointSegmenter
from sklearn_changepoint._utils.tasks import local_threads
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.inference import changepoint_table

N, P = 300, 11
RNG = np.random.default_rng(0)
X = RNG.normal(size=(N, P)) + 6 * (np.arange(N)[:, None] > 20 * np.arange(P) + 40)
X[:, :2] = X[7, 5] = np.nan  # one task has no value at all
BLOCKS, DAYS = np.repeat(["a", "b"], N // 2), pd.date_range("2000", periods=N)
TABLE = pd.DataFrame(X, DAYS).add_prefix("s")


def each_series(*args, **params):
    return BlockwiseSegmenter(*args, per_series=True, **params)


def check(lazy, local, inner=None, **inputs):
    model = each_series(inner).fit(lazy, **inputs)
    expected = each_series(inner).fit(local, **inputs)
    assert_frame_equal(model.to_frame(), expected.to_frame())
    assert_array_equal(model.outlier_cells_, expected.outlier_cells_)
    assert_array_equal(model.get_feature_names_out(), expected.get_feature_names_out())
    model, signal = (
        pickle.loads(pickle.dumps(model)),
        expected.transform(local, **inputs),
    )
    for found, wanted in [
        (model.labels_, expected.labels_),
        (model.predict(lazy, **inputs), expected.labels_),
        (model.transform(lazy, **inputs), signal),
        (each_series(inner).fit_transform(lazy, **inputs), signal),
    ]:
        assert isinstance(found, da.Array)
        assert (found.shape, found.dtype) == (wanted.shape, wanted.dtype)
        assert_allclose(found.compute(), wanted)
    assert_array_equal(model.predict(local, **inputs), expected.labels_)


@pytest.mark.parametrize("chunks", [(N, 1), (70, P), (100, 3), (N, P)])
def test_arrays_in_any_chunks(chunks):
    check(da.from_array(X, chunks), X, blocks=BLOCKS, positions=np.arange(N) % 150)


def test_one_series_masks_and_covariates_of_each_series():
    check(da.from_array(X[:, 4], 100), X[:, 4])
    masked = np.ma.masked_invalid(X)
    check(da.from_array(masked, (N, 2), asarray=False), X)
    own = np.random.default_rng(1).normal(size=(N, P, 1))
    check(da.from_array(X), X, DPSegmenter(2), covariates=own)


def test_frames_and_xarrays_keep_their_labels():
    table = TABLE.assign(block=BLOCKS, w=np.linspace(1, 2, N))
    check(dd.from_pandas(table, 3), table, blocks="block", sample_weight="w")
    check(dd.from_pandas(TABLE.s4, 3), TABLE.s4, DPSegmenter(cost="trend"))
    check(xr.DataArray(TABLE).chunk(100), TABLE)


def test_lazy_keywords_datasets_and_calls_that_gather():
    table = TABLE.assign(block=BLOCKS)
    lazy, expected = dd.from_pandas(table, 3), each_series().fit(table, blocks="block")
    model = each_series().fit(lazy.drop(columns="block"), blocks=lazy.block)
    assert_array_equal(model.labels_, expected.labels_)
    assert model.fit(lazy, blocks="block").score(lazy) == expected.score(table)
    assert_frame_equal(
        changepoint_table(model, lazy),
        changepoint_table(expected, table),
        check_dtype=False,
    )
    assert DPSegmenter().fit(lazy.s4).changepoints_.tolist() == [121]
    check(TABLE.to_xarray().chunk(100), TABLE)
    with pytest.raises(ValueError, match="s10"):
        model.fit(lazy, blocks="chr")


def test_a_design_is_cut_by_series():
    Z = np.random.default_rng(1).normal(size=(N, 3, 2))
    inner = MixedModelJointSegmenter(2, random_effect="design")
    expected = each_series(inner).fit(X[:, 2:5], random_design=Z).to_frame()
    for design in (Z, sparse.coo_array(Z.reshape(-1, 2))):
        model = each_series(inner).fit(da.from_array(X[:, 2:5]), random_design=design)
        assert_frame_equal(model.to_frame(), expected)


def test_errors_name_the_column_of_the_whole():
    wrong = X.copy()
    wrong[3, 9] = np.inf
    with pytest.raises(ValueError, match="row 3 of column 9"):
        each_series().fit(da.from_array(wrong))
    with pytest.raises(ValueError, match="reshape"):
        each_series().fit(da.zeros((5, 5, 5)))
    with pytest.raises(ValueError, match="no observed value"):
        each_series().fit(da.full((5, 5), np.nan))
    with pytest.raises(ValueError, match="expecting 11"):
        each_series().fit(X).predict(da.from_array(X[:, :4]))


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cluster = LocalCluster(n_workers=2, threads_per_worker=1, **options)
    with cluster, Client(cluster) as client:
        yield client


def test_workers_read_zarr_and_the_client_stays_small(client, tmp_path):
    n, p = 200_000, 32
    noise = da.random.default_rng(0).normal(size=(n, p), chunks=(n // 4, 8))
    (noise + 3.0 * (da.arange(n) >= 5000)[:, None]).to_zarr(tmp_path / "field.zarr")
    field = da.from_zarr(tmp_path / "field.zarr")
    tracemalloc.start()
    model = each_series(DPSegmenter(penalty=50)).fit(field)
    means = model.transform(field)[-1].compute()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(np.concatenate(model.changepoints_), np.full(p, 5000), atol=5)
    assert_allclose(means, 3, atol=0.02)
    assert peak < field.nbytes / 4


def test_workers_read_parquet(client, tmp_path):
    dd.from_pandas(TABLE.assign(block=BLOCKS), 3).to_parquet(tmp_path)
    model = each_series().fit(dd.read_parquet(tmp_path), blocks="block")
    expected = each_series().fit(TABLE, blocks=BLOCKS)
    assert_frame_equal(model.to_frame(), expected.to_frame(), check_dtype=False)


def test_a_worker_dies_in_the_middle_of_a_fit(client, tmp_path):
    def squares(marker, rows):
        if rows[0, 0] > 50 and not os.path.exists(marker):
            open(marker, "x").close()
            os._exit(1)
        return rows.var() * len(rows)

    data = X[30:70, 2:] + 100 * (np.arange(P - 2) == 4)
    data[20:] += 9
    model = each_series(DPSegmenter(2, cost=partial(squares, tmp_path / "died")))
    assert_array_equal(model.fit(da.from_array(data)).changepoints_, [[20]] * (P - 2))
    assert (tmp_path / "died").exists()


def test_joblib_backend_warnings_and_bar(client, capsys):
    def noisy(rows):
        warnings.warn("from a worker", stacklevel=1)
        return rows.var()

    model = each_series(DPSegmenter(2, cost=noisy), verbose=True)
    with pytest.warns(UserWarning, match="from a worker"):
        model.fit(da.from_array(X[:9, 2:4]))
    assert "2/2" in capsys.readouterr().err
    with joblib.parallel_config(backend="dask"):
        assert local_threads(-1) == joblib.cpu_count()
        with pytest.warns(UserWarning, match="from a worker"):
            model.fit(X[:9, 2:4])
        found = each_series().fit(X, blocks=BLOCKS)
    assert_array_equal(found.labels_, each_series().fit(X, blocks=BLOCKS).labels_)


@pytest.mark.filterwarnings("ignore::UserWarning:distributed")
def test_fits_on_threads_of_this_process_leave_its_warnings_alone():
    filters, show = list(warnings.filters), warnings._showwarnmsg_impl
    options = {"processes": False, "n_workers": 1, "dashboard_address": None}
    with Client(threads_per_worker=2, **options) as client:
        for _ in range(3):
            each_series().fit(da.from_array(X, (-1, 1)))
        # Fits within tasks must not hold every thread while they wait.
        fits = [client.submit(count_lazily, k) for k in range(2)]
        assert [each.result(120) for each in fits] == [
            each_series().fit(X).n_segments_
        ] * 2
    assert warnings._showwarnmsg_impl is show
    assert not [
        each for each in warnings.filters if each not in filters and each[2] is Warning
    ]


def count_lazily(_):
    return each_series().fit(da.from_array(X, (-1, 2))).n_segments_
