"""The group fused Lasso as plain functions."""

from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np

from ..._data.reading import read_signal
from ..._utils.memory import require_memory
from ..._utils.parameters import COUNT, NON_NEGATIVE
from ..._utils.sklearn import Interval, validate_params
from ..._utils.typing import Array
from ._problem import WEIGHTS, FusedProblem
from ._solvers import Algorithm, Solution, certify


def alpha_grid(problem: FusedProblem, n_alphas: int, eps: float) -> Array:
    """Return alphas falling geometrically from the least that gives no jump."""
    return problem.alpha_max * np.geomspace(1, eps, n_alphas)


def warm_path(
    problem: FusedProblem, solver: Algorithm, alphas: Array
) -> Iterator[Solution]:
    """Solve for each alpha in turn, from the solution before."""
    start = None
    for alpha in alphas.tolist():
        solution = solver.solve(problem, alpha, start)
        start = solution.jumps
        yield solution


@validate_params(
    {"alpha": [NON_NEGATIVE], "weights": WEIGHTS}, prefer_skip_nested_validation=True
)
def group_fused_lasso(X: Any, alpha: float, *, weights: Any = "default") -> Array:
    """Minimise ``1/2 ||X - U||^2 + alpha * sum_i ||U[i+1] - U[i]|| / d_i``.

    Parameters
    ----------
    X : array-like of shape (n_samples,) or (n_samples, n_features)
        One row per position, one column per series. Missing rows are left out, and
        other missing cells are interpolated.
    alpha : float
        The strength of the penalty.
    weights : {"default", "uniform"} or array-like, default="default"
        The d_i, as in :class:`GroupFusedLasso`.

    Returns
    -------
    ndarray
        U, in the shape of ``X``.

    Examples
    --------
    >>> from sklearn_changepoint import group_fused_lasso
    >>> group_fused_lasso([0, 0, 4, 4], 1.0, weights="uniform")
    array([0.5, 0.5, 3.5, 3.5])
    """
    signal = read_signal(X)
    problem, solver = FusedProblem(signal, weights), Algorithm()
    fitted = solver.direct(problem, float(alpha))
    if fitted is None:
        fitted = solver.solve(problem, float(alpha)).signal(problem.n_rows)
    return signal.axis.in_given_order(problem.spread(fitted))


@validate_params(
    {
        "alphas": ["array-like", None],
        "n_alphas": [COUNT],
        "eps": [Interval(Real, 0, 1, closed="right")],
        "weights": WEIGHTS,
    },
    prefer_skip_nested_validation=True,
)
def group_fused_lasso_path(
    X: Any,
    alphas: Any = None,
    *,
    n_alphas: int = 30,
    eps: float = 1e-2,
    weights: Any = "default",
) -> tuple[Array, Array, Array]:
    """Solve the group fused Lasso for decreasing alphas, with warm starts.

    Parameters
    ----------
    X : array-like of shape (n_samples,) or (n_samples, n_features)
        One row per position, one column per series. Missing rows are left out, and
        other missing cells are interpolated.
    alphas : array-like, optional
        By default a geometric grid, from the least alpha that gives no jump.
    n_alphas : int, default=30
        The size of the default grid.
    eps : float, default=1e-2
        Its last alpha over its first.
    weights : {"default", "uniform"} or array-like, default="default"
        The d_i, as in :class:`GroupFusedLasso`.

    Returns
    -------
    alphas : ndarray of shape (n_alphas,)
        In decreasing order.
    signals : ndarray of shape (n_alphas,) + X.shape
        U for each.
    dual_gaps : ndarray of shape (n_alphas,)
        A bound on the distance of each objective from its minimum.

    Examples
    --------
    >>> from sklearn_changepoint import group_fused_lasso_path
    >>> alphas, signals, _ = group_fused_lasso_path([0, 0, 4, 4], [1, 4])
    >>> alphas, signals[:, 0]
    (array([4., 1.]), array([2. , 0.5]))
    """
    signal = read_signal(X)
    problem = FusedProblem(signal, weights)
    if alphas is None:
        alphas = alpha_grid(problem, n_alphas, eps)
    alphas = np.asarray(alphas, dtype=np.float64)
    if alphas.ndim != 1 or not np.all((alphas >= 0) & np.isfinite(alphas)):
        raise ValueError(f"alphas must be a list of finite numbers >= 0, not {alphas}.")
    alphas = np.sort(alphas)[::-1].copy()
    require_memory(
        8.0 * len(alphas) * signal.values.size,
        f"A path of {len(alphas):,} solutions",
        "Use fewer alphas, or GroupFusedLasso(warm_start=True) for one at a time.",
    )
    shape = signal.values.shape[: 1 if signal.is_1d else 2]
    signals = np.empty((len(alphas), *shape))
    gaps = np.empty(len(alphas))
    for k, solution in enumerate(warm_path(problem, Algorithm(), alphas)):
        fitted = problem.spread(solution.signal(problem.n_rows))
        signals[k] = signal.axis.in_given_order(fitted)
        gaps[k] = certify(problem, solution)[1]
    return alphas, signals, gaps
