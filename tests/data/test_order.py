"""Rows in any order give the result of the sorted table."""

import pickle

import numpy as np
import pandas as pd
import pytest
from estimators import ALL, changes
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from optional import pl
from pandas.testing import assert_frame_equal
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from sklearn.pipeline import make_pipeline

from sklearn_changepoint import (
    DPSegmenter,
    MarginalLikelihoodSegmenter,
    MixedModelJointSegmenter,
    group_fused_lasso,
)
from sklearn_changepoint.compose import BlockwiseSegmenter, SegmentAgglomeration
from sklearn_changepoint.genomics import call_segments, changepoint_counts, write_seg
from sklearn_changepoint.inference import changepoint_table
from sklearn_changepoint.metrics import make_changepoint_scorer
from sklearn_changepoint.plotting import CohortDisplay, SegmentationDisplay
from sklearn_changepoint.preprocessing import OutlierClipper

N = 120
DAYS = pd.date_range("2020", periods=N)
KEYS = {"blocks": ["host", "metric"], "positions": "time"}
SHUFFLE = np.random.default_rng(0).permutation(N)
ORDERS = {
    "newest first": np.arange(N)[::-1],
    "shuffled": SHUFFLE,
    "two files": np.roll(np.arange(N), 45),
    "by weekday": np.argsort(np.arange(N) % 7, kind="stable"),
}
orders = st.permutations(range(N)).map(np.array) | st.sampled_from([*ORDERS.values()])


def dated(seed=0):
    """Two series that rise in row 60, with a gap, and an outlier in row 20."""
    values = (
        np.random.default_rng(seed).normal(size=(N, 2))
        + 6 * (np.arange(N) >= 60)[:, None]
    )
    values[20, 0], values[90, 1] = 40, np.nan
    return pd.DataFrame(values, DAYS, ["a", "b"])


def long_table(seed=0, times=DAYS):
    """Three series of unequal lengths, which rise after 15 rows."""
    sizes, rng = [50, 30, 40], np.random.default_rng(seed)
    rows = np.concatenate([np.arange(size) for size in sizes])
    return pd.DataFrame(
        {
            "host": np.repeat(["db", "db", "web"], sizes),
            "metric": np.repeat([1, 2, 1], sizes),
            "time": times[rows],
            "value": rng.normal(9.0 * (rows >= 15) + np.repeat([0, 50, 20], sizes)),
        }
    )


def assert_same_fit(model, expected, table, order, **inputs):
    """Compare the fit of a ``table`` with the fit of its rows in an ``order``."""
    X = table.iloc[order]
    before = X.copy()
    assert_allclose(
        model.fit_transform(X, **inputs), expected.fit_transform(table, **inputs)[order]
    )
    assert_frame_equal(model.to_frame(), expected.to_frame())
    assert_array_equal(model.labels_, expected.labels_[order])
    for method in ("predict", "transform", "remove_effects"):
        answer = np.asarray(getattr(expected, method)(table))
        assert_allclose(getattr(model, method)(X), answer[order], atol=1e-9)
    held_out = table.iloc[1:-1]
    scored = X.loc[X.index.isin(held_out.index)]
    assert_allclose(model.score(scored), expected.score(held_out))
    for name in ("outlier_cells_", "ignored_cells_"):
        cells = [[order[row], j] for row, j in getattr(model, name)]
        assert sorted(cells) == getattr(expected, name).tolist()
    assert_frame_equal(X, before)


@settings(max_examples=20)
@given(orders, st.integers(0, 99), st.sampled_from(["mean", "trend"]))
def test_any_order_of_a_dated_table(order, seed, cost):
    models = DPSegmenter(cost=cost), DPSegmenter(cost=cost)
    assert_same_fit(*models, dated(seed), order)
    assert changes(models[0]) == [60]


@settings(max_examples=12)
@given(orders, st.integers(0, 99), st.sampled_from([DAYS, 10 * np.arange(N)]))
def test_any_order_of_a_long_table(order, seed, times):
    models = BlockwiseSegmenter(), BlockwiseSegmenter()
    assert_same_fit(*models, long_table(seed, times), order, **KEYS)
    assert models[0].blocks_.tolist() == [("db", 1), ("db", 2), ("web", 1)]
    assert {15, 50, 65, 80, 95} <= set(changes(models[0]))


@pytest.mark.filterwarnings("ignore:The choice")
@pytest.mark.parametrize("estimator", ALL)
def test_every_estimator_sorts(estimator):
    assert_same_fit(estimator(), estimator(), dated(), SHUFFLE)


