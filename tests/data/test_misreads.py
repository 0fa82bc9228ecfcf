"""Tables that are easily misread, and the types of other libraries."""

import io
import pickle
import sys
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sklearn_changepoint import DPSegmenter, GroupFusedLARS
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.preprocessing import OutlierClipper

xr = pytest.importorskip("xarray")
da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")
pa = pytest.importorskip("pyarrow")
DAYS = pd.date_range("2020", periods=200)


def per_series():
    return BlockwiseSegmenter(per_series=True)


def csv(step, dates, end="", **options):
    lines = [f"{day},{value}{end}" for day, value in zip(dates, step, strict=True)]
    return pd.read_csv(io.StringIO("\n".join(["day,y", *lines])), **options)


@pytest.mark.parametrize("is_chunked", [False, True])
def test_coordinates_are_not_series(step, is_chunked):
    coordinates = {"time": DAYS, "year": ("time", np.arange(1800, 2000)), "height": 2.0}
    data = xr.Dataset(
        {"y": ("time", step), "w": ("time", np.ones(200)), "crs": 0}, coordinates
    )
    data = data.chunk(50) if is_chunked else data
    assert per_series().fit(data).to_frame()["series"].unique().tolist() == ["y", "w"]
    for X, inputs in ((data, {"sample_weight": "w"}), (data["y"], {})):
        model = per_series().fit(X, positions="year", **inputs)
        assert model.to_frame()["first_position"].tolist() == [1800, 1900]
        assert_array_equal(np.asarray(model.predict(X))[:, 0], np.arange(200) // 100)
    assert DPSegmenter().fit(data["y"], positions="time").changepoints_.tolist() == [
        100
    ]


@pytest.mark.parametrize("is_chunked", [False, True])
def test_times_as_columns_give_a_warning(step, is_chunked):
    data = xr.DataArray(np.tile(step, (3, 1)), {"station": list("abc"), "time": DAYS})
    data = data.chunk() if is_chunked else data
    with pytest.warns(UserWarning, match="columns of X are times"):
        per_series().fit(data)
    assert per_series().fit(data.T).changepoints_[0].tolist() == [100]


@pytest.mark.parametrize(
    "model", [DPSegmenter(penalty=20), GroupFusedLARS(2), per_series()]
)
def test_masked_dask_array_has_gaps(step, model):
    step[30:40] = -999
    X = da.ma.masked_equal(da.from_array(step, 50), -999)
    assert np.ravel(model.fit(X).changepoints_).tolist() == [100]
    assert np.asarray(model.transform(X)).min() > -1
    assert np.asarray(model.predict(X)).max() == 1
    assert model.score(X) > -1
    assert np.isnan(OutlierClipper().fit_transform(X)[30:40]).all()


@pytest.mark.parametrize("model", [DPSegmenter(), per_series()])
def test_partitions_whose_index_restarts(step, tmp_path, model):
    pd.DataFrame({"y": step}).to_csv(tmp_path / "y.csv", index=False)
    frame = dd.read_csv(tmp_path / "y.csv", blocksize=1300)
    assert frame.npartitions > 1
    assert model.fit(frame).to_frame()["first_position"].tolist() == [0, 100]


@pytest.mark.parametrize("model", [DPSegmenter(), per_series()])
def test_types_are_not_guessed_from_attributes(step, model):
    table = pd.DataFrame({"chunks": step, "divisions": step, "collect": step}, DAYS)
    frame = dd.from_pandas(table, npartitions=3)
    for X, positions in ((frame, frame.index), (frame, None), (table, None)):
        found = model.fit(X, positions=positions).to_frame()
        assert found["first_position"].tolist()[:2] == DAYS[[0, 100]].tolist()
    assert DPSegmenter(2).fit(
        step, covariates=table[["divisions"]] ** 2
    ).coef_.shape == (1,)


def test_a_number_and_its_text_are_one_block(step):
    blocks = pd.Series([21] * 50 + ["21"] * 100 + ["X"] * 50)
    model = BlockwiseSegmenter().fit(step, blocks=blocks)
    assert (model.blocks_.tolist(), model.changepoints_.tolist()) == (
        ["21", "X"],
        [100, 150],
    )


@pytest.mark.parametrize(
    ("end", "hours"),
    [("+00", 0), ("+0100", 1), (".0Z", 0), (" UTC", 0), ("-05:00", -5)],
)
def test_date_text_with_any_zone(step, end, hours):
    y = pd.Series(step, DAYS.strftime("%Y-%m-%d %H:%M:%S") + end)
    first = DPSegmenter().fit(y).to_frame()["first_position"][1]
    assert first.tz_localize(None) == DAYS[100]
    assert first.utcoffset() == timedelta(hours=hours)


@pytest.mark.parametrize("year", [800, 1600, 1900])
@pytest.mark.parametrize("unit", ["M", "D"])
def test_periods_begin_at_their_starts(step, year, unit):
    periods = pd.period_range(
        pd.Period(year=year, month=1, day=1, freq=unit), periods=200
    )
    first = (
        DPSegmenter()
        .fit(pd.Series(step, periods))
        .to_frame()["first_position"]
        .to_numpy()
    )
    assert first[1] == np.datetime64(f"{year:04}-01-01", unit) + np.timedelta64(
        100, unit
    )


def test_zone_of_positions_is_kept(step):
    times = DAYS.tz_localize("Asia/Tokyo")
    coordinate = xr.DataArray(step, {"time": times})["time"]
    forms = [pa.table({"t": times})["t"], pa.array(times)]
    if coordinate.dtype.kind == "M":  # older versions of xarray turn it into integers
        forms.append(coordinate)
    for positions in forms:
        first = (
            DPSegmenter().fit(step, positions=positions).to_frame()["first_position"][1]
        )
        assert (first, first.utcoffset()) == (times[100], timedelta(hours=9))


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        ([*DAYS.astype(str)[:-1], "Total"], "Row 199 .* 'Total'"),
        ([*DAYS.astype(str)[:-1], ""], "Row 199 .* nan"),
        ([*range(1800, 1999), "Mean"], "Row 199 .* 'Mean'"),
        ([*DAYS.astype(str)[:-1], "2020-13-45"], "Row 199 .* '2020-13-45'"),
        (DAYS[::-1].strftime("%d/%m/%Y"), "row 1 has '17/07/2020' after '18/07/2020'"),
        (DAYS.astype(str) + " 00:00 CEST", "Row 0 .* '2020-01-01 00:00 CEST'"),
    ],
)
def test_index_that_is_nearly_dates_gives_a_warning(step, dates, message):
    with pytest.warns(UserWarning, match=message):
        DPSegmenter().fit(csv(step, dates, index_col=0))


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%y", "sample %j"])
def test_rising_labels_give_no_warning(step, form):
    model = DPSegmenter().fit(csv(step, DAYS.strftime(form), index_col=0))
    assert model.to_frame()["first_position"][1] == DAYS[100].strftime(form)


