"""Tables as people keep them, given to the regressor and to the binner."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from optional import pl

from sklearn_changepoint import SegmentedRegressor
from sklearn_changepoint.preprocessing import OptimalBinner

ROWS = np.arange(40)
DAYS = pd.Series(pd.date_range("2020-01-01", periods=40))
TABLE = pd.DataFrame({"day": DAYS, "on": ROWS % 2})
Y = 2 * np.minimum(ROWS, 10.5) + 3 * (ROWS % 2)
SPELLINGS = {
    "seconds": TABLE.astype({"day": "M8[s]"}),
    "nanoseconds": TABLE.astype({"day": "M8[ns]"}),
    "text": TABLE.astype({"day": str}),
    "objects": TABLE.assign(day=DAYS.dt.date),
    "periods": TABLE.assign(day=DAYS.dt.to_period("D")),
    "categories": TABLE.astype({"day": "category", "on": "boolean"}),
}
both = pytest.mark.parametrize("kind", [SegmentedRegressor, OptimalBinner])


@pytest.mark.parametrize("table", SPELLINGS.values(), ids=SPELLINGS)
def test_dates_count_days_however_they_are_held(table):
    model = SegmentedRegressor(2).fit(table, Y)
    error = model.knots_[0] - np.datetime64("2020-01-11T12")
    assert abs(error) < np.timedelta64(1, "s")
    assert_allclose([*model.slopes_, *model.coef_], [2, 0, 3], atol=1e-6)
    assert_allclose(model.predict(TABLE), Y, atol=1e-6)
    binner = OptimalBinner().fit(table, ROWS > 24)
    assert_array_equal(binner.transform(TABLE)[:, 0], ROWS > 24)


def test_dates_in_polars():
    table = pl.DataFrame({"day": list(DAYS.dt.date), "on": ROWS % 2})
    times = pl.col("day").cast(pl.Datetime("ns"))
    model = SegmentedRegressor(2).fit(table, Y)
    assert_allclose(model.predict(table.with_columns(times)), Y, atol=1e-6)
    model.fit(table.with_columns(times.dt.replace_time_zone("Asia/Tokyo")), Y)
    assert str(model.knots_.round("s")[0]) == "2020-01-11 12:00:00+09:00"


def test_zones_and_durations():
    zoned = TABLE.assign(day=DAYS.dt.tz_localize("Asia/Tokyo"))
    model = pickle.loads(pickle.dumps(SegmentedRegressor(2).fit(zoned, Y)))
    assert str(model.knots_.round("s")[0]) == "2020-01-11 12:00:00+09:00"
    in_utc = zoned.assign(day=zoned["day"].dt.tz_convert("UTC"))
    assert_allclose(model.predict(in_utc), Y, atol=1e-6)
    with pytest.raises(ValueError, match="'day' of X holds dates without a time zone"):
        model.predict(TABLE)
    model.fit(TABLE.assign(day=DAYS - DAYS[0]), Y)
    assert_allclose(model.knots_ / np.timedelta64(1, "D"), [10.5])
    with pytest.raises(ValueError, match="holds numbers, but it held durations"):
        model.predict(TABLE.assign(day=ROWS))


def test_missing_dates_and_masked_cells_are_missing():
    binner = OptimalBinner().fit(DAYS.mask(ROWS == 3).to_frame(), ROWS > 24)
    assert binner.bin_edges_[0].tolist() == [18262, 18286.5, 18301]
    assert binner.transform([[None]]).tolist() == [[2]]
    masked = np.ma.masked_equal(np.where(ROWS == 3, -999, ROWS), -999)
    binner.fit(masked[:, None], ROWS > 24)
    assert binner.bin_edges_[0].tolist() == [0, 24.5, 39]
    for X, y in [(masked, ROWS), (ROWS, masked)]:
        with pytest.raises(ValueError, match="contains NaN"):
            SegmentedRegressor().fit(X[:, None], y)


@both
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,site\n1,a\n2,b\n3,a", "'site' of X holds text.*OneHotEncoder"),
        ("x\n1\n?\n3", r"row 1 has '\?'.*na_values"),
        ('x\n"1,5"\n"2,5"\n3', 'decimal=","'),
        ("x;z\n1;2\n2;3\n3;4", 'sep=";"'),
        ("x\n30/01/2020\n31/01/2020\n01/02/2020", "dates. Convert .*to_datetime"),
    ],
)
def test_text_is_refused_with_a_way_out(kind, text, message):
    with pytest.raises(ValueError, match=message):
        kind().fit(pd.read_csv(io.StringIO(text)), [1, 2, 3])


@both
def test_a_target_of_times_or_text_is_refused(kind):
    with pytest.raises(ValueError, match="y holds times"):
        kind().fit(TABLE, DAYS)
    with pytest.raises(ValueError, match=r"y holds text.*na_values"):
        kind().fit(TABLE, [*Y[1:].astype(str), "?"])
