"""One module for all of this folder, as each module costs seconds to compile."""
import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport NAN, fabs, fma

from ..compensated cimport add

include "sums.pxi"
include "segments.pxi"
