"""One module for all of this folder, as each module costs seconds to compile."""
import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, NAN, atanh, exp, fabs, fma, log, rint, sqrt
from libcpp.algorithm cimport nth_element
from libcpp.vector cimport vector

from ..compensated cimport add

include "sums.pxi"
include "segments.pxi"
include "outliers.pxi"
include "residuals.pxi"
include "candidates.pxi"
