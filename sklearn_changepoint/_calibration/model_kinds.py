"""The kinds of model that the scorer knows. Each cost names one in its tags."""

from typing import NamedTuple


class ModelKind(NamedTuple):
    """How the calibration treats one kind of model."""

    outlier_sides: tuple[int, ...] = (-1, 1)  # below or above its neighbours
    path_depth: float = (
        1.0  # how many times lower than the mean's its penalty path ends
    )
    coarseness: float = 1.0  # how many times wider a gap in that path may stay
    caution: float = 1.0  # multiplies the standard penalty, within a candidate's range


# In the order in which the scorer was trained on them.
MODEL_KINDS = {
    "level": ModelKind(),  # the mean, and its robust versions
    "line": ModelKind(coarseness=1.5),  # a trend or a broken line
    "regression": ModelKind(),
    "autoregression": ModelKind(),
    # The variance with the mean. At low penalties this cost splits noise into two-row
    # segments, so its path is sampled coarsely. Those gain more than long segments do,
    # and so in other data could beat the standard penalty.
    "variance": ModelKind(coarseness=2.5, caution=1.5),
    "correlation": ModelKind(),  # a covariance matrix
    "counts": ModelKind(),
    "shares": ModelKind(),
    "scale": ModelKind(
        outlier_sides=(1,)
    ),  # values near 0 are common, but have far logs
    "ranks": ModelKind(),
    "distribution": ModelKind(),  # the mean of many features of each row
    "pattern": ModelKind(path_depth=3),  # waveforms, which cancel in the long run
}
