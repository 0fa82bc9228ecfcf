"""One module for all of this folder, as each module costs seconds to compile."""
import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, NAN, exp, fabs, fma, log, sqrt
from libcpp.algorithm cimport nth_element

from ..compensated cimport add

include "sums.pxi"
include "segments.pxi"
include "laws.pxi"
include "families.pxi"
include "neighbours.pxi"
