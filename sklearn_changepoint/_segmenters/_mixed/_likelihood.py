"""Maximum likelihood in the mixed model, for a fixed segmentation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from ..._data.scales import positive
from ..._utils.typing import Array
from ._cells import Cells

LEAST_NOISE = 1e-10  # an exact fit has no likelihood otherwise


@dataclass
class Variances:
    noise: Array  # of each series
    effect: Array  # of each group

    def change_from(self, old: "Variances") -> float:
        """Return the largest relative change."""
        effect = np.abs(self.effect - old.effect) / (self.effect + self.noise.min())
        return max(np.max(np.abs(self.noise / old.noise - 1)), np.max(effect))


class Equations:
    """Henderson's equations. Means and random effects are nearly confounded, so they
    are solved together: the former by elimination, the latter by conjugate gradients.
    """

    def __init__(
        self, cells: Cells, design: sparse.csr_array, weights: Array | None
    ) -> None:
        self.cells, self.design = cells, design
        self.weights = None if weights is None else cells.by_cell(weights)
        scaled = (
            design if weights is None else sparse.diags_array(self.weights) @ design
        )
        self.transposed = scaled.T.tocsr()
        gram = self.transposed @ design
        # The ridge only settles collinear columns; refinement removes its bias.
        self.solve = splu(
            (gram + sparse.diags_array(positive(1e-13 * gram.diagonal()))).tocsc()
        ).solve
        self.level_weights = (
            cells.level_counts
            if self.weights is None
            else cells.level_sums(self.weights)
        )

    @cached_property
    def cross(self) -> sparse.csr_array:
        """The weighted products of fixed with random effects."""
        rows = self.transposed
        shape = rows.shape[0], len(self.level_weights)
        levels = self.cells.levels[rows.indices].astype(rows.indptr.dtype)
        cross = sparse.csr_array((rows.data, levels, rows.indptr), shape)
        if self.cells.structure.pooled or self.cells.x.size:
            cross = cross.copy()
            cross.sum_duplicates()
        return cross

    def improve(
        self, residuals: Array, ratio: Array, effects: Array, tol: float
    ) -> Array:
        """Return the step to the best fixed effects, for these variance ratios."""
        step = self.solve(self.transposed @ residuals)
        if not ratio.any():
            return step
        root, cross = np.sqrt(ratio), self.cross
        back, diagonal = cross.T, 1 + ratio * self.level_weights
        weighted = residuals if self.weights is None else residuals * self.weights
        target = root * (self.cells.level_sums(weighted) - back @ step)
        shape = len(root), len(root)
        solution = cg(
            LinearOperator(
                shape,
                lambda v: diagonal * v - root * (back @ self.solve(cross @ (root * v))),
                dtype=float,
            ),
            target,
            effects / positive(root) * (root > 0),
            rtol=tol,
            maxiter=1000,
            M=LinearOperator(shape, lambda v: v / diagonal, dtype=float),
        )[0]
        return step - self.solve(cross @ (root * solution))


class Posterior:
    """The random effects and the likelihood, given residuals from the fixed effects."""

    def __init__(self, cells: Cells, residuals: Array, variances: Variances) -> None:
        self.cells, self.residuals, self.variances = cells, residuals, variances
        precision = 1 / variances.noise
        if cells.structure.noise == "common":
            self.weight = cells.level_counts * precision[0]
            self.sums = cells.level_sums(residuals) * precision[0]
        else:
            weights = cells.by_cell(precision)
            self.weight, self.sums = (
                cells.level_sums(weights),
                cells.level_sums(weights * residuals),
            )
        prior = variances.effect[cells.level_groups]
        self.shrink = 1 / (1 + prior * self.weight)
        self.spread = prior * self.shrink  # the posterior variance
        self.effects = self.spread * self.sums
        errors = self.effects[cells.levels]
        np.subtract(residuals, errors, out=errors)
        self.squares = cells.series_sums(np.square(errors, out=errors))
        self.distance = self.squares @ precision + self.effects @ (
            self.shrink * self.sums
        )
        self.log_likelihood = -0.5 * float(
            cells.counts @ np.log(2 * np.pi * variances.noise)
            + self.distance
            - np.log(self.shrink).sum()
        )

    def updated(self) -> "Posterior":
        """Step the variances: by scoring, which can reach 0, or else by plain EM."""
        cells, old = self.cells, self.variances

        def by_group(values: Array) -> Array:
            return np.bincount(cells.level_groups, values, len(old.effect))

        if cells.structure.noise == "common":
            counts, squares = cells.counts.sum(), self.squares.sum()
            unsure = np.full(len(old.noise), self.spread @ cells.level_counts)
        else:
            counts, squares = cells.counts, self.squares
            unsure = cells.series_sums(self.spread[cells.levels])
        gains = by_group(self.shrink**2 * (self.sums**2 - self.weight))
        scored = np.maximum(gains, 0) / positive(
            by_group((self.shrink * self.weight) ** 2)
        )
        plain = by_group(self.effects**2 + self.spread) / positive(
            by_group(np.ones(len(self.sums)))
        )
        for noise, effect in (
            (squares / positive(counts - unsure / old.noise), scored),
            ((squares + unsure) / positive(counts), plain),
        ):
            new = Variances(
                np.maximum(noise, LEAST_NOISE), effect * cells.has_random_effect
            )
            found = Posterior(cells, self.residuals, new)
            if found.log_likelihood >= self.log_likelihood - 1e-13 * len(cells.y):
                return found
        return self


@dataclass
class MixedFit:
    """The maximum for one segmentation, in the units of its cells."""

    changepoints: list[Array]
    coefficients: Array
    variances: Variances
    effects: Array
    rss: float
    distance: float  # Mahalanobis's, squared, from the fixed effects
    log_likelihood: float
    converged: bool

    @property
    def n_segments(self) -> int:
        return sum(len(cuts) + 1 for cuts in self.changepoints)


def maximise(
    cells: Cells,
    changepoints: list[Array],
    variances: Variances,
    tol: float,
    *,
    frozen: bool = False,
) -> MixedFit:
    """Fit the fixed effects and, unless ``frozen``, the variances in turn."""
    design, common = cells.design(changepoints), cells.structure.noise == "common"
    coefficients, residuals = np.zeros(design.shape[1]), cells.y.copy()
    effects, equations, converged = np.zeros(len(cells.level_groups)), None, False
    for _ in range(500):
        if equations is None or not common:
            equations = Equations(
                cells, design, None if common else 1 / variances.noise
            )
        ratio = variances.effect[cells.level_groups] / (
            variances.noise[0] if common else 1
        )
        if not coefficients.any():  # first without the random effects, to refine later
            coefficients = equations.improve(residuals, 0 * ratio, effects, tol)
            residuals -= design @ coefficients
        step = equations.improve(residuals, ratio, effects, tol / 100)
        coefficients += step
        residuals -= design @ step
        posterior = Posterior(cells, residuals, variances)
        if not frozen:
            posterior = posterior.updated()
        change = posterior.variances.change_from(variances)
        variances, effects = posterior.variances, posterior.effects
        if converged := change <= tol:
            break
    rss = float(posterior.squares.sum())
    return MixedFit(
        changepoints,
        coefficients,
        variances,
        effects,
        rss,
        posterior.distance,
        posterior.log_likelihood,
        converged,
    )
