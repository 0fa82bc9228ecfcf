"""Copy number: calls, summaries of a cohort, and the SEG format."""

from ._calls import call_segments
from ._seg import write_seg
from ._summaries import changepoint_counts, gain_loss_scores

__all__ = ["call_segments", "changepoint_counts", "gain_loss_scores", "write_seg"]