@pytest.mark.parametrize("order", ORDERS.values(), ids=ORDERS)
@pytest.mark.parametrize(
    "index",
    [
        DAYS.astype(str),
        DAYS.tz_localize("Europe/Paris"),
        DAYS.to_period(),
        DAYS - DAYS[0],
        DAYS.strftime("%Y%m%d").astype(int),
        pd.Index(1900 + np.arange(N) / 12),
        pd.Index(range(1900, 1900 + N), name="Jahr"),
        pd.Index(np.arange(N) / 4, name="time"),
    ],
    ids=lambda index: str(index.dtype),
)
def test_a_rise_is_a_rise(index, order):
    y = dated()["b"].set_axis(index).iloc[order]
    model = DPSegmenter().fit(y)
    assert changes(model) == [60]
    assert_allclose(model.segment_means_[:, 0], [0, 6], atol=0.4)
    assert_array_equal(model.labels_, order >= 60)


def test_cells_count_the_callers_rows():
    X = dated().iloc[SHUFFLE]
    ((row, column),) = DPSegmenter().fit(X).outlier_cells_
    assert X.iloc[row, column] == 40
    with pytest.raises(ValueError, match=f"-1 in row {SHUFFLE.argmin()} "):
        DPSegmenter(cost="poisson").fit(SHUFFLE - 1, positions=SHUFFLE)


def test_keywords_move_with_their_rows():
    rng = np.random.default_rng(1)
    X, x, w = dated().to_numpy(), rng.normal(size=N), rng.uniform(1, 2, N)
    inputs = {"positions": DAYS, "covariates": x, "sample_weight": w}
    shuffled = {name: each[SHUFFLE] for name, each in inputs.items()}
    expected = DPSegmenter().fit(X, **inputs)
    model = pickle.loads(pickle.dumps(DPSegmenter().fit(X[SHUFFLE], **shuffled)))
    assert_allclose(model.coef_, expected.coef_)
    del shuffled["positions"], inputs["positions"]
    assert_frame_equal(
        changepoint_table(model, X[SHUFFLE], **shuffled),
        changepoint_table(expected, X, **inputs),
    )
    with pytest.raises(ValueError, match="sorted by their positions, and X has none"):
        model.predict(X[SHUFFLE], **shuffled)


def test_a_design_moves_with_its_rows():
    X, design = dated(), np.random.default_rng(1).normal(size=(N, 2, 3))
    X += 3 * design.sum(axis=2)
    fits = [
        MixedModelJointSegmenter(4, random_effect="design").fit(
            X.iloc[rows], random_design=design[rows]
        )
        for rows in (SHUFFLE, slice(None))
    ]
    assert_allclose(*(each.random_effects_ for each in fits))


def test_other_answers_by_row():
    table = dated()
    table += np.random.default_rng(1).normal(0, 2, (N, 1))
    answers = [
        lambda X: MarginalLikelihoodSegmenter().fit(X).changepoint_probabilities(X),
        lambda X: MixedModelJointSegmenter().fit(X).random_effects_.T,
        lambda X: changepoint_counts(DPSegmenter().fit(X)),
        lambda X: OutlierClipper().fit_transform(X).to_numpy(),
        lambda X: group_fused_lasso(X.fillna(6), 5.0),
    ]
    for answer in answers:
        assert_allclose(answer(table.iloc[SHUFFLE]), answer(table)[SHUFFLE], atol=1e-9)


@pytest.mark.parametrize("fitted_on", [SHUFFLE, slice(None)])
@pytest.mark.parametrize("drawn_with", [SHUFFLE, slice(None, None, -1)])
def test_tables_and_plots_take_any_order(fitted_on, drawn_with):
    # Only the order of the rows puts "web" first.
    for table, inputs in (
        (dated(), {}),
        (long_table().iloc[np.roll(range(N), 40)], KEYS),
    ):
        estimator = BlockwiseSegmenter(MarginalLikelihoodSegmenter())
        model = estimator.fit(table.iloc[fitted_on], **inputs)
        was_moved = bool(inputs) and fitted_on is SHUFFLE
        values = (table.sort_index() if was_moved else table).iloc[
            :, -model.n_features_in_ :
        ]
        display = SegmentationDisplay.from_estimator(model, table.iloc[drawn_with])
        assert_allclose(display.values, values)
        assert len(changepoint_table(model, table.iloc[drawn_with])) == (
            3 if inputs else 1
        )


def test_plots_mark_sorted_rows():
    table = dated()
    for X, inputs in ((table, {}), (table.to_numpy(), {"positions": DAYS[SHUFFLE]})):
        X = X.take(SHUFFLE, axis=0)
        model = MarginalLikelihoodSegmenter().fit(X, **inputs)
        display = SegmentationDisplay.from_estimator(model, X)
        assert_allclose(display.values, table)
        assert display.outliers[0].tolist() == [20]
        assert display.probabilities.argmax() == 60
    cohort = CohortDisplay.from_estimator(MixedModelJointSegmenter().fit(X, **inputs))
    assert (cohort.counts.argmax(), cohort.outliers.tolist()) == (60, [[20, 0]])


