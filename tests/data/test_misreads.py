"""Tables that are easily misread, and the types of other libraries."""

import io
import pickle
import sys
from datetime import timedelta

import cftime
import numpy as np
import pandas as pd
import pytest
from estimators import ALL, changes
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from sklearn_changepoint import DPSegmenter, GroupFusedLARS
from sklearn_changepoint.compose import BlockwiseSegmenter
from sklearn_changepoint.datasets import load_nile
from sklearn_changepoint.preprocessing import OutlierClipper

xr = pytest.importorskip("xarray")
da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")
pa = pytest.importorskip("pyarrow")
DAYS = pd.date_range("2020", periods=200)
SPELLINGS = ["%Y/%m/%d", "%d-%b-%y", "%a %B %d %Y", "%d.%m.%Y %H:%M", "%b-%y", "%Y-W%W"]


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
def test_times_as_columns_are_refused(step, is_chunked):
    data = xr.DataArray(np.tile(step, (3, 1)), {"station": list("abc"), "time": DAYS})
    data = data.chunk() if is_chunked else data
    with pytest.raises(ValueError, match="columns of X are times"):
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
        *((DAYS[::-1].strftime(form), "out of order") for form in SPELLINGS),
        (
            pd.date_range("2020", periods=200, freq="min")[::-1].strftime(
                "%d/%m/%Y %H:%M"
            ),
            "out of order",
        ),
        (np.roll(DAYS.strftime("%m/%d/%y"), 50), "row 50 has '01/01/20'"),
    ],
)
def test_index_that_is_nearly_dates_is_refused(step, dates, message):
    with pytest.raises(ValueError, match=message):
        DPSegmenter().fit(csv(step, dates, index_col=0))


@pytest.mark.parametrize(
    "form",
    ["%d/%m/%Y", "%m/%d/%y", "sample %j", "%Y-%m-%d 00:00 CEST", *SPELLINGS, "%d %b"],
)
def test_rising_labels_are_taken_as_they_come(step, form):
    model = DPSegmenter().fit(csv(step, DAYS.strftime(form), index_col=0))
    assert model.to_frame()["first_position"][1] == DAYS[100].strftime(form)


def test_trailing_separator_is_refused(step):
    with pytest.raises(ValueError, match=r"Column 'y' of X is empty.*index_col=False"):
        DPSegmenter().fit(csv(step, DAYS.astype(str), ","))
    with pytest.raises(ValueError, match="index_col=False"):
        DPSegmenter().fit(csv(step, range(1800, 2000), ","))
    with pytest.raises(ValueError, match="Column 'Unnamed: 2' of X is empty"):
        DPSegmenter().fit(pd.DataFrame({"y": step, "Unnamed: 2": np.nan}))
    table = pd.DataFrame({"y": step, "closed station": np.nan}, DAYS)
    assert changes(DPSegmenter().fit(table)) == [100]


@pytest.mark.parametrize("way", [1, -1])
def test_days_read_as_months_are_not_sorted(step, way):
    dates = pd.to_datetime(DAYS.strftime("%d/%m/%Y"), format="mixed")
    with pytest.raises(ValueError, match="days and months change places"):
        DPSegmenter().fit(pd.Series(step, dates)[::way])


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
    with pytest.raises(ValueError, match=r"only the decimals.*sep"):
        DPSegmenter(2).fit(X)


MONTHS = pd.date_range("2000", periods=200, freq="MS")
SHUFFLE = np.random.default_rng(0).permutation(200)


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("n", np.arange(200)),
        ("Unnamed: 0", SHUFFLE),
        ("index", np.arange(200) ** 2),
        ("Jahr", MONTHS.year),
        ("year", MONTHS.year[SHUFFLE]),
        ("month", MONTHS.month),
        ("when", DAYS.strftime("%Y%m%d").astype(int)[SHUFFLE]),
        ("when", MONTHS.strftime("%Y%m").astype(int)[::-1]),
        ("when", 1_600_000_000 + 60 * np.arange(200)),
        ("time", 2000 + np.arange(200) / 12),
    ],
)
def test_positions_among_the_series_are_refused(step, name, column):
    table = pd.DataFrame({name: column, "y": step})
    for model, X in ((DPSegmenter(), table), (per_series(), dd.from_pandas(table, 2))):
        with pytest.raises(ValueError, match=f"Column '{name}'.*positions=\"{name}\""):
            model.fit(X)


def test_the_years_of_the_nile_are_no_series():
    table = load_nile().reset_index()
    with pytest.raises(ValueError, match='positions="year"'):
        DPSegmenter().fit(table)
    assert changes(DPSegmenter().fit(table[::-1], positions="year")) == [28]


