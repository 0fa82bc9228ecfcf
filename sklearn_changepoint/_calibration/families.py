"""The kinds of model that the scorer knows. Each cost names one as its ``_family``."""

from typing import NamedTuple


class Family(NamedTuple):
    """How the calibration treats one kind of model."""

    outlier_sides: tuple[int, ...] = (-1, 1)  # below or above its neighbours
    path_depth: float = 1.0  # how many times lower than usual its penalty path ends
    coarseness: float = 1.0  # how many times wider a gap in that path may stay
    caution: float = 1.0  # multiplies the usual penalty, within a candidate's range


# In the order in which the scorer was trained on them.
FAMILIES = {
    "level": Family(),  # the mean, and its robust versions
    "line": Family(coarseness=1.5),  # a trend or a broken line
    "regression": Family(),
    "autoregression": Family(),
    # The variance with the mean. At low penalties this cost splits noise into two-row
    # segments, so its path is sampled coarsely. Those gain more than long segments do,
    # and so in other data could beat a usual penalty.
    "variance": Family(coarseness=2.5, caution=1.5),
    "correlation": Family(),  # a covariance matrix
    "counts": Family(),
    "shares": Family(),
    "scale": Family(outlier_sides=(1,)),  # values near 0 are usual, but have far logs
    "ranks": Family(),
    "distribution": Family(),  # the mean of many features of each row
    "pattern": Family(path_depth=3),  # waveforms, which cancel in the long run
}
