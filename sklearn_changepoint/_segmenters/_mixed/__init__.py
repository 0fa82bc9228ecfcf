"""Joint segmentation under a linear mixed model (Picard et al. 2007)."""
