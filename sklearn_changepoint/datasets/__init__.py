"""Small real data sets, and generators whose truth is known."""

from ._generators import make_cohort, make_steps
from ._loaders import load_coal, load_coriell, load_nile

__all__ = ["load_coal", "load_coriell", "load_nile", "make_cohort", "make_steps"]
