"""The solvers of the group fused Lasso and LARS."""
