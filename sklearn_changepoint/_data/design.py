"""A design of random effects, with one row for each cell of a signal."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from .._utils.memory import require_memory
from .._utils.typing import Array
from .tables import read_table


@dataclass(frozen=True)
class CellDesign:
    """Row ``index[t, m]`` of a sparse matrix is the design of cell (t, m)."""

    matrix: Any
    index: Array
    findings: dict[str, Any] = field(default_factory=dict, init=False)  # a cache

    def times(self, effects: Array) -> Array:
        """Return what some effects add to each cell."""
        return (self.matrix @ effects)[self.index]


def read_design(design: Any, values: Array) -> CellDesign:
    """Check ``random_design`` against the values that it belongs to."""
    n, p = values.shape
    shape = np.shape(design)
    fronts = [(n * p,)] if sparse.issparse(design) else [(n, p), *[(n,)] * (p == 1)]
    if shape[:-1] not in fronts or not shape[-1]:
        raise ValueError(
            f"random_design has shape {shape}, but X has {n} rows and {p} column(s). "
            f"Give an array of shape ({n}, {p}, q), or a SciPy sparse matrix of shape "
            f"({n * p}, q) whose row t * {p} + m belongs to X[t, m]."
        )
    way_out = "Give a sparse matrix, use fewer effects, or work in blocks."
    size = design.nnz if sparse.issparse(design) else np.prod(shape, dtype=float)
    what = f"A random_design of {shape[-1]:,} effects and {size:,.0f} entries"
    require_memory(40.0 * size + 200.0 * shape[-1], what, way_out)
    if not sparse.issparse(design):
        design = read_table(design, "random_design")[0].reshape(n * p, -1)
    elif design.dtype.kind not in "biuf":
        raise ValueError(f"random_design holds {design.dtype}. Give real numbers.")
    matrix = sparse.csr_array(design, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    wrong = np.flatnonzero(~(np.abs(matrix.data) < 1e100))
    cells = np.divmod(matrix.indptr.searchsorted(wrong, "right") - 1, p)
    if (used := ~np.isnan(values[cells])).any():
        raise ValueError(
            f"random_design holds {matrix.data[wrong][used][0]} for row "
            f"{cells[0][used][0]} of column {cells[1][used][0]}. Give a finite number "
            "below 1e100, or mark that cell of X as missing."
        )
    matrix.data[wrong] = 0
    matrix.eliminate_zeros()
    return CellDesign(matrix, np.arange(n * p).reshape(n, p))
