"""A test of no change against one, which needs no fit."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from .._data.reading import read_signal
from .._data.scales import centres, positive
from .._data.signal import Signal, bounds_of
from .._estimator.fitting import fit_signal
from .._segmenters._dp import DPSegmenter
from .._solvers.covariates import constant_covariates
from .._solvers.known_changes import known_rows
from .._utils.messages import heard
from .._utils.regression import independent_columns, regress_segments
from .._utils.runs import Runs
from .._utils.sklearn import Interval, StrOptions, validate_params
from .._utils.typing import Array
from ..costs._cost import Cost
from ..costs._names import COSTS, as_cost
from ..costs._trend import Trend
from ._sandwich import ERRORS, inflation, measure, read_lags, recursive_sums
from ._scan import sup_tail
from ._splits import (
    NullModel,
    arc_length,
    contrasts_at,
    duration,
    gains,
    hac_statistics,
    white_statistics,
)
from ._stack import design_of

SUSPECT = 0.3  # an autocorrelation that may be the work of several changes
TABLE_ROWS = 1000  # of the series from which Hansen (1997) fitted his p-values
FOR_CHOICE = 4.0  # about what the best split of noise gains beyond a given one


class BreakTest(NamedTuple):
    """The result of :func:`break_test`."""

    statistic: float
    p_value: float
    changepoint: int


def _bound_cost(cost: Any, signal: Signal) -> Any:
    """Check the data against a cost, and return the cost on them."""
    model = as_cost(cost)
    if not (model._tags.is_linear or model._tags.is_continuous):
        raise ValueError(
            f"break_test compares two regressions, and the cost {cost!r} is none. Use "
            "'mean', 'trend', 'regression' or 'broken_line'."
        )
    if signal.n_columns > 1:
        raise ValueError(
            f"break_test takes one series, and X has {signal.n_columns}. Test each "
            "alone, or name the others as covariates."
        )
    signal.check_room()
    return model._bind(signal)


def _splits(cost: Any, at: Any, trim: float, least: int) -> Array:
    """Return the observed rows that may begin a second segment of ``least`` rows."""
    signal, n = cost.signal, cost.signal.n_observed
    if at is None:
        # The small term keeps a product such as 0.29 * 100 from being rounded down.
        margin = max(int(trim * n + 1e-9), least)
        splits = np.arange(margin, n - margin + 1)
        splits = (
            splits if signal.barred is None else np.setdiff1d(splits, signal.barred)
        )
        if not len(splits):
            raise ValueError(
                f"X has {n} observed row(s), and no split of them leaves {margin} on "
                "each side, with equal positions together. Give more rows."
            )
        return splits
    if np.size(at) != 1:
        raise ValueError(f"at takes one position, not {at!r}. Test each alone.")
    try:
        splits = signal.places_of(known_rows([at], signal))
    except ValueError as error:
        raise ValueError(
            str(error).replace(f"known_changes=[{at!r}]", f"at={at!r}")
        ) from error
    if cost.tags.is_continuous:  # the knot's own rows end the first segment
        distances = np.abs(signal.observed(signal.axis.elapsed()))
        splits = distances.searchsorted(distances[splits[splits < n]], "right")
    if not len(splits) or not least <= splits[0] <= n - least:
        first, last = signal.axis.label(np.array([0, signal.n_rows - 1]))
        raise ValueError(
            f"at={at!r} must leave {least} observed row(s) on each side, and the "
            f"positions of X run from {first} to {last}. Give a position, not a row "
            "number, if X has an index or positions."
        )
    return splits


def _null_model(cost: Any, at: Any, trim: float) -> NullModel:
    """Fit the regression without a change, and scale its residuals to a length of 1."""
    signal = cost.signal
    design = changing = signal.observed(design_of(cost))
    if len(constant := constant_covariates(cost)):
        others = signal.observed(signal.covariates[:, 0, constant])
        design = np.hstack([changing, others - centres(others)])
        design = design[:, independent_columns(design)]
    n, q = changing.shape
    # The ends need a spare row each, or their residuals would hide the noise.
    splits = _splits(cost, at, trim, q + (at is None))
    if n <= design.shape[1] + q:
        raise ValueError(
            f"X has {n} observed row(s), which leave no noise to measure beside "
            f"{design.shape[1] + q} coefficients. Give more rows."
        )
    basis, triangle = np.linalg.qr(design)
    values = signal.observed(signal.values)
    values = (values - centres(values))[:, 0]
    values /= positive(np.abs(values).max())
    residuals = values - basis @ (basis.T @ values)
    size = np.linalg.norm(residuals)
    residuals *= 1 / size if size > 1e-13 * np.sqrt(n) else 0.0

    def combinations(rows: Array) -> Array:
        if cost.tags.is_continuous and q == 2:  # the distance beyond the knot
            hinge = np.column_stack([-changing[rows - 1, 1], np.ones(len(rows))])
            return (hinge @ triangle[:, :2].T)[..., None]
        return np.broadcast_to(
            np.eye(basis.shape[1], q), (len(rows), basis.shape[1], q)
        )

    return NullModel(basis, residuals, splits, combinations)


def _plain_changes(cost: Any) -> Array:
    """Return the changes that an automatic fit finds, counted in observed rows."""
    separate = Trend() if cost.tags.is_continuous else cost.cost
    with heard():  # its warnings are about a fit that the user did not ask for
        result = fit_signal(DPSegmenter(cost=separate, period=None), cost.signal)[1]
    return np.setdiff1d(
        cost.signal.places_of(result.changepoints), [0, cost.signal.n_observed]
    )


def _robust_statistics(
    cost: Any, model: NullModel, falls: Array, n_terms: int
) -> tuple[Array, float]:
    """Return each split's statistic in correlated, unequal noise, and its freedom.

    Residuals about the best split would understate the noise, and those about no change
    would count a real one as noise. So only what the split explains beyond chance is
    taken out of them.
    """
    (n, size), row = model.design.shape, model.splits[falls.argmax()]
    contrasts, scores = contrasts_at(model, row)
    explained, whole = contrasts @ scores, Runs.of([n])

    def noise_of(residuals: Array, n_fitted: float) -> Any:
        return measure(residuals, whole, Runs.of([1]), np.array([n_fitted]))

    split = noise_of(model.residuals - explained, size + n_terms)
    chance = n_terms + FOR_CHOICE * (len(model.splits) > 1)
    chance *= split.variance[0] * inflation(split.rho[0])
    share = max(1 - chance / max(falls.max(), 1e-300), 0)
    residuals = model.residuals - share * explained
    noise = noise_of(residuals, size + share * n_terms)
    # Further changes would pass for a drift, and so hide themselves and this one.
    if noise.rho[0] > SUSPECT and len(rows := _plain_changes(cost)) > 1:
        bounds, both = bounds_of(rows, n), (model.design, model.residuals[:, None])
        segments, n_fitted = Runs.of(np.diff(bounds)), np.minimum(np.diff(bounds), size)
        if 2 * n_fitted.sum() < n:
            residuals = regress_segments(*both, np.ones(n), bounds)[1][:, 0]
            noise = measure(residuals, segments, Runs.of([len(rows) + 1]), n_fitted)
            noise = noise._replace(
                variance=np.average(
                    noise.variance, weights=segments.sizes, keepdims=True
                ),
                freedom=noise.freedom.sum(keepdims=True),
            )
    rho = noise.rho[:1]
    innovations = residuals - rho * np.append(0, residuals[:-1])
    innovations *= np.sqrt(
        noise.variance * (1 - rho**2) / positive(np.mean(innovations**2))
    )
    terms = (
        recursive_sums(model.design, whole, rho, forward=False) * innovations[:, None]
    )
    return white_statistics(model, terms), float(noise.total_freedom[0])


@validate_params(
    {
        "cost": [StrOptions(set(COSTS)), Cost],
        "trim": [Interval(Real, 0, 0.5, closed="left")],
        **ERRORS,
    },
    prefer_skip_nested_validation=False,
)
def break_test(
    X: Any,
    *,
    cost: Any = "mean",
    at: Any = None,
    trim: float = 0.15,
    errors: str = "auto",
    lags: int | None = None,
    positions: Any = None,
    covariates: Any = None,
) -> BreakTest:
    """Test no change against one, at an unknown row or at a given position.

    Parameters
    ----------
    X : array-like of shape (n_samples,)
        One series. NaN marks a missing value.
    cost : {"mean", "trend", "regression", "broken_line"} or such a cost, default="mean"
        What may change. Covariates have constant coefficients, except with
        ``"regression"``; ``Regression(constant=...)`` keeps some of those constant.
    at : position, optional
        Test only a change that begins at the first row at or past this position, as
        ``known_changes`` does. A broken line bends at that row.
    trim : float, default=0.15
        The share of the observed rows at each end in which no change is sought.
    errors : {"auto", "ols", "hac"}, default="auto"
        ``"auto"`` is valid for autocorrelated, heavy-tailed and unequal noise.
        ``"ols"`` is the classical F test, with one variance. ``"hac"`` takes Newey and
        West's covariance, with no small-sample factor.
    lags : int, optional
        The observed rows over which the weights of ``"hac"`` fade. By default
        4 (n / 100) ** (2 / 9), rounded down.
    positions, covariates : array-like or str, optional
        As in ``DPSegmenter.fit``.

    Returns
    -------
    statistic : float
        The largest Wald statistic, known as sup-F. With ``at`` it is Chow's F, which
        is the Wald statistic there over the number of coefficients that change.
    p_value : float
        The chance of so large a statistic if nothing changes.
    changepoint : int
        The first row of the second segment, where the statistic was taken. With
        ``"auto"`` it is that of the least-squares split, which is the better estimate.

    See Also
    --------
    segment_table : The coefficients of each segment of a fit.
    changepoint_table : A p-value for each change of a fit.

    Notes
    -----
    The three results are the fields of a named tuple. With ``"ols"`` and ``"hac"``, the
    p-value of the largest statistic is Andrews's, which assumes that the regressors
    have no trend; ``"auto"`` allows for one. For a broken line it is Davies's bound.

    References
    ----------
    :cite:t:`andrews1993`, :cite:t:`chow1960` and :cite:t:`davies1987`.

    Examples
    --------
    >>> from sklearn_changepoint.datasets import load_nile
    >>> from sklearn_changepoint.inference import break_test
    >>> test = break_test(load_nile(), errors="ols")
    >>> round(test.statistic, 2), test.changepoint, test.p_value < 1e-6
    (75.93, 28, True)
    """
    signal = read_signal(X, positions=positions, covariates=covariates)
    lags, bound = read_lags(errors, lags, signal.n_observed), _bound_cost(cost, signal)
    model = _null_model(bound, at, trim)
    (n, size), splits = model.design.shape, model.splits
    falls, ranks = gains(model)
    n_terms, freedom = max(int(ranks.max()), 1), np.inf
    if errors == "ols":
        statistics = falls * (n - size - ranks) / np.maximum(1 - falls, 1e-15)
        freedom = np.inf if at is None else n - size - n_terms
    elif errors == "hac":
        statistics = hac_statistics(model, lags)
    else:
        statistics, freedom = _robust_statistics(bound, model, falls, n_terms)
    # In an exact fit all that is left to compare is the squares.
    best = (falls if falls.max() > 1 - 1e-12 else statistics).argmax()
    statistic, row = (
        float(statistics[best]),
        int(signal.first_rows(splits[best, None])[0]),
    )
    if errors == "auto":  # whose variance is too uneven to place a change by
        row = int(signal.first_rows(splits[falls.argmax(), None])[0])
    tail = float(stats.chi2.sf(statistic, n_terms))
    square = statistic  # as it would be if the noise were known
    if np.isfinite(freedom):
        tail = float(special.fdtrc(n_terms, freedom, statistic / n_terms))
        square = float(stats.chi2.isf(tail, n_terms))
    if at is not None:
        return BreakTest(statistic / n_terms, tail, row)
    if bound.tags.is_continuous:
        crossings = arc_length(model) / np.pi * np.exp(-square / 2)
        return BreakTest(statistic, min(tail + float(crossings), 1.0), row)
    if errors == "auto":
        time, n_steps = duration(model), len(splits)
    else:
        time = float(np.ptp(special.logit(splits[[0, -1]] / n)))
        n_steps = round(len(splits) * max(TABLE_ROWS / n, 1))
    return BreakTest(statistic, sup_tail(square, n_terms, time, time / n_steps), row)
