"""How sure each change is: an interval for its place, and a p-value."""

from ._table import changepoint_table

__all__ = ["changepoint_table"]