def test_trailing_separator_gives_a_warning(step):
    with pytest.warns(UserWarning, match="Column 'y' of X is empty.*index_col=False"):
        DPSegmenter().fit(csv(step, DAYS.astype(str), ","))
    with pytest.warns(UserWarning, match="Column 'Unnamed: 2' of X is empty"):
        DPSegmenter().fit(pd.DataFrame({"y": step, "Unnamed: 2": np.nan}))


def test_errors_show_the_first_bad_row(step):
    dates = [*DAYS.astype(str)[:7], "soon", *DAYS.astype(str)[8:]]
    with pytest.raises(ValueError, match="row 7 has 'soon'"):
        DPSegmenter().fit(csv(step, dates), positions="day")
    with pytest.raises(ValueError, match=r"na_values=\['#DIV/0!'\]\.$"):
        DPSegmenter().fit(csv(["#DIV/0!", *step[1:]], DAYS, index_col=0))


def test_zoned_fit_is_stored_without_pytz(step):
    times = DAYS.tz_localize("Europe/Paris")
    model = DPSegmenter(2, cost="broken_line").fit(pd.Series(step, times))
    assert b"pytz" not in pickle.dumps(model)
    assert model._segmentation.axis.timezone == "Europe/Paris"


def test_pickle_of_a_pytz_zone_opens_where_pytz_is_installed(step):
    pytest.importorskip("pytz")
    model = DPSegmenter(2).fit(pd.Series(step, DAYS.tz_localize("Europe/Paris")))
    # In place of the name, what pickle writes for pytz.timezone("Europe/Paris").
    stored = pickle.dumps(model, 2)
    name = b"X\x0c\x00\x00\x00Europe/Paris"
    assert stored.count(name) == 1
    stored = stored.replace(name, b"cpytz\n_p\n(VEurope/Paris\nI3600\nI0\nVCET\ntR")
    frame = pickle.loads(stored).to_frame()
    assert frame["first_position"][1].isoformat() == "2020-04-10T00:00:00+02:00"


def test_import_installs_no_hook():
    hooks = [type(finder).__module__ for finder in sys.meta_path]
    assert not any(name.startswith("sklearn_changepoint") for name in hooks)


def test_decimal_commas_whose_whole_parts_pass_for_hours():
    """This is what pandas makes of lines such as 2020-01-01;10,25."""
    times = pd.date_range("2020-01-01 10:00", periods=30)
    X = pd.DataFrame({"date;flow": np.arange(25, 55)}, times)
    with pytest.warns(UserWarning, match="only the decimals.*sep"):
        DPSegmenter(2).fit(X)
