from .._typing import Array

def descend(
    active: Array, c: Array, limits: Array, jumps: Array, tol: float, max_sweeps: int
) -> bool: ...
