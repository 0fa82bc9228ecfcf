"""One module for all of this folder, as each module costs seconds to compile."""
import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport (
    INFINITY,
    NAN,
    asinh,
    atanh,
    exp,
    fabs,
    fma,
    log,
    log1p,
    pow,
    rint,
    sqrt,
    tanh,
)
from libc.stdlib cimport labs
from libc.string cimport memcpy
from libcpp.algorithm cimport lower_bound, nth_element, sort
from libcpp.vector cimport vector

from ..compensated cimport add
from ..search.vector cimport *

include "sizes.pxi"
include "sums.pxi"
include "segments.pxi"
include "outliers.pxi"
include "medians.pxi"
include "residuals.pxi"
include "periodogram.pxi"
include "candidates.pxi"
include "statistics.pxi"
include "scan.pxi"
include "evident.pxi"
include "departures.pxi"
include "bursts.pxi"
include "proposals.pxi"
include "storms.pxi"
include "jumps.pxi"
include "tails.pxi"