def test_ramps_and_staircases_are_series(step):
    ramp, stairs = np.arange(200.0), 1990 + np.arange(200) // 50
    for X in (
        ramp,
        pd.Series(ramp, name="time"),
        pd.DataFrame({"n": ramp}),
        np.c_[ramp, ramp],
    ):
        assert changes(DPSegmenter(cost="trend").fit(X)) == []
    for X in (stairs, pd.Series(stairs, name="year"), np.c_[stairs, stairs]):
        assert changes(DPSegmenter().fit(X)) == [50, 100, 150]
    counts = np.random.default_rng(0).poisson(np.repeat([2000, 2200], 100))
    table = pd.DataFrame(
        {"time": step, "state": ramp // 100, "count": counts, "flat": 2020}
    )
    assert changes(DPSegmenter().fit(table)) == [100]


@pytest.mark.parametrize(
    "y",
    [
        np.arange(200) % 3,
        1 + np.arange(200) // 100,
        np.repeat(["chronic", "well"], 100),
    ],
)
@pytest.mark.parametrize("estimator", [DPSegmenter, BlockwiseSegmenter])
def test_a_pipeline_may_pass_classes(estimator, step, y):
    pipeline = make_pipeline(estimator(), LogisticRegression())
    assert changes(pipeline.fit(step[:, None], y)[0]) == [100]
    assert_allclose(pipeline.fit(np.c_[:200], y)[0].transform(np.c_[:200]).mean(), 99.5)


def test_data_or_blocks_as_y_are_refused(step):
    uneven = np.cumsum(np.random.default_rng(0).exponential(size=200))
    for times in (uneven, np.arange(200)[::-1]):
        for values in (step, (step > 1) * 1):
            with pytest.raises(ValueError, match=r"fit\(y, positions=X\)"):
                DPSegmenter().fit(times, values)
    with pytest.raises(ValueError, match="blocks="):
        BlockwiseSegmenter().fit(step, ["db", "web"] * 100)


def test_dates_as_text_in_the_header_are_refused(step):
    table = pd.DataFrame(np.tile(step, (5, 1)), columns=DAYS.strftime("%m/%d/%y"))
    with pytest.raises(ValueError, match=r"pass X\.T"):
        DPSegmenter().fit(table)
    assert DPSegmenter().fit(table, positions=range(5)).n_segments_ == 1


@pytest.mark.parametrize("estimator", ALL)
def test_the_na_of_r_is_a_gap(estimator, step):
    step.view(np.uint64)[30] = 0x7FF00000000007A2
    for X in (step, pd.DataFrame({"y": step})):
        assert estimator().fit(X).to_frame()["n_observed"].tolist() == [99, 100]
    assert step.view(np.uint64)[30] == 0x7FF00000000007A2


def test_signalling_nans_elsewhere(step):
    single, x = step.astype(np.float32), np.cos(np.arange(200.0))
    single.view(np.uint32)[30], x.view(np.uint64)[40] = 0x7F8007A2, 0x7FF00000000007A2
    frame = DPSegmenter().fit(single, covariates=x).to_frame()
    assert frame["n_observed"].tolist() == [98, 100]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("calendar", ["noleap", "360_day", "standard", "days", "hours"])
def test_twelve_months_are_twelve_rows(calendar, seed):
    t = np.arange(600)
    y = np.random.default_rng(seed).normal(8 * np.sin(t * np.pi / 6) + 2 * (t >= 300))
    if calendar in ("days", "hours"):
        months = pd.date_range("1950", periods=600, freq="MS")
        times = (months - months[0]) // pd.Timedelta(1, calendar)
    else:
        times = [
            cftime.datetime(1950 + k // 12, 1 + k % 12, 1, calendar=calendar) for k in t
        ]
    expected = DPSegmenter(period=12).fit(y)
    model = DPSegmenter(period=12).fit(y, positions=times)
    assert changes(model) == changes(expected) == [pytest.approx(300, abs=3)]
    assert_allclose(model.remove_effects(y), expected.remove_effects(y))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("calendar", "year"), [("360_day", 360), ("noleap", 365)])
def test_a_calendar_has_its_own_year(calendar, year, seed):
    t = np.arange(8 * year)
    y = np.random.default_rng(seed).normal(
        10 * np.sin(2 * np.pi * t / year) + 1.5 * (t >= 1500)
    )
    times = cftime.num2date(t, "days since 2000-01-01", calendar)
    model = DPSegmenter().fit(pd.Series(y, times))
    assert (model.periods_, changes(model)) == ([year], [pytest.approx(1500, abs=8)])


@pytest.mark.parametrize("index", [np.arange(200)[::-1], 1900 + np.arange(200) // 12])
@pytest.mark.parametrize("model", [DPSegmenter(), per_series()])
def test_dask_keeps_a_real_index(step, index, model):
    table = pd.DataFrame({"y": step}, index)
    frame = model.fit(dd.from_pandas(table, npartitions=3, sort=False)).to_frame()
    assert frame["first_position"].tolist() == index[[0, 100]].tolist()


def test_a_comma_before_the_milliseconds(step):
    times = pd.date_range("2020-01-01 12:00:00.123", periods=200, freq="s")
    text = times.strftime("%Y-%m-%d %H:%M:%S,123")
    for model in (
        DPSegmenter().fit(pd.Series(step, text)),
        DPSegmenter().fit(step, positions=text),
    ):
        assert model.to_frame()["first_position"].tolist() == times[[0, 100]].tolist()


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 2 has added this type")
def test_numpy_strings_as_blocks(step):
    blocks = np.array(["b", "a"], np.dtypes.StringDType()).repeat([150, 50])
    model = BlockwiseSegmenter().fit(step, blocks=blocks)
    assert (model.blocks_.tolist(), changes(model)) == (["b", "a"], [100, 150])


def test_narwhals_keeps_its_names(step):
    narwhals = pytest.importorskip("narwhals")
    table = narwhals.from_native(pd.DataFrame({"day": DAYS, "flow": step}))
    for X, positions in ((table, "day"), (table["flow"], table["day"])):
        row = DPSegmenter().fit(X, positions=positions).to_frame().iloc[1]
        assert (row["series"], row["first_position"]) == ("flow", DAYS[100])
