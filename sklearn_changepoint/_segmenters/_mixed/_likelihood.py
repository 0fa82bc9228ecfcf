"""Maximum likelihood in the mixed model, for a fixed segmentation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from ..._data.scales import positive
from ..._utils.typing import Array
from ._fixed_effects import FixedEffects
from ._random_effects import Effects, Variances

LEAST_NOISE = 1e-10  # an exact fit has no likelihood otherwise


class Equations:
    """Henderson's equations, about some coefficients and for one weighting.

    Levels and random effects are nearly confounded, so they are solved together: the
    latter by elimination, the former by conjugate gradients. No step visits the cells.
    """

    def __init__(
        self, fixed: FixedEffects, effects: Effects, start: Array | None, noise: Array
    ) -> None:
        cells, precision = fixed.cells, noise[0] / noise
        self.fixed = fixed
        self.effects = effects
        self.gram = fixed.gram(precision)
        # The ridge only matters for collinear columns; refinement removes its bias.
        self.ridge = positive(1e-13 * self.gram.diagonal())
        self.solve = splu((self.gram + sparse.diags_array(self.ridge)).tocsc()).solve
        if start is None:
            start = self.solve(fixed.sums(cells.weigh_in_place(cells.y, precision)))
        residuals = fixed.residuals(start)
        weighted = cells.weigh_in_place(residuals, precision)
        self.start, self.slack = start, fixed.sums(weighted)
        self.sums = effects.sums(weighted)
        self.total = np.vdot(weighted, residuals)
        self.cross = effects.cross(fixed, precision) if effects.is_active else None

    def best_step(self, covariance: Any, guess: Any, tol: float) -> Array:
        """Return the step to the best coefficients, for the effects' covariance."""
        if self.cross is None or not covariance.variances.effect.any():
            return self.solve(self.slack)
        shape, back = self.gram.shape, self.cross.T

        # An operator's own checks would cost as much as these small products.
        forth = getattr(self.cross, "matvec", self.cross.dot)
        back = getattr(self.cross, "rmatvec", back.dot)

        def absorbed(sums: Array) -> Array:
            return forth(covariance.times(sums / covariance.variances.noise[0]))

        def product(step: Array) -> Array:
            return self.gram @ step + self.ridge * step - absorbed(back(step))

        return cg(
            LinearOperator(shape, product, dtype=float),
            self.slack - absorbed(self.sums),
            guess,
            rtol=tol,
            maxiter=1000,
            M=LinearOperator(shape, self.solve, dtype=float),
        )[0]


class Residuals:
    """What a step leaves. Under one noise variance, its sums say all there is."""

    def __init__(self, equations: Equations, step: Array) -> None:
        self.effects, self.cells = equations.effects, equations.fixed.cells
        self.coefficients = equations.start + step
        self.grid = None
        if self.cells.structure.noise == "series":
            self.grid = equations.fixed.residuals(self.coefficients)
            return
        moved = 0 if equations.cross is None else equations.cross.T @ step
        self._sums = equations.sums - moved
        self._total = equations.total + step @ (
            equations.gram @ step - 2 * equations.slack
        )

    def sums(self, noise: Array) -> Array:
        """Return Z' R^-1 times the residuals."""
        if self.grid is None:
            return self._sums / noise[0]
        return self.effects.sums(self.cells.weigh(self.grid, 1 / noise))

    def squares(self, effects: Array, covariance: Any) -> Any:
        """Return the weighted squares that effects leave, for each noise variance."""
        if self.grid is None:
            explained = covariance.explained(effects) * covariance.variances.noise[0]
            return max(self._total + effects @ (explained - 2 * self._sums), 0.0)
        errors = self.grid - self.effects.spread(effects)
        return np.einsum("ij,ij->i", self.cells.weigh(errors), errors)


class Posterior:
    """The random effects and the likelihood, given residuals from the fixed effects."""

    def __init__(self, residuals: Residuals, covariance: Any) -> None:
        self.residuals, self.covariance = residuals, covariance
        self.variances, cells = covariance.variances, residuals.cells
        noise = self.variances.noise
        sums = residuals.sums(noise)
        self.effects = covariance.times(sums)
        self.leftover = covariance.leftover(sums, self.effects)
        self.squares = residuals.squares(self.effects, covariance)
        fit = np.sum(self.squares / noise[: np.size(self.squares)])
        self.distance = float(fit + self.effects @ self.leftover)
        constant = cells.counts @ np.log(2 * np.pi * noise) - cells.log_weights
        self.log_likelihood = (
            -(constant + self.distance + covariance.log_determinant) / 2
        )

    def updated(self) -> "Posterior":
        """Take the first step of the variances that does not lower the likelihood."""
        cells, effects = self.residuals.cells, self.residuals.effects
        counts = cells.size if cells.structure.noise == "common" else cells.counts
        old = self.variances.noise
        unsure = self.covariance.unsure()
        scored = self.squares / positive(counts - unsure / old)
        plain = (self.squares + unsure) / positive(counts) + 0 * old
        for share, effect in self.covariance.steps(self.leftover, self.effects):
            noise = old + share * (scored - old) if share else plain
            new = Variances(np.maximum(noise, LEAST_NOISE), effect * effects.is_active)
            posterior = Posterior(self.residuals, effects.given(new))
            if posterior.log_likelihood >= self.log_likelihood - 1e-13 * cells.size:
                return posterior
        return self


@dataclass
class MixedFit:
    """The maximum for one segmentation, in the units of its cells."""

    changepoints: list[Array]
    coefficients: Array
    covariance: Any  # of the effects
    effects: Array
    rss: float
    distance: float  # Mahalanobis's, squared, from the fixed effects
    log_likelihood: float
    converged: bool

    @property
    def variances(self) -> Variances:
        return self.covariance.variances

    @property
    def n_segments(self) -> int:
        return sum(len(cuts) + 1 for cuts in self.changepoints)


def maximise(
    effects: Effects,
    changepoints: list[Array],
    variances: Variances,
    tol: float,
    *,
    frozen: bool = False,
) -> MixedFit:
    """Fit the fixed effects and, unless ``frozen``, the variances in turn."""
    fixed = FixedEffects(effects.cells, changepoints)
    covariance = effects.given(variances)
    equations = Equations(fixed, effects, None, variances.noise)
    step = None
    for _ in range(500):
        step = equations.best_step(covariance, step, tol / (10 if tol >= 1e-3 else 100))
        residuals = Residuals(equations, step)
        posterior = Posterior(residuals, covariance)
        if not frozen:
            posterior = posterior.updated()
        change = posterior.variances.change_from(covariance.variances)
        covariance = posterior.covariance
        if converged := change <= tol:
            break
        if residuals.grid is not None:  # the weighting has changed
            noise, step = covariance.variances.noise, None
            equations = Equations(fixed, effects, residuals.coefficients, noise)
    return MixedFit(
        changepoints,
        residuals.coefficients,
        covariance,
        posterior.effects,
        float(np.sum(posterior.squares)),
        posterior.distance,
        float(posterior.log_likelihood),
        converged,
    )
