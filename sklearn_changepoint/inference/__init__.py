"""How large and how sure each change is, and the parameters of each segment."""

from ._break_test import break_test
from ._segment_table import segment_table
from ._table import changepoint_table

__all__ = ["break_test", "changepoint_table", "segment_table"]
