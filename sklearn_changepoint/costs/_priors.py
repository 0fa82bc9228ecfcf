"""Conjugate priors on a segment's parameters."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class NormalPrior:
    """The conjugate prior for a Gaussian segment's mean and variance.

    The variance is scaled inverse chi-square, and the mean given the variance is
    Gaussian. Each parameter is a number, or an array with one entry per column.

    Parameters
    ----------
    mean : float
        The centre of the segment means.
    kappa : float
        How many rows ``mean`` is worth.
    nu : float
        How many rows ``variance`` is worth.
    variance : float
        The typical variance within a segment. 0 marks a constant column, which is
        left out.

    Examples
    --------
    >>> from sklearn_changepoint import MarginalLikelihoodSegmenter, NormalPrior
    >>> prior = NormalPrior(mean=0, kappa=0.1, nu=3, variance=1)
    >>> MarginalLikelihoodSegmenter(prior=prior).fit([0, 1, 0, 9, 8, 9]).changepoints_
    array([3])
    """

    mean: Any
    kappa: Any
    nu: Any
    variance: Any


@dataclass(frozen=True)
class GammaPrior:
    """The conjugate prior for a Poisson segment's rate.

    Each parameter is a number, or an array with one entry per column.

    Parameters
    ----------
    shape : float
        How many events the prior is worth. 0 marks a constant column, which is left
        out.
    rate : float
        How many rows it is worth; the prior mean is ``shape / rate``.

    Examples
    --------
    >>> from sklearn_changepoint import GammaPrior, MarginalLikelihoodSegmenter
    >>> prior = GammaPrior(shape=1, rate=0.2)
    >>> MarginalLikelihoodSegmenter(prior=prior).fit([0, 1, 0, 9, 8, 9]).changepoints_
    array([3])
    """

    shape: Any
    rate: Any
