"""The exact searches, by penalty and by size, and the results that they return."""

from .search import Search

__all__ = ["Search"]
