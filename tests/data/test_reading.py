"""Input as people have it, and the mistakes that they make with it."""

import datetime as dt
import io

import cftime
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from estimators import ALL, SEGMENTERS, SELECTORS, changes
from numpy.testing import assert_allclose
from optional import pl

from sklearn_changepoint import DPSegmenter
from sklearn_changepoint.compose import BlockwiseSegmenter

every = pytest.mark.parametrize("estimator", ALL)
STEPS = np.cumsum(np.random.default_rng(0).integers(1, 400, 60))
DAYS = pd.Timestamp("1990") + pd.to_timedelta(STEPS, "D")


@pytest.mark.filterwarnings("ignore:The choice")
@every
def test_data_or_chromosomes_as_y_are_refused(estimator, step):
    with pytest.raises(ValueError, match=r"fit\(y, positions=X\)"):
        estimator().fit(np.arange(40.0), step[:40])
    for y in (
        np.repeat(["chr1", "chr2"], 100),
        pd.Series([4] * 90 + [7] * 110, name="chrom"),
    ):
        with pytest.raises(ValueError, match="BlockwiseSegmenter"):
            estimator().fit(step, y)
    for ordinary in (step**2, np.arange(200) % 2, np.arange(200) // 50, [[1], [1, 2]]):
        estimator().fit(step, ordinary)


@every
def test_one_row_is_refused(estimator, step):
    with pytest.raises(ValueError, match="rows are time"):
        estimator().fit(step[None])


@pytest.mark.parametrize("estimator", SEGMENTERS + SELECTORS)
def test_blocks_name_their_estimator(estimator, step):
    with pytest.raises(TypeError, match="BlockwiseSegmenter"):
        estimator().fit(step, blocks=np.ones(200))


def test_falling_index_is_the_abscissa():
    levels = np.array([1000, 925, 850, 700, 600, 500, 400, 300, 250, 200, 100, 50, 10])
    line = pd.Series(0.1 * levels, levels)
    model = DPSegmenter(cost="trend").fit(line)
    assert_allclose(model.to_frame()["slope"], [0.1])
    steps = DPSegmenter(2).fit(1.0 * (levels < 450), positions=levels)
    assert steps.score([0, 1], positions=[550, 350]) == 0


def test_no_change_parts_equal_positions():
    y, positions = 1.0 * (np.arange(20) >= 7), np.repeat([1, 2, 3, 4], 5)
    assert changes(DPSegmenter(2).fit(y, positions=positions)) == [5]
    with pytest.raises(ValueError, match=r"equal position.*at most 2"):
        DPSegmenter(3, min_segment_length=6).fit(y, positions=positions)


@pytest.mark.parametrize("convert", [lambda t: t, lambda t: t.asi8])
def test_centuries_of_nanoseconds(convert):
    years = pd.date_range("1700", periods=320, freq="365D", unit="s").as_unit("ns")
    model = DPSegmenter(cost="trend").fit(np.arange(320.0), positions=convert(years))
    assert changes(model) == []


def after(origin):
    return [origin + dt.timedelta(int(days)) for days in STEPS]


INDEXES = {
    "early dates": pd.Index(after(dt.date(1200, 1, 1))),
    "early times": pd.Index(after(dt.datetime(1200, 1, 1)), dtype=object),
    "early text": [day.isoformat() for day in after(dt.date(1200, 1, 1))],
    "early periods": pd.PeriodIndex(
        [pd.Period(day.isoformat(), "D") for day in after(dt.date(1200, 1, 1))]
    ),
    "mixed offsets": pd.Index(
        list(
            map(
                dt.datetime.fromisoformat,
                DAYS.tz_localize("UTC").tz_convert("Europe/Paris").astype(str),
            )
        )
    ),
    "text with offsets": DAYS.tz_localize("UTC").tz_convert("Europe/Paris").astype(str),
    "text": DAYS.strftime("%Y-%m-%d"),
    "text in UTC": DAYS.strftime("%Y-%m-%dT%H:%M:%S.000000000Z"),
    "arrow dates": pd.Index(DAYS.date, dtype=pd.ArrowDtype(pa.date32())),
    "arrow zoned": pd.Index(
        DAYS.tz_localize("Asia/Tokyo"),
        dtype=pd.ArrowDtype(pa.timestamp("us", "Asia/Tokyo")),
    ),
    "cftime": after(cftime.Datetime360Day(1200, 1, 1)),
    "categorical": pd.CategoricalIndex(STEPS),
    "two levels": pd.MultiIndex.from_arrays([["chr1"] * 60, STEPS]),
}


@pytest.mark.parametrize("name", INDEXES)
def test_index_gives_the_positions(name):
    line = pd.Series(2.0 * STEPS, INDEXES[name])
    model = DPSegmenter(cost="trend").fit(line)
    assert_allclose(model.to_frame()["slope"], [2])
    assert_allclose(model.score(line.iloc[5::7]), 0, atol=1e-6)


@pytest.mark.parametrize("times", [DAYS, INDEXES["cftime"]])
def test_xarray_gives_positions_and_names(times):
    line = xr.DataArray(2.0 * STEPS, {"time": times}, name="tas")
    for X in (line, line.to_dataset(), line.expand_dims(station=["tas"], axis=1)):
        row = DPSegmenter(cost="trend").fit(X).to_frame().iloc[0]
        assert (row["series"], row["first_position"]) == ("tas", times[0])
        assert_allclose(row["slope"], 2)


@pytest.mark.parametrize("library", [pa.table, lambda d: pl.DataFrame(d), pd.DataFrame])
def test_tables_with_named_columns(library, step):
    table = library(
        {
            "chr": ["a"] * 150 + ["b"] * 50,
            "at": np.arange(200) % 150,
            "y": step,
            "u": np.cos(np.arange(200)),
            "v": np.sin(np.arange(200)),
        }
    )
    model = BlockwiseSegmenter().fit(
        table, blocks="chr", positions="at", covariates=["u", "v"]
    )
    frame = model.to_frame()[["series", "block", "first_position"]]
    assert frame.to_numpy().tolist() == [["y", "a", 0], ["y", "a", 100], ["y", "b", 0]]
    assert model.predict(table).max() == 2
    with pytest.raises(ValueError, match=r"'start' must name one column.*'chr', 'at'"):
        model.fit(table, positions="start")


def test_two_level_index_is_blocks_and_positions(step):
    index = pd.MultiIndex.from_product(
        [["x", "y"], 7 * np.arange(100)], names=["chr", "at"]
    )
    series = pd.Series(step, index)
    for inputs in (
        {},
        {"blocks": "chr"},
        {"blocks": index.codes[0], "positions": "at"},
    ):
        frame = BlockwiseSegmenter().fit(series, **inputs).to_frame()
        assert frame["last_position"].tolist() == [693, 693]
    with pytest.raises(ValueError, match=r"stacked.*blocks="):
        DPSegmenter().fit(series)


def test_masks_byte_orders_and_zones(step):
    masked = np.ma.masked_equal(np.arange(200), 5)
    with pytest.raises(ValueError, match="masked"):
        DPSegmenter().fit(step, positions=masked)
    with pytest.raises(ValueError, match=r"row 5.*masked"):
        BlockwiseSegmenter().fit(step, blocks=masked // 100)
    rows = np.arange(200).astype(">i4")
    model = BlockwiseSegmenter().fit(
        step, blocks=(rows // 150).astype(">i4"), positions=rows
    )
    assert changes(model) == [100, 150]
    with pytest.raises(ValueError, match="time zone"):
        DPSegmenter().fit(step[:60], positions=DAYS).score(
            step[:60], positions=DAYS.tz_localize("UTC")
        )


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a;b\n1;2\n3;4,5\n", {"sep": ";"}, "row 1 has '4,5'.*decimal=\",\""),
        ('a\n900\n"1,200.5"\n', {}, "row 1 has '1,200.5'.*thousands=\",\""),
        ("a\n1 200\n", {}, 'thousands=" "'),
        ("a\n1\n2\n#DIV/0!\n", {}, "row 2 has '#DIV/0!'.*na_values"),
        ("a\nm3/s\n1\n2\n", {}, "row 0 has 'm3/s'.*units"),
        ("date,a\n2020-01-01,1\n", {}, 'positions="date"'),
        ("date,a\n2020-01-01,1\n", {"parse_dates": [0]}, 'positions="date"'),
        ("year;a\n1871;1\n", {}, 'sep=";"'),
        ("year;a\n1871;1\n", {"index_col": 0}, 'sep=";"'),
        ("year;a\n1871;1,5\n1872;2,5\n", {}, 'sep=";"'),
        ("year\ta\n1871\t1\n", {}, r'sep="\\t"'),
    ],
)
def test_misread_file_names_the_cause(text, options, message):
    with pytest.raises(ValueError, match=message):
        DPSegmenter().fit(pd.read_csv(io.StringIO(text), **options))