def test_searches_take_any_order():
    X = dated().iloc[SHUFFLE]
    assert make_changepoint_scorer()(DPSegmenter().fit(X), X, SHUFFLE // 60) == 1
    table = long_table()
    labels = BlockwiseSegmenter().fit_predict(table, **KEYS)[SHUFFLE]
    pipeline = make_pipeline(BlockwiseSegmenter().fit(table, **KEYS))
    assert make_changepoint_scorer()(pipeline, table.iloc[SHUFFLE], labels) == 1
    folds = ShuffleSplit(3, test_size=0.3, random_state=0)
    search = GridSearchCV(DPSegmenter(), {"n_segments": [1, 2]}, cv=folds)
    assert search.fit(dated()["b"]).best_params_ == {"n_segments": 2}


def test_every_way_to_give_a_long_table():
    table = long_table().iloc[SHUFFLE]
    expected = BlockwiseSegmenter().fit(long_table(), **KEYS).to_frame()
    y, keys, time = table["value"], table[["host", "metric"]], table["time"]
    forms = [
        (table.set_index(["host", "metric", "time"]), {}),
        (table.set_index(["time", "metric", "host"]), {"blocks": ["host", "metric"]}),
        (table.set_index("time"), {"blocks": ("host", "metric")}),
        (table.astype({"host": "category"}), KEYS),
        (y, {"blocks": keys, "positions": time}),
        (y, {"blocks": keys.to_numpy(), "positions": time}),
        (y, {"blocks": [table["host"], table["metric"]], "positions": time}),
        (y, {"blocks": list(keys.itertuples(index=False)), "positions": time}),
    ]
    for X, inputs in forms:
        assert_frame_equal(BlockwiseSegmenter().fit(X, **inputs).to_frame(), expected)
    with pytest.raises(ValueError, match="must name one column"):
        BlockwiseSegmenter().fit(table, blocks=["host", "metrics"], positions="time")


def test_clipper_before_a_long_table():
    X = long_table().set_index(["host", "metric", "time"]).iloc[SHUFFLE]
    pipeline = make_pipeline(OutlierClipper(), BlockwiseSegmenter()).fit(X)
    assert changes(pipeline[-1]) == [15, 50, 65, 80, 95]


def test_long_table_of_polars():
    table = pl.from_pandas(long_table().iloc[SHUFFLE])
    assert changes(BlockwiseSegmenter().fit(table, **KEYS)) == [15, 50, 65, 80, 95]


def test_order_of_blocks():
    y, names = np.arange(6.0), np.array(["chr2", "chr10", "chr1"])

    def blocks_of(labels, **inputs):
        model = BlockwiseSegmenter(DPSegmenter(1)).fit(y, blocks=labels, **inputs)
        return model.blocks_.tolist()

    assert blocks_of(names.repeat(2)) == ["chr2", "chr10", "chr1"]
    assert blocks_of(np.tile(names, 2)) == ["chr1", "chr10", "chr2"]
    assert blocks_of(names.repeat(2), positions=-y) == ["chr1", "chr10", "chr2"]
    by_number = pd.Categorical(np.tile(names, 2), ["chr1", "chr2", "chr10"])
    assert blocks_of(by_number) == ["chr1", "chr2", "chr10"]
    means = BlockwiseSegmenter(DPSegmenter(1)).fit_transform(y, blocks=[7, 3] * 3)
    assert means.tolist() == [2, 3] * 3


@pytest.mark.parametrize("seed", range(3))
def test_stacked_series_are_refused(seed):
    table = long_table(seed)
    rng = np.random.default_rng(seed)
    probes = np.concatenate([np.sort(rng.choice(10**8, 40)) for _ in range(3)])
    y = table.set_index("time")["value"]
    nested = table.set_index(["host", "metric", "time"])
    for X, inputs in [
        (y, {}),
        (y[::-1], {}),
        (y.iloc[SHUFFLE], {}),
        (table[["time", "value"]], {"positions": "time"}),
        (y, {"positions": probes}),
        (nested, {}),
        (nested.iloc[SHUFFLE], {}),
        (
            table.query("metric == 1")
            .set_index(["time", "host"])["value"]
            .sort_index(),
            {},
        ),
    ]:
        with pytest.raises(ValueError, match=r"stacked.*BlockwiseSegmenter.*blocks="):
            DPSegmenter().fit(X, **inputs)
    with pytest.raises(ValueError, match=r"stacked.*within block 'db'"):
        BlockwiseSegmenter().fit(y, blocks=table["host"])


@pytest.mark.parametrize("seed", range(3))
def test_ties_bind_only_in_positions_or_a_multiindex(seed):
    y = np.random.default_rng(seed).normal(np.repeat([0, 9], [65, 55]))
    years = 1990 + np.arange(N) // 12
    frames = [pd.DataFrame({"y": [value]}) for value in y]
    for X in (
        pd.Series(y, years),
        pd.Series(y, pd.Index(years, name="year"))[::-1],
        pd.concat(frames),
    ):
        assert_allclose(
            DPSegmenter().fit(X).segment_means_, DPSegmenter().fit(y).segment_means_
        )
    assert changes(DPSegmenter(2).fit(y, positions=years)) == [60]
    assert changes(DPSegmenter(2).fit(y[SHUFFLE], positions=years[SHUFFLE])) == [60]
    index = pd.MultiIndex.from_arrays([np.ones(N), years])
    assert changes(DPSegmenter(2).fit(pd.Series(y, index))) == [60]


@pytest.mark.parametrize("cost", ["mean", "trend", "broken_line"])
def test_a_repeated_date_keeps_the_dates(cost):
    days = np.r_[:60, 59, 60:119] * 2
    y = 5.0 * (np.arange(N) >= 60) if cost != "broken_line" else np.abs(days - 118.0)
    frame = (
        DPSegmenter(2, cost=cost)
        .fit(pd.Series(y, DAYS[0] + pd.to_timedelta(days, "D")))
        .to_frame()
    )
    if cost == "broken_line":
        assert_allclose(frame["slope"], [-1, 1])
    else:
        assert frame["start"].tolist() == [0, 60]


def test_an_index_that_need_not_be_positions_is_not_sorted():
    y = dated()["b"].to_numpy()
    for left_by_sorting in (SHUFFLE, np.arange(N)[::-1]):
        assert (
            DPSegmenter().fit_predict(pd.Series(y, left_by_sorting)).tolist()
            == [0] * 60 + [1] * 60
        )
    assert changes(DPSegmenter().fit(pd.Series(y, [f"MARCH{k}" for k in SHUFFLE]))) == [
        60
    ]
    with pytest.raises(ValueError, match=r"not sorted.*positions=X.index"):
        DPSegmenter().fit(pd.Series(y, 2020 - np.arange(N)))
    with pytest.raises(ValueError, match=r"'id', is not sorted.*positions=X.index"):
        DPSegmenter().fit(pd.Series(y, pd.Index(SHUFFLE, name="id")))


def test_agglomeration_sorts_its_columns_and_not_its_rows():
    X = pd.DataFrame([[5, 0, 7, 0], [9, 1, 9, 3]], DAYS[[1, 0]], list("cadb"))
    model = SegmentAgglomeration(DPSegmenter(2), positions=[3, 1, 4, 2]).fit(X)
    assert model.get_feature_names_out().tolist() == ["a..b", "c..d"]
    assert model.transform(X).tolist() == [[0, 6], [2, 9]]
    assert model.inverse_transform([[0, 6]]).tolist() == [[6, 0, 6, 0]]


def test_seg_file_of_a_long_table(tmp_path):
    table = long_table(times=1 + 100 * np.arange(N)).iloc[SHUFFLE]
    model = BlockwiseSegmenter().fit(table, **KEYS)
    for fitted in (model, call_segments(model)):
        write_seg(fitted, tmp_path / "out.seg", ends=table["time"] + 99)
        assert pd.read_csv(tmp_path / "out.seg", sep="\t").iloc[
            :, :4
        ].to_numpy().tolist() == [
            ["db", 1, 1, 1500],
            ["db", 1, 1501, 5000],
            ["db", 2, 1, 1500],
            ["db", 2, 1501, 3000],
            ["web", 1, 1, 1500],
            ["web", 1, 1501, 4000],
        ]


@pytest.mark.parametrize("is_long", [False, True])
def test_dask_sorts_too(is_long):
    dd = pytest.importorskip("dask.dataframe")
    table, inputs = (long_table(), KEYS) if is_long else (dated(), {})
    expected = BlockwiseSegmenter(per_series=True)
    signal = expected.fit_transform(table, **inputs)[SHUFFLE]
    X = dd.from_pandas(table.iloc[SHUFFLE], npartitions=3, sort=False)
    model = BlockwiseSegmenter(per_series=True)
    assert_allclose(model.fit_transform(X, **inputs).compute(), signal)
    assert_allclose(model.transform(X).compute(), signal)
    for labels in (model.labels_, model.predict(X)):
        assert_array_equal(labels.compute(), expected.labels_[SHUFFLE])
    assert_frame_equal(model.to_frame(), expected.to_frame(), check_dtype=False)
