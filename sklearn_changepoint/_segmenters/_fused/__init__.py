"""The group fused Lasso and LARS of Bleakley and Vert (2011)."""
