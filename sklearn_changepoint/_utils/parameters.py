"""The ranges that parameters share."""

from numbers import Integral, Real

from .sklearn import Interval, StrOptions

COUNT = Interval(Integral, 1, None, closed="left")
POSITIVE = Interval(Real, 0, None, closed="neither")
NON_NEGATIVE = Interval(Real, 0, None, closed="left")
N_JOBS = [Interval(Integral, None, -1, closed="right"), COUNT, None]
OUTLIERS = [StrOptions({"auto", "keep"})]
FINITE = Interval(Real, None, None, closed="neither")
PERIOD = [
    StrOptions({"auto"}),
    Interval(Real, 2, None, closed="left"),
    "array-like",
    None,
]
