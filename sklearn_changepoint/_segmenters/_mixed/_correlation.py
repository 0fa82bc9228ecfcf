"""A known correlation of random effects: checked, and inverted block by block."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, cholesky
from scipy.linalg.lapack import dpotri
from scipy.sparse.csgraph import connected_components

from ..._data.tables import read_table
from ..._utils.elimination import require_room
from ..._utils.typing import Array


@dataclass
class Correlation:
    matrix: Any
    inverse: Any  # sparse, as it is for neighbours along a line
    log_determinant: float


def _invert(block: Array) -> tuple[Any, float]:
    try:
        root = cholesky(block)
    except LinAlgError:
        root = 0 * block
    if root.diagonal().min() < 1e-6:
        raise ValueError(
            "effect_correlation is not positive definite, or too nearly singular. If "
            "it is a smooth kernel C, use 0.999 * C + 0.001 * np.eye(len(C))."
        )
    inverse = np.triu(dpotri(root)[0])
    inverse[np.abs(inverse) < 1e-11] = 0  # the rounding of zeros; the diagonal is >= 1
    inverse += np.triu(inverse, 1).T
    return sparse.coo_array(inverse), 2 * np.log(root.diagonal()).sum()


def read_correlation(given: Any, size: int) -> Correlation:
    """Check ``effect_correlation`` for a design of ``size`` effects."""
    if np.shape(given) != (size, size):
        raise ValueError(
            f"effect_correlation has shape {np.shape(given)}, but random_design has "
            f"{size} effects. Give a matrix of shape ({size}, {size})."
        )
    if not sparse.issparse(given):
        require_room(size**2)
        given = read_table(given, "effect_correlation")[0]
    matrix = sparse.csr_array(given, dtype=np.float64)
    is_unit = np.allclose(matrix.diagonal(), 1, 0, 1e-3)  # some jitter may be added
    if not (
        is_unit
        and np.isfinite(matrix.data).all()
        and abs(matrix - matrix.T).max() < 1e-9
    ):
        raise ValueError(
            "effect_correlation must be finite, symmetric and positive definite, with "
            "1 on its diagonal. Divide a covariance by the products of its standard "
            "deviations."
        )
    labels = connected_components(matrix, directed=False)[1]
    sizes = np.bincount(labels)
    require_room(np.sum(sizes**2.0))
    order = np.lexsort([labels, sizes[labels] > 1])
    ordered = matrix[order][:, order]
    n_alone = np.count_nonzero(sizes == 1)
    alone = ordered.diagonal()[:n_alone]
    parts = [(sparse.diags_array(1 / alone), np.log(alone).sum())] if n_alone else []
    for a, b in pairwise(n_alone + np.cumsum([0, *sizes[sizes > 1]])):
        parts.append(_invert(ordered[a:b, a:b].toarray()))
    blocks, logs = zip(*parts, strict=True)
    back = np.argsort(order)
    inverse = sparse.csr_array(sparse.block_diag(blocks))[back][:, back]
    return Correlation(matrix, inverse, float(sum(logs)))
